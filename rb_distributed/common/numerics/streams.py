"""Counter-based random numbers: each is a function of (seed, purpose, arm, step) and nothing else.

That is why engine, layout, protocol and recovery cannot change a decision. The mixing function is
SplitMix64's (Steele, Lea and Flood, 2014).
"""

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel
from rb_distributed.common.numerics.elementary import log

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def branch(key: np.uint64, counter: int) -> np.uint64:
    """The `counter`-th 64 random bits under `key`, which serve as a key in turn."""
    bits = key + (np.uint64(counter) + np.uint64(1)) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def step_key(seed: int, purpose: int, step: int) -> np.uint64:
    """The key from which each arm branches by its number."""
    return branch(branch(branch(np.uint64(0), seed), purpose), step)


@inlined
def uniform(bits: np.uint64) -> float:
    """Random bits as a number strictly between 0 and 1."""
    one_to_two = np.uint64((bits >> np.uint64(12)) | np.uint64(0x3FF0000000000000)).view(np.float64)
    return float(one_to_two - (1.0 - 2.0**-53))


@kernel
def uniforms(seed: int, purpose: int, arms: Array, step: int) -> Array:
    """One uniform number for each of the arms numbered `arms`."""
    key = step_key(seed, purpose, step)
    out = np.empty(len(arms))
    for i in range(len(arms)):
        out[i] = uniform(branch(key, arms[i]))
    return out


@kernel
def exponentials(seed: int, purpose: int, arms: Array, step: int) -> Array:
    """Likewise, with a mean of 1."""
    out = uniforms(seed, purpose, arms, step)
    for i in range(len(out)):
        out[i] = -log(out[i])
    return out


INITIAL_STATE, TRANSITION, TIE, EXPLORATION, PASSIVE_MODEL, ACTIVE_MODEL, CUSTOM = range(7)


# These are clear of the custom streams, which count on from CUSTOM.
ROUNDING, WATCHING, LOSS, JITTER, CONTENTION, COMMAND_LOSS, SPEAKING, SLOT = range(2**62, 2**62 + 8)
CANDIDATE, MEAN_REWARD, SURVEY = range(2**62 + 64, 2**62 + 67)
BID, ID_ORDER, CURVATURE = range(2**62 + 96, 2**62 + 99)
_FURTHER_MODELS = 2**62 + 256


@inlined
def model_stream(action: int) -> int:
    """The purpose under which that action's transitions are sampled."""
    return PASSIVE_MODEL + action if PASSIVE_MODEL + action <= ACTIVE_MODEL else _FURTHER_MODELS + action
