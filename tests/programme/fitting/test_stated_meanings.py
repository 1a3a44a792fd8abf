"""What a log leaves open is refused before anything is written, and each meaning can be stated."""

import shlex

import numpy as np
import pandas
import pytest

import rb_distributed as rb

pytestmark = pytest.mark.usefixtures("blank_figures")
COLUMNS = {"arm": "patient", "time": "week", "state": "status", "action": "called", "budget": 0}
ARMS, WEEKS = 40, 15


def chain():
    """Three states, the best last, and calls that truly help."""
    random = np.random.default_rng(0)
    state = random.integers(0, 3, ARMS)
    for week in range(WEEKS):
        called = random.random(ARMS) < 0.2
        yield from ((f"p{arm}", week, state[arm], int(called[arm])) for arm in range(ARMS))
        drawn = random.random(ARMS)
        state = np.clip(state + (drawn < np.where(called, 0.7, 0.1)) - (drawn > 0.8), 0, 2)


LOG = pandas.DataFrame(chain(), columns=["patient", "week", "status", "called"])
RARE = np.random.default_rng(1).random(len(LOG)) < 0.05
PRESSURES = 160 - 20 * LOG.status + np.random.default_rng(2).integers(-9, 10, len(LOG))


def counts(log=LOG, unread=False):
    status = log.status.mask(np.broadcast_to(unread, len(log)), -1).to_numpy()
    now, later, called = status[:-ARMS], status[ARMS:], log.called.to_numpy()[:-ARMS]
    found = np.zeros((2, 3, 3), int)
    np.add.at(found, (called, now, later), (now >= 0) & (later >= 0))
    return found.tolist()


def named(*names):
    return LOG.assign(status=np.array(names)[LOG.status])


@pytest.fixture
def fit(tmp_path):
    return lambda log, **options: rb.fit(
        log, **COLUMNS | {"rewards": [0, 1, 2], "out": tmp_path / "f"} | options
    )


@pytest.fixture
def refusal(fit, tmp_path):
    def call(log, **options):
        with pytest.raises(rb.InputError) as caught:
            fit(log, **options)
        assert not (tmp_path / "f").exists()
        return str(caught.value)

    return call


@pytest.fixture
def started(tmp_path):
    """The scheduler of a fit, which must have read the log as the fit did."""

    def call(found, log):
        rb.Scheduler.create(tmp_path / "s.db", found.problem, history=log)
        with rb.Scheduler(tmp_path / "s.db") as scheduler:
            assert scheduler.models().counts.sum(axis=0).tolist() == found.counts
        return tmp_path / "s.db"

    return call


@pytest.mark.parametrize(
    "names",
    ["poor fair good", "low medium high", "severe moderate mild", "schlecht mittel gut", "C B A", "差 中 好"],
)
def test_names_without_an_evident_order_need_states(fit, refusal, names):
    log = named(*names.split())
    assert "--states" in refusal(log)
    assert fit(log, states=names.split()).counts == counts()


@pytest.mark.parametrize("names", [("<3", "3-5", "6+"), ("1: poor", "2: fair", "3: good"), ("-1", "0", "1")])
def test_names_with_an_evident_order_need_nothing(fit, names):
    assert fit(named(*names)).counts == counts()


def test_no_comes_before_yes(fit):
    assert fit(named("nein", "ja", "ja"), rewards=[0, 1]).states == ["nein", "ja"]


@pytest.mark.parametrize("status", [named("poor", "fair", "good").status, 3 - LOG.status, PRESSURES])
def test_the_suggested_command_does_not_say_which_state_is_best(tmp_path, cli, status):
    LOG.assign(status=status).to_csv(tmp_path / "log.csv", index=False)
    advice = cli("fit", tmp_path / "log.csv", "--budget", 0, "--out", tmp_path / "f").err
    assert "--rewards R,..." in advice
    assert ("--states WORST,...,BEST" in advice) == ("fair" in advice)
    assert cli(*shlex.split(advice.splitlines()[-1])[1:]).code == 2
    assert not (tmp_path / "f").exists()


@pytest.mark.parametrize("code", [999, 9999, 99, -1, -99])
def test_a_code_among_measurements_is_refused_until_it_is_named(fit, refusal, started, code):
    log = LOG.assign(status=PRESSURES.mask(RARE, code))
    for options in {"rewards": "-mean"}, {"bins": [130, 150]}:
        message = refusal(log, **options)
        assert all(f"--{option} {code}" in message for option in ("missing", "final", "as-written"))
    found = fit(log, bins=[130, 150], rewards="-mean", missing=code)
    assert np.flip(found.counts, (1, 2)).tolist() == counts(unread=RARE)
    started(found, log)


def test_a_value_that_is_stated_to_be_true_is_so_for_init_and_decide(fit, started):
    log = LOG.assign(status=PRESSURES.mask(RARE, 999))
    found = fit(log, bins=[130, 150], as_written=999)
    assert found.transitions == len(LOG) - ARMS
    with rb.Scheduler(started(found, log)) as scheduler:
        with pytest.raises(rb.InputError, match="9999, in 1 reading"):
            scheduler.decide({"p0": 9999, "p1": 120}, measured=True)
        assert scheduler.decide({"p0": 999, "p1": 120}, measured=True).states["p0"] == "from 150"


def test_a_code_on_a_short_scale_is_a_state_only_if_it_is_listed(fit, refusal):
    log = named(1, 2, 99)
    assert "--missing 99" in refusal(log)
    assert fit(log, states=[1, 2, 99]).counts == counts()


