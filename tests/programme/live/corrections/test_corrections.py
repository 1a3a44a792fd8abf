"""Previews, undoing, forgetting and changing, against a plain model: the periods that still count."""

import csv
import json
import random
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from support import PROBLEMS, TABLES
from support.programmes import control_interval_covers_zero
from support.store_kills import kill_before_each_write

import rb_distributed as rb
from rb_distributed.programme.live.pages.outcomes import effect_seen

GROUP = {"states": 3, "rewards": [0, 0.5, 1]}


class Model:
    def __init__(self, **keys):
        self.keys = keys
        self.periods = []  # each is (request, selected)

    def acted(self, request):
        """For each period so far, the arms that were acted on after it."""
        following = [later for later, _ in self.periods[1:]] + [request]
        return [
            {arm for arm in {*selected, *later["last_actions"]} if later["last_actions"].get(arm, 1)}
            for (_, selected), later in zip(self.periods, following, strict=False)
        ]

    def counts(self):
        counts = {arm: np.zeros((2, 3, 3), int) for request, _ in self.periods for arm in request["states"]}
        for (now, _), (later, _), acted in zip(
            self.periods, self.periods[1:], self.acted({"last_actions": {}}), strict=False
        ):
            for arm in now["states"].keys() & later["states"].keys():
                counts[arm][int(arm in acted), now["states"][arm], later["states"][arm]] += 1
        return {arm: own.tolist() for arm, own in counts.items()}

    def check_rules(self, request, decision, controls):
        cooldown = self.keys["cooldown"]
        wait = self.keys["max_wait"]
        acted = self.acted(request)
        cooling = set().union(*acted[-cooldown:]) if cooldown else set()
        assert decision.reasons.keys() == request["states"].keys()
        for arm, reason in decision.reasons.items():
            assert controls.setdefault(arm, reason == "control") == (reason == "control")
            barred = (
                "control"
                if controls[arm]
                else "ineligible"
                if arm in request["ineligible"]
                else "cooling down" * (arm in cooling)
            )
            assert reason == barred if barred else reason in ("rank", "overdue")
            assert (arm in decision.indices) == (not barred)
        assert decision.selected == list(decision.indices)[: self.keys["budget"]]
        window = [*self.periods, (request, decision.selected)][-wait:]
        if len(window) == wait:
            for arm in request["states"].keys() - set().union(*acted[-wait - cooldown :]):
                throughout = all(arm in own["states"] and arm not in own["ineligible"] for own, _ in window)
                assert controls[arm] or not throughout or any(arm in selected for _, selected in window)

    def forget(self, arm):
        for request, selected in self.periods:
            request["states"].pop(arm, None)
            request["last_actions"].pop(arm, None)
            request["features"].pop(arm, None)
            request["ineligible"][:] = set(request["ineligible"]) - {arm}
            selected[:] = set(selected) - {arm}

    def indices_of_a_new_store(self, path, request, group, options):
        """Without rules, snapshots or corrections, and told what was done."""
        rb.Scheduler.create(path, rb.Problem(budget=0, group=[group]), **options)
        with rb.Scheduler(path) as scheduler:
            for own, acted in zip(
                [*(own for own, _ in self.periods), request], [(), *self.acted(request)], strict=True
            ):
                decision = scheduler.decide(**own | {"last_actions": dict.fromkeys(acted, 1)})
        return decision.indices


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_sequence_of_operations(tmp_path, seed):
    luck = random.Random(seed)
    path = tmp_path / "s.db"
    options = {"prior": ["independent", "pooled"][seed % 2], "seed": seed}
    group = GROUP | {"features": ["site"] * (seed == 3)}
    model = Model(budget=3, cooldown=1, max_wait=4)
    rb.Scheduler.create(path, rb.Problem(**model.keys, control_share=0.2, group=[group]), **options)
    scheduler = rb.Scheduler(path)
    controls = {}
    forgotten = []
    for turn in range(50 if seed == 3 else 90):
        known = sorted(model.counts())
        action = luck.choices(["decide", "undo", "forget", "change", "reopen"], [12, 2, 1, 1, 2])[0]
        if action == "decide":
            new = [f"person-{turn}-{n}-" for n in range(min(luck.randrange(4), 12 - len(known)))]
            states = {arm: luck.randrange(3) for arm in known + new if arm in new or luck.random() < 0.95}
            request = {
                "states": states,
                "key": str(turn),
                "ineligible": [arm for arm in states if luck.random() < 0.05],
                "last_actions": {arm: luck.randrange(2) for arm in known if luck.random() < 0.05},
                "features": {arm: {"site": f"near {arm}"} for arm in new if seed == 3},
            }
            before = path.read_bytes()
            preview = scheduler.decide(**request, dry_run=True) if turn % 3 == 0 else None
            assert path.read_bytes() == before
            decision = scheduler.decide(**request)
            assert preview in (None, decision)
            assert scheduler.decision() == decision
            model.check_rules(request, decision, controls)
            if turn % 25 == 24 or turn > 145:
                assert (
                    decision.indices.items()
                    <= model.indices_of_a_new_store(tmp_path / f"{turn}.db", request, group, options).items()
                )
            model.periods.append((request, list(decision.selected)))
        elif action == "undo" and model.periods:
            scheduler.undo(len(model.periods))
            model.periods.pop()
        elif action == "forget" and known:
            forgotten.append(luck.choice(known))
            assert forgotten[-1].encode() in path.read_bytes()
            scheduler.forget(forgotten[-1])
            model.forget(forgotten[-1])
        elif action == "change":
            wait = {4: 5, 5: 6, 6: 4}[model.keys["max_wait"]]
            model.keys = {"budget": luck.choice([3, 4]), "cooldown": luck.randrange(3), "max_wait": wait}

            group["rewards"] = luck.choice([[0, 0.5, 1], [0, 0.1, 2]])
            scheduler.change(**model.keys, rewards=group["rewards"])
        elif action == "reopen":
            if turn % 2:  # otherwise it is dropped, as in a crash
                scheduler.close()
            scheduler = rb.Scheduler(path, actors=1 + turn % 3)
        models = scheduler.models()
        counts = model.counts()
        assert dict(zip(models.arms, models.counts.tolist(), strict=True)) == counts
        assert vars(scheduler.status()) == {
            "step": len(model.periods),
            "arms": len(counts),
            "transitions": np.sum([*counts.values()]),
        }
        assert not any(arm.encode() in path.read_bytes() for arm in forgotten)
    assert forgotten
    scheduler.close()


