"""log, exp and sin as short series, accurate to 1e-11 or better.

Unlike the C library's they vectorise, and they give the same bits on every machine.
"""

import math

import numpy as np

from rb_distributed.common.numerics.compiled import inlined

_LN2 = math.log(2)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH = tuple(2 / (2 * k + 1) for k in reversed(range(7)))
_EXP = tuple(1 / math.factorial(k) for k in reversed(range(11)))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(8)))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inlined
def log(x: float) -> float:
    """For positive, normal x."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = float((mantissa - 1) / (mantissa + 1))
    return float(np.int32(exponent) * _LN2 + ratio * _polynomial(_ATANH, ratio * ratio))


@inlined
def exp(x: float) -> float:
    """For x ≤ 0. Below e⁻²⁰⁰ the answer is 0, which keeps slow subnormal numbers out of later sums."""
    exponent = np.floor(max(x, -200.0) * (1 / _LN2) + 0.5)
    power_of_two = np.int64((np.int32(exponent) + 1023) << 52).view(np.float64)
    return float(power_of_two * _polynomial(_EXP, x - exponent * _LN2)) if x > -200.0 else 0.0


@inlined
def sin(x: float) -> float:
    """For |x| ≤ π/2."""
    return x * _polynomial(_SIN, x * x)
