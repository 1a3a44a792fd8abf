"""Uplinks that cannot carry every arm's report, and the plain rule that `threshold` must match on them."""

import numpy as np

import rb_distributed as rb


def _problem(name, arms, budget=None):
    return rb.environment(name, arms).changed(budget=budget)


UPLINKS = {
    "ages, three faults": (
        _problem("age-of-information", 2000, 200),
        rb.Network(delay=2, loss=0.2, capacity=500),
    ),
    "ages, slots": (_problem("age-of-information", 500, 25), rb.Network(slots=60)),
    "machines, lossy": (_problem("maintenance", 500, 25), rb.Network(delay=1, loss=0.3, capacity=50)),
    "machines, slow": (_problem("maintenance", 500, 10), rb.Network(delay=3, capacity=15)),
    "machines, one report": (_problem("maintenance", 100, 2), rb.Network(capacity=1)),
    "queues": (_problem("link-scheduling", 300, 270), rb.Network(delay=1, capacity=60)),
    "rings": (_problem("circulant", 400), rb.Network(capacity=100)),
    "students": (_problem("mentoring", 400), rb.Network(loss=0.1, capacity=100)),
}


def fixed_cuts(problem, multiples=(0.02, 0.1, 0.25, 0.5, 0.75, 1, 1.3, 1.7, 2.2, 3, 5)):
    """On a perfect network, these multiples of the arms that get a turn reach them."""
    sign = -1 if 2 * problem.budget > problem.arms else 1
    claims = (
        sign * rb.run(problem, learner="oracle", engine="local", horizon=60, record=True).record.indices[30:]
    )
    shares = min(problem.budget, problem.arms - problem.budget) / problem.arms * np.array(multiples)
    return [
        _fixed_cut(cut, sign)
        for cut in np.unique(np.quantile(claims, 1 - shares.clip(max=1), method="lower"))
    ]


def _fixed_cut(cut, sign):
    def speaks(report):
        return (sign * report.index >= cut) & (report.acted_since | (report.age >= 4))

    def ranks(heard):
        return np.where(heard.acted_since | (heard.age == heard.step), sign * (heard.age - 1e9), heard.index)

    return rb.Reporting(speaks=speaks, ranks=ranks)
