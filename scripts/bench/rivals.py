"""Tunes `qwi` and `wiql` on the built-in problems, for the ranking in docs/benchmarks.md.

    python -m scripts.bench.rivals OUT

It prints each rival's best settings over all problems, which that page's command uses. Then it plays the best
settings for each single problem on the ranking's own seeds, which the tuning never sees.
"""

import sys
from itertools import product
from pathlib import Path
from statistics import mean

import rb_distributed as rb
from rb_distributed.common.reports.rows import Row, distinct, having

SIZES = {"arms": [20], "horizon": 1000, "engine": "local", "resume": True}
TUNING = {"seed": 0, "paths": 3}
RANKING = {"seed": 100, "paths": 10}
GRIDS = {  # None is a default that is not a number
    "qwi": {
        "q_rate": [0.03, 0.1, 0.3, 0.7],
        "subsidy_rate": [0.01, 0.1, 1],
        "period": [None, 1],
        "exploration": [0.02, 0.1],
    },
    "wiql": {"q_rate": [None, 0.1, 0.3], "discount": [0.5, 0.9, 1], "exploration": [None, 0.02, 0.1]},
}
FURTHER = [  # past the edges of the grids at which their best settings lie
    "qwi(q_rate=0.3,subsidy_rate=3)",
    "qwi(q_rate=0.3,subsidy_rate=10)",
    "qwi(q_rate=0.3,subsidy_rate=1,exploration=0.3)",
    "wiql(discount=0.25)",
    "wiql(discount=0)",
]


def candidates(rival: str) -> list[str]:
    grid = GRIDS[rival]
    written = [[f"{key}={value}" if value else "" for value in values] for key, values in grid.items()]
    return [f"{rival}({','.join(filter(None, settings))})" for settings in product(*written)]


def best(rows: list[Row], rival: str) -> str:
    """The settings with the highest mean share in these rows."""
    names = [name for name in distinct(rows, "learner") if name.startswith(rival)]
    return max(names, key=lambda name: mean(row.share for row in having(rows, learner=name)))


def main(out: Path) -> None:
    learners = [name for rival in GRIDS for name in candidates(rival)] + FURTHER
    tuning = rb.study_regret("all", out=out / "tuning", learners=learners, **SIZES, **TUNING).rows
    for rival in GRIDS:
        print("best over all problems:", best(tuning, rival), flush=True)

    print("\n| problem | best settings for it | share | standard error |\n| --- | --- | --- | --- |")
    for problem in distinct(tuning, "problem"):
        tuned = [best(having(tuning, problem=problem), rival) for rival in GRIDS]
        for row in rb.study_regret([problem], out=out / problem, learners=tuned, **SIZES, **RANKING).rows:
            print(f"| {problem} | `{row.learner}` | {row.share:.3f} | {row.share_error:.3f} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