@pytest.mark.parametrize("word", ["none", "nil", "NA", "n/a", "null", "unknown", "-", ""])
@pytest.mark.parametrize("is_a_state", [True, False])
def test_a_common_state_that_looks_missing_must_be_explained(fit, refusal, started, word, is_a_state):
    log = named("severe", "mild", word)
    two = {"states": ["severe", "mild"], "rewards": [0, 1]}
    assert f'--missing "{word or "(blank)"}"' in refusal(log, **two)
    if is_a_state:
        found = fit(log, states=["severe", "mild", word])
        assert found.counts == counts()
    else:
        found = fit(log, **two, missing=word or "(blank)")
        assert found.counts == np.array(counts())[:, :2, :2].tolist()
    started(found, log)


def test_none_is_refused_without_states_among_numbers_and_in_a_history(refusal, tmp_path):
    for rewards in [0, 1], [0, 1, 2]:
        assert "'none'" in refusal(named("severe", "mild", "none"), rewards=rewards)
    assert "write its number" in refusal(named("none", "4", "7"), bins=[3, 6])
    problem = rb.Problem(budget=1, group=[rb.Group(states=["severe", "mild"], rewards=[0, 1])])
    history = named("severe", "mild", "none").set_axis(["arm", "time", "state", "action"], axis=1)
    with pytest.raises(rb.InputError, match="`missing` in"):
        rb.Scheduler.create(tmp_path / "s.db", problem, history=history)


@pytest.mark.parametrize("word", ["NA", "unknown", ""])
def test_a_few_missed_readings_need_no_option(fit, word):
    log = named("poor", "fair", "good")
    found = fit(log.assign(status=log.status.mask(RARE, word)), states=["poor", "fair", "good"])
    assert found.counts == counts(unread=RARE)


def test_many_missed_measurements_need_no_option(fit):
    unread = np.random.default_rng(0).random(len(LOG)) < 0.4
    found = fit(LOG.assign(status=PRESSURES.mask(unread)), bins=[130, 150])
    assert np.flip(found.counts, (1, 2)).tolist() == counts(unread=unread)


@pytest.mark.parametrize("usual", ["none", "no", "usual care", ""])
@pytest.mark.parametrize("word", ["sms", "cal", "yes"])
def test_an_unknown_action_is_refused_until_it_is_listed(fit, refusal, started, usual, word):
    words = pandas.Series(np.where(LOG.called, "call", usual))
    log = LOG.assign(called=words.mask(RARE, word))
    assert "--passive" in refusal(log, active="call")
    found = fit(log, active="call", passive=[usual or "(blank)", word])
    assert found.counts == counts(LOG.assign(called=LOG.called.mask(RARE, 0)))
    started(found, log)


def test_the_opposite_of_acting_is_recorded_for_later_tables(fit, started):
    log = LOG.assign(called=np.where(LOG.called, "call", "usual care"))
    found = fit(log, active="call", action_first=True)
    week = pandas.DataFrame({"patient": ["p0", "p1"], "status": [0, 1]})
    with rb.Scheduler(started(found, log)) as scheduler:
        with pytest.raises(rb.InputError, match="'phoned' may mean acting or not"):
            scheduler.decide_from_csv(week.assign(called=["call", "phoned"]))
        assert scheduler.decide_from_csv(week.assign(called="usual care")).step == 1


def test_a_word_for_acting_that_no_row_has_is_refused(refusal):
    assert "'call' may mean" in refusal(LOG.assign(called=np.where(LOG.called, "call", "")), active="phone")


def test_a_column_of_actions_is_not_overlooked(fit, refusal, started):
    assert "column 'called' may say who was acted on" in refusal(LOG, action=None)
    assert "column 'Anruf' may say" in refusal(LOG.rename(columns={"called": "Anruf"}), action=None)
    found = fit(LOG, action="")
    assert np.sum(found.counts, axis=(1, 2)).tolist() == [len(LOG) - ARMS, 0]
    started(found, LOG)


@pytest.mark.parametrize(
    ("ids", "cause"),
    [(["007", "7"], "may be one arm"), (["p0", "Total"], "totals"), (["p0", "1.2E+11"], "rounded")],
)
def test_doubtful_ids_are_refused_unless_they_are_as_written(fit, refusal, started, ids, cause):
    log = LOG.assign(patient=LOG.patient.mask(LOG.patient == "p0", np.where(LOG.week < 7, *ids)))
    assert cause in refusal(log)
    started(fit(log, as_written="ids"), log)


@pytest.mark.parametrize("ids", [("a", "A"), ("1234567890123450", "1234567890123451")])
def test_ids_that_are_evidently_two_arms_pass(fit, ids):
    assert fit(LOG.replace({"patient": {"p0": ids[0], "p1": ids[1]}})).counts == counts()


def test_a_year_that_may_come_first_needs_the_order(fit, refusal):
    days = pandas.Timestamp("2025-01-06") + pandas.to_timedelta(7 * LOG.week, unit="D")
    log = LOG.assign(week=days.dt.strftime("%y/%m/%d"))
    assert "--date-order" in refusal(log)
    assert fit(log, date_order="ymd").counts == counts()
    assert fit(LOG.assign(week=days.dt.strftime("%d/%m/%y")), out=None).counts == counts()


def test_a_point_that_may_part_thousands_is_refused(fit, refusal):
    litres = 7 * PRESSURES
    assert "thousands" in refusal(
        LOG.assign(status=[f"{n:,}".replace(",", ".") for n in litres]), bins=[910, 1050]
    )
    found = fit(LOG.assign(status=[f"{n / 1000:.3f}" for n in litres]), bins=[0.91, 1.05])
    assert np.flip(found.counts, (1, 2)).tolist() == counts()


def test_percentages_on_another_scale_than_the_edges_are_refused(fit, refusal):
    log = named("0.2%", "0.7%", "1.4%")
    assert "one bin" in refusal(log, bins=[0.5, 1])
    assert fit(log, bins=[0.005, 0.01]).counts == counts()
