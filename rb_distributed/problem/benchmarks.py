"""Problems that recur in papers on restless bandits. In most, a fifth of the arms act per step.

An action that resets is known to the learner, since that is what it means. In `circulant` and `mentoring`,
which were made for learners that know nothing, both actions are learned. `recovering` has nothing random, so
a learner that knew both would be the oracle. Priors rule out only what the states' meaning does.
"""

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.model import Problem

OLDEST_AGE = 30

_LONGEST_WAIT = 20
_RECOVERY_CLASSES = (10, 0.2), (8.5, 0.4), (7, 0.6), (5.5, 0.8)  # the highest reward, and the rate

_LONGEST_DEADLINE = 12
_LARGEST_LOAD = 9
_ARRIVAL_CHANCE = 0.7
_PAY_FOR_WORK = 0.5  # 1 - c, for a unit of load
_PENALTY = 0.2  # times the square of the load that misses its deadline
_DEADLINE_DISCOUNT = 0.99


def circulant(arms: int, seed: int) -> Problem:
    """Fu, Nazarathy, Moka and Taylor (2019): four states on a ring, which the actions turn opposite ways."""
    stay = np.eye(4)
    down = np.roll(stay, -1, axis=1)
    up = np.roll(stay, 1, axis=1)
    ring = {
        "name": "rings",
        "count": arms,
        "states": 4,
        "rewards": [-1, 0, 0, 1],
        "transitions": {"passive": (stay + down) / 2, "active": (stay + up) / 2},
    }
    return _a_fifth_acting(arms, [ring])


def restart(arms: int, seed: int) -> Problem:
    """Avrachenkov and Borkar (arXiv 2004.14427): an arm earns less as it climbs, and acting restarts it."""
    climber = {
        "name": "climbers",
        "count": arms,
        "states": 5,
        "known": ["active"],
        "rewards": {"passive": 0.9 ** np.arange(1, 6)},
        "transitions": {"passive": 0.9 * _shift(5, +1) + 0.1 * _reset(5), "active": "reset"},
    }
    return _a_fifth_acting(arms, [climber])


def mentoring(arms: int, seed: int) -> Problem:
    """Fu, Nazarathy, Moka and Taylor (2019): a student with a mentor is likelier to rise than to fall."""
    up = _shift(10, +1)
    down = _shift(10, -1)
    student = {
        "name": "students",
        "count": arms,
        "states": 10,
        "rewards": np.sqrt(np.arange(1, 11) / 10),
        "transitions": {"passive": 0.3 * up + 0.7 * down, "active": 0.7 * up + 0.3 * down},
    }
    return _a_fifth_acting(arms, [student])


def deadline(arms: int, seed: int) -> Problem:
    """Yu, Xu and Tong's deadline scheduling, with the numbers of NeurWIN (Nakhleh and others, 2021).

    A state is a job's steps left T and its load B, or there is no job.
    """
    jobs = [(left, load) for left in range(1, _LONGEST_DEADLINE + 1) for load in range(_LARGEST_LOAD + 1)]
    state_of = {job: state for state, job in enumerate(jobs, start=1)}
    size = 1 + len(jobs)

    is_new_job = np.array([load > 0 for _, load in jobs])
    arrivals = np.r_[1 - _ARRIVAL_CHANCE, _ARRIVAL_CHANCE * is_new_job / is_new_job.sum()]
    transitions = np.zeros((2, size, size))
    transitions[:, 0] = arrivals
    rewards = np.zeros((2, size))
    for (left, load), state in state_of.items():
        for action in range(2):
            done = min(action, load)
            rewards[action, state] = _PAY_FOR_WORK * done
            if left > 1:
                transitions[action, state, state_of[left - 1, load - done]] = 1
            else:
                transitions[action, state] = arrivals
                rewards[action, state] -= _PENALTY * (load - done) ** 2

    position = {
        "name": "positions",
        "count": arms,
        "states": ["none", *(f"T{left} B{load}" for left, load in jobs)],
        "rewards": _by_action(rewards),
        "transitions": _by_action(transitions),
        "prior": _by_action(_possible(transitions)),
    }
    return _a_fifth_acting(arms, [position], discount=_DEADLINE_DISCOUNT)


def recovering(arms: int, seed: int) -> Problem:
    """Recovering bandits, with NeurWIN's four classes: an arm pays more the longer it has waited."""
    waits = np.arange(1, _LONGEST_WAIT + 1)
    classes = [
        {
            "name": f"class {number + 1}",
            "count": len(range(number, arms, len(_RECOVERY_CLASSES))),
            "states": waits.tolist(),
            "known": ["active"],
            "rewards": {"active": highest * (1 - np.exp(-rate * waits))},
            "transitions": {"passive": _shift(_LONGEST_WAIT, +1), "active": "reset"},
        }
        for number, (highest, rate) in enumerate(_RECOVERY_CLASSES[:arms])
    ]
    return _a_fifth_acting(arms, classes)


def age_of_information(arms: int, seed: int) -> Problem:
    """Kadota, Sinha, Uysal-Biyikoglu, Singh and Modiano: each source's update arrives with its own chance."""
    ages = np.arange(1, OLDEST_AGE + 1)
    older = _shift(OLDEST_AGE, +1)
    fresh = _reset(OLDEST_AGE)
    chance = np.linspace(0.1, 1, arms)[:, None, None]
    sending = chance * (fresh - older)
    sending += older
    source = {
        "name": "sources",
        "count": arms,
        "states": ages.tolist(),
        "known": ["passive"],
        "rewards": -ages,
        "transitions": {"passive": older, "active": sending},
        "prior": {"active": _possible(fresh + older)},
    }
    return _a_fifth_acting(arms, [source])


def two_process(arms: int, seed: int) -> Problem:
    """Killian, Biswas, Shah and Tambe (2021): a quarter of the arms need dear care to stay well."""
    fragile = _two_states("fragile", arms // 4, recovering=(0.2, 4 / 15, 0.3), staying=(0.25, 0.625, 0.99))
    robust = _two_states(
        "robust", arms - arms // 4, recovering=(0.05, 0.875, 0.99), staying=(0.75, 0.875, 0.99)
    )
    return Problem.model_validate({"budget": max(arms / 2, 2), "group": [fragile, robust]})


def _two_states(
    name: str, count: int, recovering: tuple[float, ...], staying: tuple[float, ...]
) -> dict[str, object]:
    """Given the chance of the good state under each action, from the bad state and from the good one."""
    actions = "none", "cheap", "dear"
    good = np.transpose([recovering, staying])
    return {
        "name": name,
        "count": count,
        "states": ["bad", "good"],
        "initial": "good",
        "actions": actions,
        "costs": {"cheap": 1, "dear": 2},
        "rewards": [0, 1],
        "transitions": dict(zip(actions, np.stack([1 - good, good], axis=-1), strict=True)),
    }


def _a_fifth_acting(arms: int, groups: list[dict[str, object]], discount: float = 1.0) -> Problem:
    return Problem.model_validate({"budget": max(arms // 5, 1), "discount": discount, "group": groups})


def _shift(size: int, by: int) -> Array:
    """The matrix that moves `by` states, and stops at either end."""
    return np.eye(size).take(np.arange(size) + by, axis=0, mode="clip")


def _reset(size: int) -> Array:
    return np.eye(size)[np.zeros(size, int)]


def _possible(transitions: Array) -> Array:
    """A prior that knows which moves can happen, and is flat on those."""
    return (transitions > 0).astype(float)


def _by_action(both: Array) -> dict[str, Array]:
    return {"passive": both[0], "active": both[1]}
