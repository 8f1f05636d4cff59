"""The network's value at many points, and the gradient by its parameters.

y = w((c + s + max over k of m_k) exp(p) - c), with w(v) = (exp(a v) - 1) / a. The shared part s,
the exponent p and each mode m_k are linear in the inputs and in the knees. A knee is a rounded
max(h, 0) of a linear h. The maximum is rounded too.

Single precision halves the time. The points run along the rows of one matrix, so that every loop
vectorises in the same way wherever the matrix lies.
"""

from pathlib import Path

import numpy as np

from surrel._util.arrays import Singles
from surrel._util.kernels import Compiler

kernel = Compiler(Path(__file__))

KNEES, MODES = 8, 14
# The rows of the weights, and the first rows of the workspace
SHARED, EXPONENT, FIRST_MODE, UNITS = KNEES, KNEES + 1, KNEES + 2, KNEES + 2 + MODES
# The workspace's next rows. The features follow: 1, the inputs, zeros, and the knees.
_TOP, _TOTAL, _MEAN, _SUM, _FACTOR, _UNWARPED, _SLOPE, VALUE, PULL = range(UNITS, UNITS + 9)
_FEATURES = PULL + 1
# The parameters that follow the weights. Each input's bend comes after them.
KNEE_WIDTH, CORNER_WIDTH, WARP, BENDS = range(4)
LANES = 32  # the number of points is a multiple of this

ZERO, HALF, ONE = np.float32(0.0), np.float32(0.5), np.float32(1.0)
_OFFSET = np.float32(2.0)  # c
_LARGEST_EXPONENT, _LARGEST_WARP, _LEAST_WARP = np.float32(3.0), np.float32(5.0), np.float32(0.02)
_LOWEST, _HIGHEST = np.float32(-30.0), np.float32(12.0)
_LN_2, _PER_LN_2 = np.float32(np.log(2.0)), np.float32(1.0 / np.log(2.0))
_EXP_SERIES = tuple(np.float32(1.0 / k) for k in (720, 120, 24, 6, 2, 1, 1))


