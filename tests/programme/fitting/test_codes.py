"""Codes among measurements, and blanks that are findings, from the log to the scheduler."""

import numpy as np
import pandas as pd
import pytest

import rb_distributed as rb
from rb_distributed.programme.logs.codes import suspected_codes

pytestmark = pytest.mark.usefixtures("blank_figures")
PUMPS = {"arm": "pump", "time": "week", "state": "output", "budget": 2}
NEVER_NEGATIVE = {
    "counts": lambda rng, n: rng.poisson(6, n),
    "mostly zeros": lambda rng, n: rng.geometric(0.3, n) - 1,
    "a scale of five": lambda rng, n: rng.integers(1, 6, n),
    "weights": lambda rng, n: rng.normal(27, 4, n).round(1),
}
OTHERS = {
    "a long tail": lambda rng, n: rng.lognormal(2, 1.5, n).round(),
    "a very long tail": lambda rng, n: (5 * rng.pareto(1, n)).round(),
    "temperatures": lambda rng, n: rng.normal(10, 8, n).round(),
    "mild temperatures": lambda rng, n: rng.normal(8, 3, n).round(),
    "scores up to 99": lambda rng, n: rng.normal(85, 10, n).round().clip(0, 99),
    "ages": lambda rng, n: rng.integers(18, 100, n),
    "from -2 to 2": lambda rng, n: rng.integers(-2, 3, n),
}


def codes_in(values):
    return suspected_codes(np.array(values, float), np.ones(len(values)))


@pytest.mark.parametrize("draw", NEVER_NEGATIVE.values(), ids=NEVER_NEGATIVE)
@pytest.mark.parametrize("codes", [[-1], [-9], [99], [9999], [99.9], [998, 999], [-99, 999], [1000]])
def test_codes_are_found(draw, codes):
    honest = draw(np.random.default_rng(0), 300)
    is_noticed = codes != [1000] or len(set(honest)) > 10  # on a short scale, it may be a step of that scale
    assert codes_in([*honest, *codes * 12]) == {str(code): 12 for code in codes if is_noticed}


def test_a_lone_code_and_one_within_a_long_tail_are_found():
    rng = np.random.default_rng(0)
    assert codes_in([*rng.normal(70, 10, 200), 999]) == {"999": 1}
    assert codes_in([*rng.normal(70, 10, 200), -1]) == {"-1": 1}
    assert codes_in([*rng.lognormal(4, 1.5, 500).round(), *[999] * 12]) == {"999": 12}


@pytest.mark.parametrize("draw", (NEVER_NEGATIVE | OTHERS).values(), ids=NEVER_NEGATIVE | OTHERS)
def test_honest_measurements_seldom_raise_an_alarm(draw):
    rng = np.random.default_rng(0)
    assert sum(bool(codes_in(draw(rng, n))) for n in (30, 300, 3000) for _ in range(100)) <= 6


def pump_log(code):
    """Ten pumps whose output falls by 7 a week. After five weeks, the last four get the code."""
    rows = [(f"p{n}", week, 95.5 - n - 7 * week) for n in range(10) for week in range(5)]
    rows += [(f"p{n}", 5, code) for n in range(6, 10)]
    return pd.DataFrame(rows, columns=["pump", "week", "output"])


def opened(folder, found, log):
    created = rb.Scheduler.create(folder / "s.db", found.problem, history=log)
    return rb.Scheduler(folder / "s.db"), created


def test_init_and_decide_refuse_a_code_that_the_fit_did_not_meet(tmp_path):
    found = rb.fit(pump_log(50), **PUMPS, rewards="mean", out=tmp_path / "fit")
    with pytest.raises(rb.InputError, match="--missing 999"):
        opened(tmp_path, found, pump_log(999))
    scheduler, _ = opened(tmp_path, found, pump_log(50))
    with scheduler:
        with pytest.raises(rb.InputError, match="leave those cells blank"):
            scheduler.decide_from_csv(pd.DataFrame({"pump": ["p0", "p1"], "output": [999, 60]}))
        assert scheduler.decide({"p0": found.states[-1], "p1": 99, "p2": 9}, measured=True).step == 1


