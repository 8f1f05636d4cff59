"""Draws from the network's posterior, by Langevin dynamics with momentum.

Each parameter's step goes by the recent size of its gradient. The chain runs at half the
posterior's temperature, and no step is rejected, so the draws are approximate. The likeliest
network alone predicts far worse than they do.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from surrel._util.arrays import Singles
from surrel._util.kernel_types import ByReference
from surrel.surrogates.network.layers import (
    BENDS,
    EXPONENT,
    KNEES,
    ONE,
    PULL,
    UNITS,
    VALUE,
    ZERO,
    backward,
    exp,
    forward,
    kernel,
    width_for,
    workspace,
)
from surrel.surrogates.network.prior import LAYERS, Prior

_STEP, _MOMENTUM_KEPT, _TEMPERATURE = np.float32(0.12), np.float32(0.997), 0.5
_KICK = np.float32(np.sqrt(12.0 * _TEMPERATURE * (1.0 - _MOMENTUM_KEPT**2)) / 2**32)
_SIZE_MEMORY = 200  # steps
# These bounds are in standard deviations, and keep a chain that strays from overflowing.
_FARTHEST, _FASTEST, _HUGE = np.float32(4.0), np.float32(3.0), np.float32(1e8)
_FIRST_SPREAD = 0.5
# The noise is at least the first number, since a closer fit would freeze the chain. A new chain
# begins with the second, which falls to the first over half of its steps.
_LEAST_NOISE, _FIRST_NOISE = 0.02, 0.12
_GOLDEN, _MIX_1, _MIX_2 = np.uint32(0x9E3779B9), np.uint32(0x7FEB352D), np.uint32(0x846CA68B)


class Rows(NamedTuple):
    """The runs, padded with some of no weight."""

    inputs: Singles
    y: Singles
    weight: Singles


@ByReference.register
class _State(NamedTuple):
    """Each but `work` has an entry for every number of the prior."""

    work: Singles
    mean: Singles
    spread: Singles
    position: Singles  # in standard deviations of the prior
    momentum: Singles
    squares: Singles  # of recent gradients
    values: Singles
    gradient: Singles
    network: Singles  # its parameters come first
    scales: Singles


class Chain:
    def __init__(self, prior: Prior, inputs: int, rng: np.random.Generator) -> None:
        self._prior, self._inputs, self._rng, self._age = prior, inputs, rng, 0
        self._vectors = np.zeros((7, len(prior.mean)), np.float32)
        self._vectors[0] = _FIRST_SPREAD * rng.standard_normal(len(prior.mean))

    def advance(self, rows: Rows, steps: int) -> Singles:
        """The network's parameters after so many more steps."""
        state = _State(workspace(self._inputs, len(rows.y)), *self._prior, *self._vectors)
        heat = np.maximum(1.0 - 2.0 * np.arange(steps) / steps, 0.0) * (self._age == 0)
        floors = (_LEAST_NOISE * (_FIRST_NOISE / _LEAST_NOISE) ** heat).astype(np.float32)
        seeds = self._rng.integers(2**32, size=steps, dtype=np.uint32)
        width = width_for(self._inputs)
        _run(state, *rows, width, floors, seeds, self._age)
        self._age += steps
        return state.network[: UNITS * width + BENDS + self._inputs].copy()


@kernel
def _layer(unit: int) -> int:
    return 0 if unit < KNEES else 1 if unit == EXPONENT else 2


@kernel
def _assemble(state: _State, width: int, parameters: int) -> None:
    """The network at the chain's position."""
    values, network, scales, size = state.values, state.network, state.scales, UNITS * width
    mean, spread, position = state.mean, state.spread, state.position
    for i in range(len(values)):
        values[i] = network[i] = mean[i] + spread[i] * position[i]
    for unit in range(UNITS):
        own, row = values[parameters + unit * width :], scales[unit * width :]
        shared = values[parameters + size + _layer(unit) * width :]
        whole = values[len(values) - 1 - LAYERS + _layer(unit)]
        for j in range(width):
            row[j] = own[j] + shared[j] + whole
    for i in range(size):
        scales[i] = exp(scales[i])
        network[i] *= scales[i]


@kernel
def _through_scales(state: _State, width: int, parameters: int) -> None:
    """From the gradient by the weights, that by their unscaled values and by their scales."""
    gradient, network, scales, size = state.gradient, state.network, state.scales, UNITS * width
    by_own, by_shared = gradient[parameters:], gradient[parameters + size :]
    for i in range(size):
        by_own[i] = gradient[i] * network[i]
        gradient[i] *= scales[i]
    for unit in range(UNITS):
        own, shared, total = by_own[unit * width :], by_shared[_layer(unit) * width :], ZERO
        for j in range(width):
            shared[j] += own[j]
            total += own[j]
        by_shared[LAYERS * width + _layer(unit)] += total


@kernel
def _misfit_gradient(
    state: _State, inputs: Singles, y: Singles, weight: Singles, width: int, floor: np.float32
) -> None:
    """A miss r costs sqrt(1 + r^2). With a heavier tail, a flat fit could ignore the far runs."""
    parameters, work = UNITS * width + BENDS + len(inputs) // 2, state.work
    _assemble(state, width, parameters)
    forward(state.network, inputs, work)
    noise = exp(state.values[-1])
    precision, by_noise, values, pulls = ONE / (floor + noise), ZERO, work[VALUE], work[PULL]
    for i in range(len(y)):
        miss = (values[i] - y[i]) * weight[i] * precision
        slope = miss / np.sqrt(ONE + miss * miss)
        pulls[i] = slope * weight[i] * precision
        by_noise += (ONE if weight[i] > ZERO else ZERO) - slope * miss
    state.gradient[:] = ZERO
    backward(state.network, inputs, work, state.gradient)
    _through_scales(state, width, parameters)
    state.gradient[-1] = by_noise * noise * precision


@kernel
def _move(state: _State, seed: np.uint32, update: np.float32) -> None:
    """The random kicks are uniform, which does as well as normal ones over so many steps."""
    gradient, spread, squares = state.gradient, state.spread, state.squares
    position, momentum = state.position, state.momentum
    for i in range(len(position)):
        gradient[i] = min(max(gradient[i] * spread[i] + position[i], -_HUGE), _HUGE)
    for i in range(len(position)):
        squares[i] += update * (gradient[i] * gradient[i] - squares[i])
    for i in range(len(position)):
        word = np.uint32(np.uint32(i) * _GOLDEN + seed)
        word = np.uint32(np.uint32(word ^ (word >> 16)) * _MIX_1)
        word = np.uint32(np.uint32(word ^ (word >> 15)) * _MIX_2)
        step, kick = _STEP / np.sqrt(squares[i] + ONE), _KICK * np.float32(np.int32(word))
        speed = _MOMENTUM_KEPT * momentum[i] - step * gradient[i] + kick
        momentum[i] = speed = min(max(speed, -_FASTEST), _FASTEST)
        position[i] = min(max(position[i] + step * speed, -_FARTHEST), _FARTHEST)


@kernel
def _run(
    state: _State,
    inputs: Singles,
    y: Singles,
    weight: Singles,
    width: int,
    floors: Singles,
    seeds: NDArray[np.uint32],
    age: int,
) -> None:
    for step in range(len(floors)):
        _misfit_gradient(state, inputs, y, weight, width, floors[step])
        _move(state, seeds[step], np.float32(1.0 / min(age + step + 1, _SIZE_MEMORY)))