def width_for(inputs: int) -> int:
    """The number of features. The products take four at a time."""
    return 4 * (inputs // 4 + 1) + KNEES


def workspace(inputs: int, points: int) -> Singles:
    return np.zeros((_FEATURES + 2 * width_for(inputs), points), np.float32)


@kernel
def exp(x: np.float32) -> np.float32:
    x = min(max(x, _LOWEST), _HIGHEST)
    k = np.floor(x * _PER_LN_2 + HALF)
    r, total = x - k * _LN_2, ZERO
    for coefficient in _EXP_SERIES:
        total = total * r + coefficient
    return np.float32(total * np.int32((np.int32(k) + 127) << 23).view(np.float32))


@kernel
def _multiply(weights: Singles, features: Singles, out: Singles) -> None:
    out[:] = ZERO
    for j in range(0, len(features), 4):
        a, b, c, d = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        p, q, r, s = features[j], features[j + 1], features[j + 2], features[j + 3]
        for i in range(len(out)):
            out[i] += a * p[i] + b * q[i] + c * r[i] + d * s[i]


@kernel
def _warp_of(others: Singles) -> np.float32:
    """A smaller one would lose the value in rounding."""
    return np.float32(others[WARP] if abs(others[WARP]) > _LEAST_WARP else _LEAST_WARP)


@kernel
def forward(parameters: Singles, inputs: Singles, work: Singles) -> None:
    """Fill `work[VALUE]`. `inputs` holds their logarithms, and then what a bend of 1 adds."""
    d, n, width = len(inputs) // 2, work.shape[1], (len(work) - _FEATURES) // 2
    features, others = work[_FEATURES : _FEATURES + width], parameters[UNITS * width :]
    features[0][:] = ONE
    for j in range(d):
        row, logs, added, bend = features[1 + j], inputs[j], inputs[d + j], others[BENDS + j]
        for i in range(n):
            row[i] = logs[i] + bend * added[i]
    square = exp(others[KNEE_WIDTH] + others[KNEE_WIDTH])
    for k in range(KNEES):
        unit, knee = work[k], features[width - KNEES + k]
        _multiply(parameters[k * width :], features[: width - KNEES], unit)
        for i in range(n):
            root = np.sqrt(unit[i] * unit[i] + square)
            knee[i], unit[i] = HALF * (unit[i] + root), ONE / root
    for k in range(KNEES, UNITS):
        _multiply(parameters[k * width :], features, work[k])
    _worst_mode(work, exp(-others[CORNER_WIDTH]))
    warp = _warp_of(others)
    for i in range(n):
        work[_FACTOR, i] = exp(min(work[EXPONENT, i], _LARGEST_EXPONENT))
    for i in range(n):
        work[_UNWARPED, i] = (_OFFSET + work[SHARED, i] + work[_SUM, i]) * work[
            _FACTOR, i
        ] - _OFFSET
    for i in range(n):
        work[_SLOPE, i] = exp(min(warp * work[_UNWARPED, i], _LARGEST_WARP))
        work[VALUE, i] = (work[_SLOPE, i] - ONE) / warp


@kernel
def _worst_mode(work: Singles, sharpness: np.float32) -> None:
    """The modes' mean, with weights that rise exponentially. Each becomes its lead over the top."""
    top, total, mean = work[_TOP], work[_TOTAL], work[_MEAN]
    top[:], total[:], mean[:] = -np.inf, ZERO, ZERO
    for k in range(FIRST_MODE, UNITS):
        mode = work[k]
        for i in range(len(top)):
            top[i] = max(top[i], mode[i])
    for k in range(FIRST_MODE, UNITS):
        mode = work[k]
        for i in range(len(top)):
            mode[i] -= top[i]
            share = exp(sharpness * mode[i])
            total[i] += share
            mean[i] += share * mode[i]
    for i in range(len(top)):
        mean[i] /= total[i]
        work[_SUM, i] = top[i] + mean[i]


@kernel
def _pull_back(
    weights: Singles, features: Singles, pulls: Singles, by_weight: Singles, by_feature: Singles
) -> None:
    """The gradients through `_multiply`, given the `pulls` on some units, four at a time."""
    width = len(weights) // len(pulls)
    for j in range(len(features)):
        feature, gathered = features[j], by_feature[j]
        for k in range(0, len(pulls), 4):
            at = k * width + j
            a, b = weights[at], weights[at + width]
            c, d = weights[at + 2 * width], weights[at + 3 * width]
            p, q, r, s = pulls[k], pulls[k + 1], pulls[k + 2], pulls[k + 3]
            by_a = by_b = by_c = by_d = ZERO
            for i in range(len(feature)):
                x, of_a, of_b, of_c, of_d = feature[i], p[i], q[i], r[i], s[i]
                by_a, by_b = by_a + of_a * x, by_b + of_b * x
                by_c, by_d = by_c + of_c * x, by_d + of_d * x
                gathered[i] += a * of_a + b * of_b + c * of_c + d * of_d
            by_weight[at], by_weight[at + width] = by_a, by_b
            by_weight[at + 2 * width], by_weight[at + 3 * width] = by_c, by_d


@kernel
def backward(parameters: Singles, inputs: Singles, work: Singles, gradient: Singles) -> None:
    """After `forward`, the gradient of the values' sum with the weights `work[PULL]`."""
    d, n, width = len(inputs) // 2, work.shape[1], (len(work) - _FEATURES) // 2
    features, by_feature = work[_FEATURES : _FEATURES + width], work[_FEATURES + width :]
    split, end, plain = KNEES * width, UNITS * width, width - KNEES
    others, by_others = parameters[end:], gradient[end:]
    by_feature[:] = ZERO
    by_warp = by_corner = by_knee = ZERO
    for i in range(n):
        pull, slope, unwarped = work[PULL, i], work[_SLOPE, i], work[_UNWARPED, i]
        by_warp += pull * (unwarped * slope - work[VALUE, i])
        work[EXPONENT, i] = pull * slope * (unwarped + _OFFSET)
    for i in range(n):
        work[SHARED, i] = work[PULL, i] * work[_SLOPE, i] * work[_FACTOR, i]
        work[_TOTAL, i] = work[SHARED, i] / work[_TOTAL, i]
    sharpness, pulls, mean = exp(-others[CORNER_WIDTH]), work[_TOTAL], work[_MEAN]
    for k in range(FIRST_MODE, UNITS):
        mode = work[k]
        for i in range(n):
            pull, lead = pulls[i] * exp(sharpness * mode[i]), mode[i] - mean[i]
            by_corner -= pull * sharpness * lead * lead
            mode[i] = pull * (ONE + sharpness * lead)
    _pull_back(parameters[split:end], features, work[KNEES:UNITS], gradient[split:], by_feature)
    for k in range(KNEES):
        unit, knee, pulls = work[k], features[plain + k], by_feature[plain + k]
        for i in range(n):
            pull = pulls[i] * unit[i]
            by_knee += pull
            unit[i] = pull * knee[i]
    _pull_back(parameters[:split], features[:plain], work[:KNEES], gradient, by_feature)
    by_others[KNEE_WIDTH] = HALF * by_knee * exp(others[KNEE_WIDTH] + others[KNEE_WIDTH])
    by_others[CORNER_WIDTH], by_others[WARP] = by_corner, by_warp / _warp_of(others)
    for j in range(d):
        pulls, added, total = by_feature[1 + j], inputs[d + j], ZERO
        for i in range(n):
            total += pulls[i] * added[i]
        by_others[BENDS + j] = total


@kernel
def predict(networks: Singles, blocks: Singles, work: Singles, out: Singles) -> None:
    """Each network's values (networks, blocks, points), for blocks of inputs."""
    for block in range(len(blocks)):
        for k in range(len(networks)):
            forward(networks[k], blocks[block], work)
            for i in range(work.shape[1]):
                out[k, block, i] = work[VALUE, i]
