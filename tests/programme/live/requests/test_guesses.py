"""Requests that could select a barred arm or teach a false move, and their ordinary neighbours."""

import io

import pandas
import pytest
from support import programme, said

import rb_distributed as rb

LOG = {"arm": "arm", "time": "week", "state": "state", "action": "contact", "active": ["call"]}


@pytest.fixture(params=["file", "frame"])
def table(request, tmp_path):
    def made_of(text):
        if request.param == "frame":
            return pandas.read_csv(io.StringIO(text), dtype={"arm": str})
        (tmp_path / "week.csv").write_text(text, encoding="utf-8")
        return tmp_path / "week.csv"

    return made_of


def refused(scheduler, cause, request, **options):
    before = scheduler.status()
    decide = scheduler.decide if isinstance(request, dict) else scheduler.decide_from_csv
    with pytest.raises(rb.InputError, match=cause):
        decide(request, **options)
    assert scheduler.status() == before


@pytest.mark.parametrize(
    ("known", "respelled"),
    [
        *(("007", new) for new in ("7", 7, 7.0, "'007", "0007", "７", "P007", "007\u200b")),
        *(("P-007", new) for new in ("p-007", "P007", "P 7", "P–007", "7")),
        ("1234", "1,234"),
        ("1.10", "1.1"),
        ("12E3", "12000"),
        ("Zoë Li", "zoe  li"),
        *(("Zoë", new) for new in ("ZoÃ«", "Zo?", "Zo‘")),
        ("3-12", "12-Mar"),
        ("MARCH1", "1-Mar"),
        ("3/12", "12/03/2025"),
        ("1234567890123456", "1234567890123450"),
    ],
)
def test_a_retired_arm_does_not_come_back_under_another_spelling(tmp_path, known, respelled):
    with programme(tmp_path, 1) as scheduler:
        scheduler.decide({known: "off", "x": "on"})
        scheduler.update(known, retired=True)
        refused(scheduler, "looks like the known arm", {respelled: "off", "x": "on"})
        with pytest.raises(rb.InputError, match="looks like the known arm"):
            scheduler.correct(1, {respelled: "off"})
        assert scheduler.decide({respelled: "off", known: None, "x": "on"}).joined == 1


def test_other_ids_join_while_known_ones_are_absent(tmp_path):
    known = "1-11", "bus-7", "70", "Mark", "1234567890123456", "+", "0"
    new = "11-1", "111", "tram-7", "bus-17", "700", "Mary", "1234567890123460", "*", "x"
    with programme(tmp_path, 1) as scheduler:
        scheduler.decide(dict.fromkeys(known, "on"))
        assert scheduler.decide(dict.fromkeys(new, "on")).joined == len(new)


@pytest.mark.parametrize("arm", ["4.47701E+11", "Total", "#REF!", None, float("nan")])
def test_what_is_no_id_does_not_join(tmp_path, arm):
    with programme(tmp_path, 1) as scheduler:
        refused(scheduler, "rounded|totals|missing id", {"a": "on", arm: "off"})


def test_wholly_other_ids_do_not_get_round_a_cooldown(tmp_path):
    with programme(tmp_path, 1, cooldown=3) as scheduler:
        scheduler.decide(dict.fromkeys("abc", "off"))
        refused(scheduler, "only 0 of these 3 ids match", dict.fromkeys("xyz", "off"))
        assert scheduler.decide(dict.fromkeys("xyz", "off") | dict.fromkeys("abc")).joined == 3


@pytest.mark.parametrize(
    "column",
    [
        "Eligibility",
        "elegible",
        "is_eligible",
        "not eligible",
        "Retired",
        "Do_not_call",
        "last act",
        "Called",
    ],
)
def test_a_column_that_may_hold_bars_or_actions_is_not_ignored(tmp_path, table, column):
    with programme(tmp_path, 1) as scheduler:
        refused(scheduler, "rename it", table(f"arm,state,{column}\na,off,no\nb,on,yes\n"))


@pytest.mark.parametrize("cell", ["#N/A", "#VALUE!", "#REF!", "NA", "?", "maybe", ""])
@pytest.mark.parametrize(("column", "allowed"), [("eligible", "yes"), ("ineligible", "no")])
def test_an_arm_is_not_taken_to_be_eligible(tmp_path, table, column, allowed, cell):
    with programme(tmp_path, 1) as scheduler:
        refused(scheduler, column, table(f"arm,state,{column}\na,off,{cell}\nb,on,{allowed}\n"))


@pytest.mark.parametrize(
    "text",
    [
        "arm,state,eligible?,notes\na,off,no,\nb,on,yes,x\nc,,,\n",
        "arm,state,eligible\na,off,no\nb,on,\n",
        "arm,state,ineligible,retired\na,off,yes,no\nb,on,,yes\n",
    ],
)
def test_clear_bars_are_kept(tmp_path, table, text):
    with programme(tmp_path, 2) as scheduler:
        assert scheduler.decide_from_csv(table(text)).selected == ["b"]


