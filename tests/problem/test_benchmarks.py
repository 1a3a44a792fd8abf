"""The field's problems, against their closed forms and the values that are listed for them."""

import numpy as np
import pytest

import rb_distributed as rb
from rb_distributed.options import ENVIRONMENTS

MENTORING = [0.45008, 0.76681, 0.86684, 0.90065, 0.91501, 0.92544, 0.93585, 0.93776, 0.45908, 0.05374]


@pytest.mark.parametrize(
    ("name", "indices", "bound_per_arm"),
    [
        ("circulant", [-0.5, 0.5, 1, -1], 0.2),
        ("restart", [-0.9, -0.729, -0.50949, -0.25879, 0.00989], 0.64848852),
        ("mentoring", MENTORING, 0.58612355),
    ],
)
def test_the_listed_indices_and_bounds(name, indices, bound_per_arm):
    analysis = rb.analyse(rb.environment(name, 100))
    assert analysis.indexable
    np.testing.assert_allclose(analysis.groups[0].indices, indices, atol=5e-6)
    assert analysis.relaxation_bound == pytest.approx(100 * bound_per_arm, abs=1e-6)


def deadline_index(state):
    """Yu, Xu and Tong's closed form."""
    left, load = (0, 0) if state == "none" else (int(part[1:]) for part in state.split())
    if load == 0:
        return 0
    if load < left:
        return 0.5
    return 0.5 + 0.99 ** (left - 1) * 0.2 * ((load - left + 1) ** 2 - (load - left) ** 2)


def test_deadline_has_its_closed_form():
    problem = rb.environment("deadline", 100)
    (group,) = rb.analyse(problem).groups
    assert len(group.states) == 121
    np.testing.assert_allclose(group.indices, list(map(deadline_index, group.states)), atol=1e-9)

    # The indices do not depend on the arrivals.
    arrivals = [0.3 if name == "none" else 0 if name.endswith("B0") else 0.7 / 108 for name in group.states]
    for action in range(2):
        for state in ("none", "T1 B0", "T1 B9"):
            row = problem.group[0].matrices(action)[0, group.states.index(state)]
            np.testing.assert_allclose(row, arrivals)


def test_recovering_has_its_closed_form():
    problem = rb.environment("recovering", 102)
    assert [group.count for group in problem.group] == [26, 26, 25, 25]
    groups = rb.analyse(problem).groups
    wait = np.arange(1, 16)
    for group, (a, b) in zip(groups, [(10, 0.2), (8.5, 0.4), (7, 0.6), (5.5, 0.8)], strict=True):
        now, later = (a * (1 - np.exp(-b * z)) for z in (wait, wait + 1))
        np.testing.assert_allclose(group.indices[:15], (wait + 1) * now - wait * later, atol=1e-9)
    listed = [0.32859, 0.86663, 2.98694, 6.19343]
    np.testing.assert_allclose(np.take(groups[0].indices, [0, 1, 4, 9]), listed, atol=5e-6)


def test_age_of_information_has_its_closed_form():
    (group,) = rb.environment("age-of-information", 10).group
    transitions = np.stack(np.broadcast_arrays(group.matrices(0), group.matrices(1)), axis=1)
    indices = rb.whittle_indices(transitions, group.reward_table()).indices
    chance = np.arange(1, 11)[:, None] / 10
    age = np.arange(1, 11)
    uncapped = chance * age * (age + (2 - chance) / chance) / 2
    reaching_the_cap = (1 - chance) ** (30 - age)  # though it is sent at every step
    assert (np.abs(indices[:, :10] / uncapped - 1) <= reaching_the_cap + 1e-9).all()
    np.testing.assert_allclose(indices[5, [0, 1, 4]], [1, 2.6, 11])


@pytest.mark.parametrize("arms", [1, 3, 11])
@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_each_runs_at_any_number_of_arms(name, arms):
    result = rb.run(rb.environment(name, arms), horizon=5, engine="local")
    assert result.arms == arms


@pytest.mark.parametrize("name", ["deadline", "age-of-information"])
def test_arms_with_many_states_are_refused_before_they_fill_the_memory(name):
    with pytest.raises(rb.InputError, match="memory"):
        rb.run(rb.environment(name, 10_000_000), horizon=5, engine="local")
