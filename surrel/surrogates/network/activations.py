"""How the hidden units bend: at a knee, over a peak, or into a limit point.

Each leaves in the unit's row what its gradient needs, and the pulls later take that place.
"""

import numpy as np

from surrel._util.arrays import Singles
from surrel.surrogates.network.shape import kernel

ZERO, HALF, ONE, TWO = np.float32(0.0), np.float32(0.5), np.float32(1.0), np.float32(2.0)
_LOWEST, _HIGHEST = np.float32(-30.0), np.float32(12.0)
_LN_2, _PER_LN_2 = np.float32(np.log(2.0)), np.float32(1.0 / np.log(2.0))
_EXP_SERIES = tuple(np.float32(1.0 / k) for k in (720, 120, 24, 6, 2, 1, 1))
_LIMIT_SQUARE = np.float32(0.03**2)  # of the width over which a limit point is rounded


@kernel
def exp(x: np.float32) -> np.float32:
    x = min(max(x, _LOWEST), _HIGHEST)
    k = np.floor(x * _PER_LN_2 + HALF)
    r, total = x - k * _LN_2, ZERO
    for coefficient in _EXP_SERIES:
        total = total * r + coefficient
    return np.float32(total * np.int32((np.int32(k) + 127) << 23).view(np.float32))


@kernel
def bend(unit: Singles, knee: Singles, square: np.float32) -> None:
    """Fill `knee`, given the `square` of its width. Its slope is then `knee` times `unit`."""
    for i in range(len(unit)):
        root = np.sqrt(unit[i] * unit[i] + square)
        knee[i], unit[i] = HALF * (unit[i] + root), ONE / root


@kernel
def unbend(unit: Singles, knee: Singles, pulls: Singles, square: np.float32) -> np.float32:
    """After `bend`, the pulls on `unit` take its place. Gives that on the width's logarithm."""
    total = ZERO
    for i in range(len(unit)):
        pull = pulls[i] * unit[i]
        total += pull
        unit[i] = pull * knee[i]
    return HALF * total * square


@kernel
def fill_peak(unit: Singles, peak: Singles) -> None:
    """2 / sqrt(1 + h^2), as a resonance has. The unit becomes its slope."""
    for i in range(len(unit)):
        half = ONE / np.sqrt(ONE + unit[i] * unit[i])
        peak[i], unit[i] = TWO * half, -TWO * unit[i] * half * half * half


@kernel
def fill_limits(units: Singles, roots: Singles, least: Singles, weakest: Singles) -> None:
    """Each unit after the first, plus the first, is the margin h of one way to collapse.

    Its feature is 1 - sqrt(max(h, 0)), as a response has before a limit point. The first feature
    is that of the `least` margin. Each unit becomes its feature's slope.
    """
    shared = units[0]
    least[:] = np.inf
    for k in range(1, len(units)):
        unit, own = units[k], np.float32(k)
        for i in range(len(unit)):
            unit[i] += shared[i]
            weakest[i] = own if unit[i] < least[i] else weakest[i]
            least[i] = min(least[i], unit[i])
    for i in range(len(least)):
        shared[i] = least[i]
    for k in range(len(units)):
        unit, feature = units[k], roots[k]
        for i in range(len(unit)):
            size = np.sqrt(unit[i] * unit[i] + _LIMIT_SQUARE)
            # The plain sum would cancel to nothing behind the limit point.
            behind = HALF * _LIMIT_SQUARE / (size + abs(unit[i]))
            root = np.sqrt(max(unit[i], ZERO) + behind)
            feature[i], unit[i] = ONE - root, -HALF * root / size


@kernel
def pull_limits(units: Singles, by_root: Singles, by_least: Singles, weakest: Singles) -> None:
    """After `fill_limits`, from the pulls on the features and on the least margin."""
    shared, by_first = units[0], by_root[0]
    for i in range(len(shared)):
        by_first[i] = by_least[i] + shared[i] * by_first[i]
    shared[:] = ZERO
    for k in range(1, len(units)):
        unit, pull, own = units[k], by_root[k], np.float32(k)
        for i in range(len(unit)):
            unit[i] = unit[i] * pull[i] + (by_first[i] if weakest[i] == own else ZERO)
            shared[i] += unit[i]