@pytest.fixture
def store(tmp_path):
    rb.Scheduler.create(tmp_path / "s.db", PROBLEMS / "problem.toml")
    return tmp_path / "s.db"


def test_an_undone_period_leaves_no_trace_in_later_decisions(tmp_path):
    def decisions(name, mistake):
        rb.Scheduler.create(
            tmp_path / name, rb.Problem(budget=2, cooldown=1, max_wait=4, group=[GROUP]), prior="pooled"
        )
        for week in range(25):
            with rb.Scheduler(tmp_path / name) as scheduler:
                for n in range(mistake * (week % 3)):
                    scheduler.decide({"a": 0, f"stray {week}": 1}, key=f"mistake {n}")
                for _ in range(mistake * (week % 3)):
                    scheduler.undo(scheduler.status().step)
                yield scheduler.decide({arm: (week * ord(arm)) % 3 for arm in "abcdefg"}, key=str(week))

    assert list(decisions("corrected.db", True)) == list(decisions("clean.db", False))


def test_keys_after_corrections(store):
    with rb.Scheduler(store) as scheduler:
        scheduler.decide({"a": 0, "b": 1}, key="one")
        second = scheduler.decide({"b": 2}, key="two")
        with pytest.raises(rb.InputError, match="`undo` takes back the last period"):
            scheduler.decide({"b": 1}, key="two")
        scheduler.forget("a")
        assert scheduler.decide({"b": 2}, key="two").indices == second.indices
        with pytest.raises(rb.InputError, match="the last period is 2, not 1"):
            scheduler.undo(1)
        assert [scheduler.undo(step).arms for step in (2, 1)] == [1, 0]
        with pytest.raises(rb.InputError, match="no period to take back"):
            scheduler.undo()


def test_a_period_that_makes_the_rules_impossible_warns_and_neglects_nobody(store):
    with rb.Scheduler(store) as scheduler:
        scheduler.change(max_wait=3)
        assert (
            "the budget is 0; some will be late"
            in scheduler.decide(dict.fromkeys("abc", 0), budget=0).warnings[0]
        )
        decisions = [scheduler.decide(dict.fromkeys("abcde", step % 3)) for step in range(5)]
        assert all(
            "5 arms cannot each be selected in 3 periods" in decision.warnings[-1] for decision in decisions
        )
        assert {decision.selected[0] for decision in decisions} == set("abcde")
        with pytest.raises(rb.InputError, match="needs a budget of 2, or a max_wait of 5"):
            scheduler.change(max_wait=4)


