from functools import partial

import pytest
from support import ROOT
from support.simulators import Chain

import rb_distributed as rb


def test_a_contradiction_names_the_groups_own_action_even_a_third():
    problem = rb.load_problem(ROOT / "examples" / "pumps.toml")
    (group,) = problem.group
    moves = dict(group.transitions) | {"overhaul": "frozen"}
    truth = problem.changed(group=[dict(group) | {"transitions": moves}])
    with pytest.raises(rb.InputError, match=r"group\[0\].transitions.overhaul: gives the move"):
        rb.run(problem, simulator=partial(Chain, truth), engine="local")
