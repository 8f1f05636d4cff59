"""The network's hidden layers and its linear units, with the gradient by their parameters.

A knee bends a unit that is linear in the inputs. A peak or a limit bends one that is linear in the
knees too. Each other unit is linear in all of these. The points run along the rows of one matrix,
so that every loop vectorises in the same way wherever the matrix lies.
"""

from surrel._util.arrays import Singles
from surrel.surrogates.network.activations import (
    ONE,
    ZERO,
    bend,
    exp,
    fill_limits,
    fill_peak,
    pull_limits,
    unbend,
)
from surrel.surrogates.network.shape import (
    BENDS,
    KNEE_WIDTH,
    SPARE_ROWS,
    Shape,
    kernel,
    values_and_pulls,
)

_WEAKEST = SPARE_ROWS - 1


@kernel
def _multiply(weights: Singles, width: int, features: Singles, units: Singles) -> None:
    """Two units at a time, which share each feature that is read."""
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
    d, width, plain = shape.inputs, shape.width, shape.width - shape.hidden
    features, others = work[-2 * width : -width], parameters[shape.units * width :]
    features[0][:] = ONE
    for j in range(d):
        row, logs, added = features[1 + j], inputs[j], inputs[d + j]
        share, centre = others[BENDS + j], others[BENDS + d + j]
        for i in range(len(row)):
            row[i] = logs[i] + share * added[i] - centre
    square = exp(others[KNEE_WIDTH] + others[KNEE_WIDTH])
    knees, hidden, limits = shape.knees, shape.hidden, shape.hidden - shape.limits
    _multiply(parameters, width, features[:plain], work[:knees])
    for k in range(knees):
        bend(work[k], features[plain + k], square)
    _multiply(parameters[knees * width :], width, features[: plain + knees], work[knees:hidden])
    for k in range(knees, limits):
        fill_peak(work[k], features[plain + k])
    if shape.limits:
        least, weakest = values_and_pulls(shape, work)[0][-1], work[shape.units + _WEAKEST]
        fill_limits(work[limits:hidden], features[plain + limits :], least, weakest)
    _multiply(parameters[hidden * width :], width, features, work[hidden : shape.units])


@kernel
def _pull_back(
    weights: Singles,
    width: int,
    features: Singles,
    pulls: Singles,
    by_weight: Singles,
    by_feature: Singles,
) -> None:
    """The gradients through `_multiply`, given the `pulls` on some units, four at a time."""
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
    """The gradient, once the pulls on the units after the hidden ones have taken their place."""
    d, width, plain = shape.inputs, shape.width, shape.width - shape.hidden
    knees, hidden, limits = shape.knees, shape.hidden, shape.hidden - shape.limits
    features, by_feature, end = work[-2 * width : -width], work[-width:], shape.units * width
    by_feature[:] = ZERO
    at, pulls = hidden * width, work[hidden : shape.units]
    _pull_back(parameters[at:], width, features, pulls, gradient[at:], by_feature)
    if shape.limits:
        by_least, weakest = values_and_pulls(shape, work)[1][-1], work[shape.units + _WEAKEST]
        pull_limits(work[limits:hidden], by_feature[plain + limits :], by_least, weakest)
    for k in range(knees, limits):
        slope, pull = work[k], by_feature[plain + k]
        for i in range(len(slope)):
            slope[i] *= pull[i]
    at, pulls = knees * width, work[knees:hidden]
    _pull_back(parameters[at:], width, features[: plain + knees], pulls, gradient[at:], by_feature)
    square, by_width = exp(parameters[end + KNEE_WIDTH] + parameters[end + KNEE_WIDTH]), ZERO
    for k in range(knees):
        by_width += unbend(work[k], features[plain + k], by_feature[plain + k], square)
    gradient[end + KNEE_WIDTH] = by_width
    _pull_back(parameters, width, features[:plain], work[:knees], gradient, by_feature)
    for j in range(d):
        by_input, added, total = by_feature[1 + j], inputs[d + j], ZERO
        for i in range(len(added)):
            total += by_input[i] * added[i]
        gradient[end + BENDS + j] = total