@pytest.mark.parametrize(
    ("code", "named", "options"),
    [
        (999.0, 999, {"rewards": [1, 2, 3, 0]}),
        ("-1.0", "-1", {"rewards": [1, 2, 3, 0], "bins": [70, 80]}),
        ("Scrapped", "scrapped", {"rewards": [1, 2, 3, 0]}),
    ],
)
def test_a_code_can_end_an_arm(tmp_path, code, named, options):
    found = rb.fit(pump_log(code), **PUMPS, final=[named], out=tmp_path / "fit", **options)
    assert (found.states[3:], found.final) == ([str(named)], [str(named)])
    assert np.sum(found.counts, axis=(0, 1))[3] == 4
    rewards = rb.load_problem(found.problem).group[0].state_rewards()
    assert rewards.tolist() == [1, 2, 3, 0]
    scheduler, _ = opened(tmp_path, found, pump_log(code))
    with scheduler:
        now = pd.DataFrame({"pump": ["p0", "p1", "p2"], "output": [code, 60, code]})
        from_table = scheduler.decide_from_csv(now, dry_run=True)
        from_python = scheduler.decide(dict(now.values), measured=True)
    assert from_table.selected == from_python.selected == ["p1"]


def test_a_code_can_be_no_reading(tmp_path):
    found = rb.fit(pump_log("-9.0"), **PUMPS, rewards="mean", missing=-9, out=tmp_path / "fit")
    without = rb.fit(pump_log(None).dropna(), **PUMPS, rewards="mean")
    assert (found.states, found.counts, found.warnings) == (without.states, without.counts, without.warnings)
    scheduler, created = opened(tmp_path, found, pump_log(-9))
    with scheduler:
        assert scheduler.decide({"p0": -9, "p1": 60}, measured=True).selected == ["p1"]
        assert scheduler.decide_from_csv(
            pd.DataFrame({"pump": ["p0", "p1"], "output": [60, -9]})
        ).selected == ["p0"]
    assert created.transitions == 40


def test_a_code_on_a_short_scale_is_not_its_own_reward():
    log = pump_log(99).assign(output=lambda log: log.output.where(log.output == 99, 5 - log.week))
    with pytest.raises(rb.InputError, match="looks like a code"):
        rb.fit(log, **PUMPS, rewards="mean", final="")
    assert rb.fit(log, **PUMPS, rewards="mean", missing=99, final="").states == list("12345")
    with pytest.raises(rb.InputError, match="Give --rewards=-1,-2,-3,-4,-5,R, where R"):
        rb.fit(log, **PUMPS, rewards="-mean", final="99")
    assert rb.fit(log, **PUMPS, rewards=[-1, -2, -3, -4, -5, 0], final="99").final == ["99"]


@pytest.mark.parametrize("bins", [(), (70, 80)])
def test_a_final_code_that_no_row_has_is_refused(bins):
    with pytest.raises(rb.InputError, match="there is no state '998'"):
        rb.fit(pump_log(50), **PUMPS, rewards="mean", bins=bins, final="998")


SHOPS = {"arm": "Shop ID", "time": "Inspection Date", "state": "Severity", "budget": 1}


@pytest.fixture
def shop_log(tmp_path):
    """Six shops, each found clean, minor, clean and major in turn."""
    rows = [
        f"s{n},{1 + n % 2},2024-01-{1 + 7 * week:02},{finding}"
        for n in range(6)
        for week, finding in enumerate(["", "minor", "", "major"])
    ]
    (path := tmp_path / "shops.csv").write_text(
        "\n".join(["Shop ID,Inspections Per Year,Inspection Date,Severity", *rows])
    )
    return path


@pytest.mark.parametrize(("given", "name"), [("clean (blank)", "clean (blank)"), ("", "(blank)")])
def test_a_blank_can_be_a_state(tmp_path, shop_log, given, name):
    found = rb.fit(
        shop_log, **SHOPS, states=["major", "minor", given], rewards=[0, 1, 2], final="", out=tmp_path / "fit"
    )
    assert found.counts[0] == [[0, 0, 0], [0, 0, 6], [6, 6, 0]]
    scheduler, created = opened(tmp_path, found, shop_log)
    (now := tmp_path / "now.csv").write_text("Shop ID,Severity\ns0,\ns1,NA\ns2,minor\n")
    with scheduler:
        from_table = scheduler.decide_from_csv(now, dry_run=True)
        from_python = scheduler.decide({"s0": "", "s1": None, "s2": "minor"})
    assert created.transitions == 18
    assert from_table.states == from_python.states == {"s0": name, "s2": "minor"}


def test_the_suggested_time_is_the_date_and_not_a_count_per_year(shop_log):
    with pytest.raises(rb.InputError, match="--time 'Inspection Date' --state Severity"):
        rb.fit(shop_log)


def test_an_edge_near_the_lowest_value_is_round():
    hours = np.concatenate([np.zeros(18), np.geomspace(0.0123456789, 50, 42)])
    log = pd.DataFrame({"pump": np.arange(60) % 20, "week": np.arange(60) // 20, "output": hours})
    assert rb.fit(log, **PUMPS, rewards="mean").states[0] == "below 0.0185"
