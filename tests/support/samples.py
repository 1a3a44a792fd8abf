"""Paths of a study whose truth is known, as the runner would hand them to a report."""

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.studies.shared.contest import RANDOM_PLAY, Contest, Setting
from rb_distributed.studies.shared.sample import Sample


def made_up_sample(losses, reports=None, has_oracle=True):
    """Of 10 arms and 10 steps. `losses` has each setting's on each path, against its yardstick."""
    settings = {name: Setting(Method()) for name in losses if name != RANDOM_PLAY}

    def result(name, loss):
        links = {"reports": (reports or {}).get(name, 0), "lost": 0, "bits": 0}
        yardstick = {} if has_oracle else {"random_reward": 0.0}
        return {"curve": [loss], "reward": -loss, "links": links, **yardstick}

    paths = [
        {"learners": dict(zip(losses, map(result, losses, path), strict=True)), "oracles": {}}
        for path in zip(*losses.values(), strict=True)
    ]
    return Sample("problem", 10, Contest({}, settings, 10), paths)
