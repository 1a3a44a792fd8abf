"""A projection and a model as numbers of arms in the user's own states."""

from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.arrays import final_states
from rb_distributed.programme.fitting.evidence.estimates import Estimate, comparison_weights, shares
from rb_distributed.programme.fitting.evidence.projection import RANDOM, RANDOM_OF_THE_REST, SCHEDULER
from rb_distributed.programme.fitting.evidence.visit_projection import FIXED
from rb_distributed.programme.fitting.findings import Findings
from rb_distributed.programme.nouns import Nouns, nouns_of, state_in_words


class Change(NamedTuple):
    """What scheduling does to the state that carries most of its gain."""

    state: str
    more: str  # "more" for a good state, and "fewer" for a bad one
    rival: str
    by_rival: dict[str, Estimate]  # so many arms, in an average period
    shares: tuple[float, float]  # of the arms in that state, with scheduling and under the rival

    @property
    def arms(self) -> Estimate:
        return self.by_rival[self.rival]


def nouns_in(findings: Findings) -> Nouns:
    ending = findings.history.ending
    are_dates = abs(ending.times[-1]) > 3000 and not ending.spellings[-1].replace(".", "").isdecimal()
    return nouns_of(findings.problem.log, findings.history.period, are_dates)


def change_of(findings: Findings) -> Change:
    assert findings.projection
    states = findings.projection.states
    rival = next(name for name in (FIXED, RANDOM_OF_THE_REST, RANDOM) if name in states)
    rewards = findings.sample.rewards
    ours = states[SCHEDULER].mean(axis=0)
    theirs = states[rival].mean(axis=0)
    above_usual = rewards - shares(theirs) @ rewards
    best, worst = int(rewards.argmax()), int(rewards.argmin())
    parts = (ours - theirs) * above_usual
    stands_alone = len(rewards) > 2 and np.count_nonzero(rewards == rewards[worst]) == 1
    state = worst if stands_alone and abs(parts[worst]) > 2 * abs(parts[best]) else best
    sign = 1 if state == best else -1
    by_rival = {
        name: Estimate.of(sign * (states[SCHEDULER] - own)[:, state])
        for name, own in states.items()
        if name != SCHEDULER
    }
    name = state_name(findings, state)
    return Change(
        name, "more" if sign > 0 else "fewer", rival, by_rival, (shares(ours)[state], shares(theirs)[state])
    )


def best_state(findings: Findings) -> tuple[int, str]:
    state = int(findings.sample.rewards.argmax())
    return state, state_name(findings, state)


def state_name(findings: Findings, state: int) -> str:
    return state_in_words(findings.problem.log, findings.problem.group[0].state_names[state])


def reaching_the_best(findings: Findings) -> Array:
    """The chance of the best state one period on, without acting and with it, for arms that are alike."""
    model = findings.model
    weights = comparison_weights(model.moves.sum(axis=-1))
    return np.asarray(
        np.einsum("gs,gas->a", weights, model.mean[..., best_state(findings)[0]]) / weights.sum()
    )


def revisits_by_reading(findings: Findings) -> dict[str, float]:
    """With all groups together, for the readings that occur. None is past the log's longest wait."""
    findings = findings.since_shift or findings
    if not (findings.waiting and findings.visiting and findings.projection):
        return {}
    waits = np.minimum(findings.visiting.by_reading, findings.waiting.longest)
    found = findings.projection.acted * ~final_states(findings.problem)
    totals = (found * np.nan_to_num(waits)).sum(axis=0)
    names = findings.problem.group[0].state_names
    return {
        name: float(round(total / count, 9))
        for name, total, count in zip(names, totals, found.sum(axis=0), strict=True)
        if count
    }
