"""The network's outputs from its units, and the gradient by its parameters.

One number is w((c + s + max over k of m_k) exp(p) - c), with w(v) = (exp(a v) - 1) / a.
An array's element k is (s + m_k + max(n_k, 0)) exp(p + q_k).
Each of s, p, m_k, n_k and q_k is a unit, and each maximum is rounded.
"""

import numpy as np

from surrel._util.arrays import Singles
from surrel.surrogates.network.activations import ONE, ZERO, bend, exp, unbend
from surrel.surrogates.network.layers import fill_units, pull_through_units
from surrel.surrogates.network.shape import (
    CORNER_WIDTH,
    EXPONENT,
    FIRST_MODE,
    SHARED,
    WARP,
    Shape,
    kernel,
    values_and_pulls,
)

_TOP, _TOTAL, _MEAN, _FACTOR, _UNWARPED, _SLOPE = range(6)  # the first spare rows
_OFFSET = np.float32(2.0)  # c
_LARGEST_EXPONENT, _LARGEST_WARP, _LEAST_WARP = np.float32(3.0), np.float32(5.0), np.float32(0.02)


@kernel
def _warp_of(others: Singles) -> np.float32:
    """A smaller one would lose the value in rounding."""
    return np.float32(others[WARP] if abs(others[WARP]) > _LEAST_WARP else _LEAST_WARP)


@kernel
def _worst_mode(modes: Singles, spare: Singles, sharpness: np.float32) -> None:
    """The modes' mean, with weights that rise exponentially. Each becomes its lead over the top."""
    top, total, mean = spare[_TOP], spare[_TOTAL], spare[_MEAN]
    top[:], total[:], mean[:] = -np.inf, ZERO, ZERO
    for k in range(len(modes)):
        mode = modes[k]
        for i in range(len(top)):
            top[i] = max(top[i], mode[i])
    for k in range(len(modes)):
        mode = modes[k]
        for i in range(len(top)):
            mode[i] -= top[i]
            share = exp(sharpness * mode[i])
            total[i] += share
            mean[i] += share * mode[i]
    for i in range(len(top)):
        mean[i] /= total[i]
        top[i] += mean[i]


@kernel
def _one_number(units: Singles, others: Singles, spare: Singles, values: Singles) -> None:
    _worst_mode(units[FIRST_MODE:], spare, exp(-others[CORNER_WIDTH]))
    factor, unwarped, slope = spare[_FACTOR], spare[_UNWARPED], spare[_SLOPE]
    warp = _warp_of(others)
    for i in range(len(values)):
        factor[i] = exp(min(units[EXPONENT, i], _LARGEST_EXPONENT))
    for i in range(len(values)):
        unwarped[i] = (_OFFSET + units[SHARED, i] + spare[_TOP, i]) * factor[i] - _OFFSET
    for i in range(len(values)):
        slope[i] = exp(min(warp * unwarped[i], _LARGEST_WARP))
        values[i] = (slope[i] - ONE) / warp


@kernel
def _pull_one_number(
    units: Singles, others: Singles, spare: Singles, values: Singles, pulls: Singles, by: Singles
) -> None:
    by_warp = by_corner = ZERO
    unwarped, slope, shares, mean = spare[_UNWARPED], spare[_SLOPE], spare[_TOTAL], spare[_MEAN]
    for i in range(len(pulls)):
        by_warp += pulls[i] * (unwarped[i] * slope[i] - values[i])
        units[EXPONENT, i] = pulls[i] * slope[i] * (unwarped[i] + _OFFSET)
    for i in range(len(pulls)):
        units[SHARED, i] = pulls[i] * slope[i] * spare[_FACTOR, i]
        shares[i] = units[SHARED, i] / shares[i]
    sharpness = exp(-others[CORNER_WIDTH])
    for k in range(FIRST_MODE, len(units)):
        mode = units[k]
        for i in range(len(pulls)):
            pull, lead = shares[i] * exp(sharpness * mode[i]), mode[i] - mean[i]
            by_corner -= pull * sharpness * lead * lead
            mode[i] = pull * (ONE + sharpness * lead)
    by[CORNER_WIDTH], by[WARP] = by_corner, by_warp / _warp_of(others)


@kernel
def _own_units(units: Singles, k: int, elements: int) -> tuple[Singles, Singles, Singles]:
    first = FIRST_MODE + k
    return units[first], units[first + elements], units[first + 2 * elements]


@kernel
def _elements(units: Singles, others: Singles, values: Singles) -> None:
    """Each m becomes the element's own knee, and each q its factor."""
    square = exp(others[CORNER_WIDTH] + others[CORNER_WIDTH])
    shared, exponent = units[SHARED], units[EXPONENT]
    for k in range(len(values)):
        value, (mode, corner, factor) = values[k], _own_units(units, k, len(values))
        for i in range(len(value)):
            value[i] = shared[i] + mode[i]
        bend(corner, mode, square)
        for i in range(len(value)):
            factor[i] = exp(min(factor[i] + exponent[i], _LARGEST_EXPONENT))
            value[i] = (value[i] + mode[i]) * factor[i]


@kernel
def _pull_elements(
    units: Singles, others: Singles, values: Singles, pulls: Singles, by: Singles
) -> None:
    square, by_corner = exp(others[CORNER_WIDTH] + others[CORNER_WIDTH]), ZERO
    shared, exponent = units[SHARED], units[EXPONENT]
    shared[:], exponent[:] = ZERO, ZERO
    for k in range(len(values)):
        value, pull, (mode, corner, factor) = values[k], pulls[k], _own_units(units, k, len(values))
        for i in range(len(pull)):
            pull[i], factor[i] = pull[i] * factor[i], pull[i] * value[i]
        by_corner += unbend(corner, mode, pull, square)
        for i in range(len(pull)):
            mode[i] = pull[i]
            shared[i] += pull[i]
        for i in range(len(pull)):
            exponent[i] += factor[i]
    by[CORNER_WIDTH] = by_corner


@kernel
def forward(shape: Shape, parameters: Singles, inputs: Singles, work: Singles) -> None:
    """Fill the workspace's values."""
    fill_units(shape, parameters, inputs, work)
    units, others = work[shape.hidden : shape.units], parameters[shape.units * shape.width :]
    values, _ = values_and_pulls(shape, work)
    if shape.outputs == 1:
        _one_number(units, others, work[shape.units :], values[0])
    else:
        _elements(units, others, values[:-1])


@kernel
def backward(
    shape: Shape, parameters: Singles, inputs: Singles, work: Singles, gradient: Singles
) -> None:
    """After `forward`, the gradient of the values' sum, with the workspace's pulls as weights."""
    units, end = work[shape.hidden : shape.units], shape.units * shape.width
    (values, pulls), others, by = values_and_pulls(shape, work), parameters[end:], gradient[end:]
    if shape.outputs == 1:
        _pull_one_number(units, others, work[shape.units :], values[0], pulls[0], by)
    else:
        _pull_elements(units, others, values[:-1], pulls, by)
    pull_through_units(shape, parameters, inputs, work, gradient)


@kernel
def predict(shape: Shape, networks: Singles, blocks: Singles, work: Singles, out: Singles) -> None:
    """Each network's values (networks, outputs + 1, points), for blocks of inputs."""
    values, _ = values_and_pulls(shape, work)
    for block in range(len(blocks)):
        for k in range(len(networks)):
            forward(shape, networks[k], blocks[block], work)
            for output in range(len(values)):
                row, value = out[k, output, block * work.shape[1] :], values[output]
                for i in range(len(value)):
                    row[i] = value[i]
