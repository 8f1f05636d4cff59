"""exp, log and sin in plain arithmetic. Unlike the C library's, they let loops vectorise."""

import math

import numpy as np

from surrel.mggp.genes.jit import kernel

_LN_2 = math.log(2.0)
# Taylor coefficients, highest power first; the series are exact to rounding on their ranges.
_EXP_SERIES = tuple(1.0 / math.factorial(k) for k in range(12, -1, -1))
_SINE_SERIES = tuple((-1.0) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
_ATANH_SERIES = tuple(2.0 / (2 * k + 1) for k in range(10, -1, -1))
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))


@kernel
def exp(x: float) -> float:
    """2^k exp(r), with |r| at most ln(2) / 2. It saturates near the limits of a double."""
    bounded = min(max(x, -700.0), 700.0) if not math.isnan(x) else 0.0
    k = np.rint(bounded * (1.0 / _LN_2))
    r, total = bounded - k * _LN_2, 0.0
    for coefficient in _EXP_SERIES:
        total = total * r + coefficient
    power_of_two = np.int64((np.int64(np.int32(k)) + 1023) << 52).view(np.float64)
    return x if math.isnan(x) else float(total * power_of_two)


@kernel
def log(x: float) -> float:
    """For a positive x = 2^k m, with m within a factor sqrt(2) of 1."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    s, total = (m - 1.0) / (m + 1.0), 0.0
    for coefficient in _ATANH_SERIES:
        total = total * s * s + coefficient
    return float(np.float64(np.int32(k)) * _LN_2 + s * total)


@kernel
def sin(x: float) -> float:
    """(-1)^k sin(r), with |r| at most pi / 2."""
    k = np.rint(x * (1.0 / math.pi))
    r, total = x - k * math.pi, 0.0
    for coefficient in _SINE_SERIES:
        total = total * r * r + coefficient
    return float(total * r * (1.0 - 2.0 * abs(k - 2.0 * np.rint(0.5 * k))))