def test_an_error_does_not_pass_for_not_retired(tmp_path):
    with programme(tmp_path, 1) as scheduler:
        scheduler.decide({"a": "on"})
        with pytest.raises(rb.InputError, match="neither yes nor no"):
            scheduler.update(table=pandas.DataFrame({"arm": ["a"], "retired": ["#N/A"]}))


@pytest.mark.parametrize("word", ["done", "reached", "x", "phoned", "calls"])
def test_an_unknown_word_is_no_action(tmp_path, table, word):
    with programme(tmp_path, 1, log=LOG) as scheduler:
        scheduler.decide({"a": "off", "b": "on"})
        refused(scheduler, f"'{word}'.*call", table(f"arm,state,last_action\na,on,{word}\nb,on,\n"))
        refused(scheduler, f"'{word}'.*call", {"a": "on", "b": "on"}, last_actions={"a": word})


def test_known_words_are_actions(tmp_path, table):
    with programme(tmp_path, 0, log=LOG) as scheduler:
        scheduler.decide(dict.fromkeys("abcd", "off"))
        refused(scheduler, "rename it 'last_action'", table("arm,state,contact\na,on,call\nb,on,none\n"))
        scheduler.decide_from_csv(table("arm,state,last_action\na,on,Call\nb,on,yes\nc,on,none\nd,on,no\n"))
        assert scheduler.models().counts[:, :, 0, 1].tolist() == [[0, 1], [0, 1], [1, 0], [1, 0]]


def test_the_log_s_own_column_of_last_actions_is_not_guessed_at(tmp_path, table):
    with programme(tmp_path, 2, log=LOG | {"action_first": True}) as scheduler:
        scheduler.decide({"a": "off", "b": "off"})
        refused(scheduler, "'done' may mean", table("arm,state,contact\na,on,call\nb,on,done\n"))
        scheduler.decide_from_csv(table("arm,state,contact\na,on,call\nb,on,no\n"))
        assert scheduler.models().counts[:, :, 0, 1].tolist() == [[0, 1], [1, 0]]
    with programme(tmp_path, 2, log=LOG | {"action_first": True, "active": []}) as scheduler:
        scheduler.decide({"a": "off", "b": "off"})
        refused(scheduler, "a blank in column", table("arm,state,contact\na,on,yes\nb,on,\n"))


def test_a_history_does_not_teach_what_the_prior_rules_out(tmp_path, table):
    history = table("arm,time,state,action\na,1,on,0\na,2,off,0\n")
    with pytest.raises(rb.InputError, match=r"arm 'a': moved from state on to off.*`prior`"):
        programme(tmp_path, 1, method={"history": history}, group={"prior": {"passive": [[1, 1], [0, 1]]}})
    assert not list(tmp_path.glob("*.db*"))


def test_a_measurement_does_not_pass_for_a_state_s_number(tmp_path):
    with programme(tmp_path, 1, log=LOG | {"bins": [3]}) as scheduler:
        refused(scheduler, "measured", {"a": 1, "b": 0})
        assert scheduler.decide({"a": 1, "b": 0}, measured=True).states == {"a": "off", "b": "off"}


@pytest.mark.parametrize("observed", ["always", "irregularly", "on-action"])
def test_the_same_table_gives_the_last_decision_again(tmp_path, table, observed):
    week = table("arm,state\na,off\nb,on\n")
    with programme(tmp_path, 1, observed=observed) as scheduler:
        first = scheduler.decide_from_csv(week)
        for again in scheduler.decide_from_csv(week), scheduler.decide({"b": 1, "a": 0}):
            assert (again.step, again.indices) == (1, first.indices)
            assert said(again, "its decision again")
        refused(scheduler, "a key or a time", week, budget=2)
        refused(scheduler, "a key or a time", {"a": 0, "b": 1}, ineligible=["a"])
        scheduler.update(first.selected[0], retired=True)
        refused(scheduler, "retired since", week)
        assert scheduler.status().transitions == 0
        assert scheduler.decide_from_csv(week, key="week 2").step == 2


def test_the_same_states_with_one_mended_or_added_make_no_period(tmp_path):
    states = {n: n % 2 for n in range(200)}
    with programme(tmp_path, 1) as scheduler:
        scheduler.decide({n: n // 2 % 2 for n in states})
        scheduler.decide(states)
        refused(scheduler, "1 of 200 arms have changed", states | {0: 1})
        refused(scheduler, "0 of 200 arms have changed", states | {"late": 1})


def test_an_undo_straight_after_another_must_name_its_step(tmp_path, cli):
    with programme(tmp_path, 1) as scheduler:
        for week in range(3):
            scheduler.decide({"a": week % 2})
        assert scheduler.undo().step == 2
        again = cli("store", "undo", tmp_path / "0.db")
        assert (again.code, "--step 2" in again.err, scheduler.status().step) == (2, True, 2)
        assert scheduler.undo(2).step == 1
        scheduler.decide({"a": 1})
        assert scheduler.undo().step == 1
