from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas
import pytest
from support import programme, said

from rb_distributed.problem.feature_doubts import kind_warnings
from rb_distributed.problem.features import as_value

RANDOM = np.random.default_rng(0)


def test_dates_durations_and_decimals_are_numbers():
    day = "1970-01-11"
    tens = day, date(1970, 1, 11), np.datetime64(day, "ns"), pandas.Timestamp(day), f"{day}T02:00+02:00"
    tens += timedelta(10), np.timedelta64(240, "h"), Decimal("10.0")
    assert set(map(as_value, tens)) == {10.0}
    assert set(map(as_value, [pandas.NaT, np.datetime64("NaT", "D"), Decimal("NaN"), pandas.NA])) == {None}


def test_no_single_value_refuses_a_week(tmp_path):
    with programme(tmp_path, 1, ["enrolled"], {"prior": "pooled"}) as scheduler:
        days = {n: {"enrolled": str(date(2021, 1, 1) + timedelta(n))} for n in range(1100)}
        assert scheduler.decide(dict.fromkeys(days, 0), features=days).warnings == []
        odd = {"a": {"enrolled": float("inf")}, "b": {"enrolled": "x" * 300}, "c": {"enrolled": [1]}}
        assert said(
            scheduler.decide(dict.fromkeys(odd, 1), features=odd), "('a', 'b', 'c') is no finite number"
        )


@pytest.mark.parametrize("declared", [False, True])
def test_codes_teach_once_they_are_declared(tmp_path, declared):
    random = np.random.default_rng(0)
    works = random.permutation(40) < 13
    features = {n: {"clinic": 100 + n % 40} for n in range(1200)}
    states = dict.fromkeys(features, 0)
    with programme(tmp_path, 60, ["clinic"], {"prior": "pooled", "learner": "optimistic"}) as scheduler:
        assert said(scheduler.decide(states, features=features), "'clinic' looks like codes")
        scheduler.change(categories=["clinic"] if declared else [])
        for _ in range(18):
            helped = {int(arm) for arm in scheduler.decide(states).selected if works[int(arm) % 40]}
            states = {
                n: int(random.random() < (0.8 if on or n in helped else 0.05)) for n, on in states.items()
            }
    assert (len(helped) > 0.9 * 60) == declared


@pytest.mark.parametrize(
    ("name", "values", "looks_like"),
    [
        ("Ward no", RANDOM.integers(1, 30, 500), "codes"),
        ("x", RANDOM.choice(RANDOM.integers(10_000, 99_999, 40), 500), "codes"),
        ("x", np.arange(500), "ids"),
        ("name", [f"person {n}" for n in range(500)], "ids"),
        ("joined", [f"{1 + n % 28}/3/2024" for n in range(500)], "dates"),
        ("age", RANDOM.integers(18, 90, 500), None),
        ("x", RANDOM.normal(130, 8, 2000).round().clip(100), None),
        ("x", RANDOM.integers(1980, 2020, 500), None),
        ("x", RANDOM.lognormal(10, 1, 500).round(), None),
        ("site", RANDOM.integers(101, 106, 500), None),
        ("site", RANDOM.choice(["north", "south"], 500), None),
    ],
)
def test_what_a_feature_looks_like(name, values, looks_like):
    warnings = kind_warnings(name, list(map(as_value, values)), coded=False)
    assert [warning.split("looks like ")[1].split()[0].strip(",:") for warning in warnings] == [looks_like][
        : bool(looks_like)
    ]


@pytest.mark.parametrize(("change", "suspect"), [(0.3, True), (0.002, False)])
def test_last_week_s_states_under_a_new_key(tmp_path, change, suspect):
    random = np.random.default_rng(1)
    states = random.integers(2, size=100)
    with programme(tmp_path, 5) as scheduler:
        scheduler.decide(dict(enumerate(1 - states)) | dict(enumerate(states[1:], 1)), key="first")
        for week in range(3):
            assert not said(scheduler.decide(dict(enumerate(states)), key=str(week)), "repeat")
            before, states = states, states ^ (random.random(100) < change)
        assert said(scheduler.decide(dict(enumerate(before)) | {"new": 0}, key="again"), "repeat") == suspect
