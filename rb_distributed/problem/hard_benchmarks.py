"""Published problems on which the Whittle policy stays short of the bound, however many arms there are."""

from collections.abc import Mapping, Sized

import numpy as np

from rb_distributed.problem.model import Problem

_ADVANCING = 0.1  # the chance that the right action moves an arm on along the conveyor
_SLIPPING = 0.0, 1.0, 0.48, 0.47, 0.46, 0.45, 0.44, 0.43  # that the wrong one moves it back, by state


def three_states(arms: int, seed: int) -> Problem:
    """Gast, Gaujal and Yan's second example (arXiv 2012.09064). It is indexable, but the arms cycle."""
    passive = [
        [0.02232142, 0.10229283, 0.87538575],
        [0.03426605, 0.17175704, 0.79397691],
        [0.52324756, 0.45523298, 0.02151947],
    ]
    active = [
        [0.14874601, 0.30435809, 0.54689589],
        [0.56845754, 0.41117331, 0.02036915],
        [0.2526557, 0.27310439, 0.4742399],
    ]
    rewards = {"active": [0.37401552, 0.11740814, 0.07866135]}
    return _starting_anywhere(arms, 0.4, rewards, {"passive": passive, "active": active})


def conveyor(arms: int, seed: int) -> Problem:
    """Hong, Xie, Chen and Wang (arXiv 2306.00196 and 2402.05689): an arm earns by going round eight states.

    The right action is to act in the first four, and to rest in the others. Acting in state 0 pays a bit.
    """
    stay = np.eye(8)
    slipping = np.array(_SLIPPING)[:, None]
    right = _ADVANCING * np.roll(stay, 1, axis=1) + (1 - _ADVANCING) * stay
    wrong = slipping * np.roll(stay, -1, axis=1) + (1 - slipping) * stay
    transitions = {"passive": np.vstack([wrong[:4], right[4:]]), "active": np.vstack([right[:4], wrong[4:]])}
    return _starting_anywhere(arms, 0.5, {"passive": 0.1 * stay[7], "active": stay[0] / 300}, transitions)


def _starting_anywhere(
    arms: int, acting: float, rewards: object, transitions: Mapping[str, Sized]
) -> Problem:
    size = len(transitions["passive"])
    group = {
        "count": arms,
        "states": size,
        "rewards": rewards,
        "transitions": transitions,
        "initial": np.full(size, 1 / size),
    }
    return Problem.model_validate({"budget": max(round(acting * arms), 1), "group": [group]})
