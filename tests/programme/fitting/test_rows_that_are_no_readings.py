"""Lists of changes and columns of today's status are refused, and readings at uneven times are not."""

import numpy as np
import pandas
import pytest
from support import SAMPLES

import rb_distributed as rb

LOGS = SAMPLES / "logs"
COLUMNS = {"arm": "arm", "time": "time", "state": "state", "budget": 0}


def weekly_states(size, chance):
    """Of 40 arms over 60 weeks, which go round their states."""
    random = np.random.default_rng(0)
    states = (random.random((60, 40)) < chance).cumsum(axis=0) % size
    log = pandas.DataFrame(states).rename_axis("time").reset_index().melt("time", None, "arm", "state")
    return log.assign(is_change=log.groupby("arm").state.diff() != 0, drawn=random.random(len(log)) < 0.2)


@pytest.mark.parametrize("options", [{"observed": "on-action"}, {"action": "called"}])
def test_a_state_that_never_changes_may_be_today_s(options):
    log = pandas.read_csv(LOGS / "constant-state.csv").assign(called=[0, 1, 1] * 80)
    with pytest.raises(rb.InputError, match="today's status"):
        rb.fit(
            log,
            arm="shop",
            time="date",
            state="status",
            states=["conditional", "pass"],
            rewards=[0, 1],
            budget=5,
            **options,
        )


def test_a_list_of_changes_gives_no_model_and_no_advice_to_start(tmp_path, cli):
    flags = "--arm unit --time month --state grade --rewards 4,3,2,1,0 --budget 5"
    done = cli("fit", LOGS / "changes-only.csv", *flags.split(), "--out", tmp_path / "fit")
    assert (done.code, done.out, (tmp_path / "fit").exists()) == (2, "", False)
    assert "only for changes" in done.err


FORMS = {
    "plain": lambda log: log[log.is_change].assign(done=0),
    "with a closing row": lambda log: log[log.is_change | (log.time == 59)].assign(done=0),
    "with a row for each action": lambda log: log.assign(done=log.drawn)[log.is_change | log.drawn],
    "acting on each fall": lambda log: log.assign(done=log.state == 0)[log.is_change],
    "blank while it holds": lambda log: log.assign(done=0, state=log.state.where(log.is_change)),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("size", [2, 3])
def test_every_form_of_a_list_of_changes_is_refused(form, size):
    with pytest.raises(rb.InputError, match="only for changes"):
        rb.fit(form(weekly_states(size, 0.2)), **COLUMNS, action="done", rewards=range(size))


@pytest.mark.parametrize("observed", ["always", "irregularly"])
def test_a_list_of_changes_is_no_history(tmp_path, observed):
    problem = rb.Problem(budget=1, observed=observed, group=[rb.Group(states=3, rewards=[0, 1, 2])])
    log = weekly_states(3, 0.2).query("is_change").assign(action=0)
    with pytest.raises(rb.InputError, match="only for changes"):
        rb.Scheduler.create(tmp_path / "s.db", problem, history=log)
    assert not (tmp_path / "s.db").exists()


def test_rows_that_are_stated_to_be_readings_are_taken_by_fit_and_init(tmp_path):
    log = weekly_states(3, 0.2).query("is_change")
    found = rb.fit(log, **COLUMNS, action="", rewards=range(3), as_written="rows", out=tmp_path / "fit")
    created = rb.Scheduler.create(tmp_path / "s.db", found.problem, history=log)
    assert created.transitions == found.transitions + found.gaps == len(log) - 40


@pytest.mark.parametrize(("size", "chance", "share"), [(3, 0.2, 0.3), (10, 1, 1), (10, 1, 0.6)])
def test_readings_at_uneven_times_and_ages_are_taken(size, chance, share):
    log = weekly_states(size, chance).sample(frac=share, random_state=0)
    found = rb.fit(log, **COLUMNS, action="", rewards=range(size))
    assert found.transitions + found.gaps == len(log) - 40
