"""The network's hidden layer and its linear units, with the gradient by their parameters.

A knee is a rounded max(h, 0) of an h that is linear in the inputs. Each other unit is linear in the
inputs and in the knees. The points run along the rows of one matrix, so that every loop vectorises
in the same way wherever the matrix lies.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Singles
from surrel._util.kernels import Compiler

kernel = Compiler(*(Path(__file__).with_name(f"{n}.py") for n in ("layers", "outputs", "prior")))

# The units that follow the knees
SHARED, EXPONENT, FIRST_MODE = range(3)
# The parameters that follow the weights. Then come the inputs' bends, and their centres.
KNEE_WIDTH, CORNER_WIDTH, WARP, BENDS = range(4)
LANES = 32  # the number of points is a multiple of this
SPARE_ROWS = 6

ZERO, HALF, ONE = np.float32(0.0), np.float32(0.5), np.float32(1.0)
_LOWEST, _HIGHEST = np.float32(-30.0), np.float32(12.0)
_LN_2, _PER_LN_2 = np.float32(np.log(2.0)), np.float32(1.0 / np.log(2.0))
_EXP_SERIES = tuple(np.float32(1.0 / k) for k in (720, 120, 24, 6, 2, 1, 1))


class Shape(NamedTuple):
    """The products take four rows at a time, so `knees`, `units` and `width` are multiples of 4.

    The workspace has a row for each unit, the spare rows, the outputs, the pulls on those, the
    features, and the pulls on those. The features are 1, the inputs, zeros, and the knees.
    """

    inputs: int
    knees: int
    modes: int
    outputs: int
    units: int
    width: int  # the number of features
    parameters: int

    @classmethod
    def of(cls, inputs: int, knees: int, modes: int, by_element: bool) -> "Shape":
        modes += (2 - modes) % 4
        units = knees + FIRST_MODE + modes * (3 if by_element else 1)
        width, outputs = 4 * (inputs // 4 + 1) + knees, modes if by_element else 1
        return cls(inputs, knees, modes, outputs, units, width, units * width + BENDS + 2 * inputs)

    def workspace(self, points: int) -> Singles:
        rows = self.units + SPARE_ROWS + 2 * (self.outputs + self.width)
        return np.zeros((rows, points), np.float32)


@kernel
def values_and_pulls(shape: Shape, work: Singles) -> tuple[Singles, Singles]:
    first, count = shape.units + SPARE_ROWS, shape.outputs
    return work[first : first + count], work[first + count : first + 2 * count]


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
def _multiply(weights: Singles, features: Singles, units: Singles) -> None:
    """Two units at a time, which share each feature that is read."""
    width = len(weights) // len(units)
    units[:] = ZERO
    for k in range(0, len(units), 2):
        first, second, own, other = (
            units[k],
            units[k + 1],
            weights[k * width :],
            weights[(k + 1) * width :],
        )
        for j in range(0, len(features), 4):
            a, b, c, d = own[j], own[j + 1], own[j + 2], own[j + 3]
            e, f, g, h = other[j], other[j + 1], other[j + 2], other[j + 3]
            p, q, r, s = features[j], features[j + 1], features[j + 2], features[j + 3]
            for i in range(len(first)):
                w, x, y, z = p[i], q[i], r[i], s[i]
                first[i] += a * w + b * x + c * y + d * z
                second[i] += e * w + f * x + g * y + h * z


@kernel
def fill_units(shape: Shape, parameters: Singles, inputs: Singles, work: Singles) -> None:
    """`inputs` holds their logarithms, and then what a bend of 1 adds."""
    d, width, plain = shape.inputs, shape.width, shape.width - shape.knees
    features, others = work[-2 * width : -width], parameters[shape.units * width :]
    features[0][:] = ONE
    for j in range(d):
        row, logs, added = features[1 + j], inputs[j], inputs[d + j]
        share, centre = others[BENDS + j], others[BENDS + d + j]
        for i in range(len(row)):
            row[i] = logs[i] + share * added[i] - centre
    square = exp(others[KNEE_WIDTH] + others[KNEE_WIDTH])
    knees, split = shape.knees, shape.knees * width
    _multiply(parameters[:split], features[:plain], work[:knees])
    for k in range(knees):
        bend(work[k], features[plain + k], square)
    _multiply(parameters[split : shape.units * width], features, work[knees : shape.units])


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
def pull_through_units(
    shape: Shape, parameters: Singles, inputs: Singles, work: Singles, gradient: Singles
) -> None:
    """The gradient, once the pulls on the units after the knees have taken their place."""
    d, width, knees, plain = shape.inputs, shape.width, shape.knees, shape.width - shape.knees
    features, by_feature = work[-2 * width : -width], work[-width:]
    split, end = knees * width, shape.units * width
    by_feature[:] = ZERO
    pulls = work[knees : shape.units]
    _pull_back(parameters[split:end], features, pulls, gradient[split:], by_feature)
    square, by_width = exp(parameters[end + KNEE_WIDTH] + parameters[end + KNEE_WIDTH]), ZERO
    for k in range(knees):
        by_width += unbend(work[k], features[plain + k], by_feature[plain + k], square)
    gradient[end + KNEE_WIDTH] = by_width
    _pull_back(parameters[:split], features[:plain], work[:knees], gradient, by_feature)
    for j in range(d):
        by_input, added, total = by_feature[1 + j], inputs[d + j], ZERO
        for i in range(len(added)):
            total += by_input[i] * added[i]
        gradient[end + BENDS + j] = total