def test_the_store_command(store, cli, tmp_path):
    before = store.read_bytes()
    preview = cli("decide", store, TABLES / "week-1.csv", "--dry-run", "--json").out
    assert store.read_bytes() == before
    assert cli("decide", store, TABLES / "week-1.csv", "--json").out == preview
    cli("store", "change", store, "--budget", 2, "--cooldown", 1, "--rewards", "0,1,2;-1,0,1")
    (tmp_path / "week.csv").write_text("arm,state\np1,adherent\np2,lapsed\np3,lapsed\n=x,lapsed\n")
    decision = json.loads(cli("decide", store, tmp_path / "week.csv", "--json").out)
    rows = list(csv.DictReader(cli("store", "export", store, "decisions").out.splitlines()))
    assert [row["arm"] for row in rows if row["acted"] == "1"] == json.loads(preview)["selected"]
    assert {row["arm"].lstrip("'"): row["reason"] for row in rows[3:]} == decision["reasons"]
    assert list(decision["reasons"].values()).count("cooling down") == 1
    models = list(csv.DictReader(cli("store", "export", store, "models").out.splitlines()))
    assert (
        len(models),
        sum(int(row[f"count_{s}"]) for row in models for s in range(3)),
        models[-1]["arm"],
    ) == (24, 3, "'=x")
    assert json.loads(cli("store", "forget", store, "p1", "p2", "--json").out)["arms"] == 2
    assert json.loads(cli("store", "undo", store, "--json").out) == {
        "version": 1,
        "step": 1,
        "arms": 1,
        "transitions": 0,
    }
    assert [
        cli("store", "page", store, "--out", out).code for out in (tmp_path / "p.html",) * 2 + (store,)
    ] == [0, 0, 2]


@pytest.mark.slow
def test_kills_leave_a_store_as_before_or_as_after(tmp_path):
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
        kills = fresh_process.submit(kill_before_each_write, tmp_path).result()
    assert len(kills) == 7
    assert min(kills.values()) > 3


@pytest.mark.slow
def test_with_no_true_effect_the_control_interval_mostly_covers_zero(tmp_path):
    assert (
        0.8
        <= np.mean([control_interval_covers_zero(seed, tmp_path, periods=6) for seed in range(60)])
        <= 0.98
    )


def test_a_forgotten_arm_s_features_leave_the_warnings_too(tmp_path):
    rb.Scheduler.create(
        store := tmp_path / "s.db", rb.Problem(budget=1, group=[GROUP | {"features": ["age"]}])
    )
    with rb.Scheduler(store) as scheduler:
        ages = {"a": {"age": 1}, "b": {"age": 2}, "c": {"age": "sixty-one"}}
        assert "sixty-one" in scheduler.decide(dict.fromkeys(ages, 0), features=ages).warnings[0]
        scheduler.forget("c")
    assert b"sixty-one" not in store.read_bytes()


def test_a_file_that_cannot_be_rewritten_fails_only_the_forgetting(tmp_path, monkeypatch):
    def full(database):
        raise rb.RunError("the disk is full")

    rb.Scheduler.create(store := tmp_path / "s.db", rb.Problem(budget=1, group=[GROUP]))
    with rb.Scheduler(store) as scheduler:
        scheduler.decide({"a": 0, "b": 1})
        monkeypatch.setattr("rb_distributed.programme.live.store.database.Database.rewrite", full)
        with pytest.raises(rb.RunError, match="The arm is forgotten"):
            scheduler.forget("a")
        assert scheduler.undo().step == 0


def test_the_effect_on_the_page_is_covered_though_arms_differ_and_acting_is_rare():
    luck = np.random.default_rng(0)
    covered = 0
    for _ in range(300):
        chances = luck.beta(2, 2, (200, 1)) * 0.8 + [0, 0.1]
        visits = luck.poisson([9, 1], (200, 2))
        good = luck.binomial(visits, chances)
        effect, margin = effect_seen(np.stack([visits - good, good], axis=-1), np.array([0.0, 1.0]))
        covered += abs(effect - 0.1) < margin
    assert 0.85 < covered / 300 < 0.95
