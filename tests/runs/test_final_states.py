import numpy as np
import pytest

import rb_distributed as rb

PUMPS = rb.Group(
    count=12,
    states=["good", "worn", "scrapped"],
    final=["scrapped"],
    rewards=[1, 0.8, 0],
    transitions={
        "passive": [[0.7, 0.3, 0], [0, 0.7, 0.3], [1, 0, 0]],
        "active": [[0.9, 0.1, 0], [0.5, 0.4, 0.1], [1, 0, 0]],
    },
)


@pytest.mark.parametrize("learner", ["tsde", "oracle", "random", "qwi"])
@pytest.mark.parametrize("keys", [{"budget": 3}, {"budget": 9}, {"budget": 3, "max_wait": 4}])
def test_an_arm_that_has_ended_stays_so_and_is_never_selected(learner, keys):
    def run(**options):
        problem = rb.Problem(**keys, group=[PUMPS])
        return rb.run(problem, horizon=300, learner=learner, engine="local", **options)

    result = run()
    assert result.curves.reward[-1] == 0
    assert run(protocol="top-m", actors=3).decisions_digest == result.decisions_digest
    assert np.isfinite(result.learned().indices).all()
    if learner == "tsde":
        assert run(protocol="episode").decisions_digest == result.decisions_digest
        for counts in (result.learned().counts, run(shards=3).learned().counts):
            assert counts[:, 1, 2].sum() == counts[:, 0, 2, :2].sum() == 0 < counts[:, 0, 2, 2].min()


def test_indices_look_about_fifty_periods_ahead():
    analysis = rb.analyse(rb.Problem(budget=3, group=[PUMPS]))
    model = np.concatenate([PUMPS.matrices(0), PUMPS.matrices(1)])
    assert (
        analysis.groups[0].indices == rb.whittle_indices(model, PUMPS.reward_table(), 0.98).indices.tolist()
    )
    assert analysis.discount == 0.98
