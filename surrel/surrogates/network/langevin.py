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
from surrel.surrogates.network.activations import ONE, ZERO, exp
from surrel.surrogates.network.outputs import backward, forward
from surrel.surrogates.network.prior import Prior, layer_of, sections
from surrel.surrogates.network.shape import Shape, kernel, values_and_pulls

_STEP, _MOMENTUM_KEPT, _TEMPERATURE = np.float32(0.17), np.float32(0.999), 0.5
_KICK = np.float32(np.sqrt(12.0 * _TEMPERATURE * (1.0 - _MOMENTUM_KEPT**2)) / 2**32)
_SIZE_MEMORY = 200  # steps
# These bounds are in standard deviations, and keep a chain that strays from overflowing.
_FARTHEST, _FASTEST, _HUGE = np.float32(4.0), np.float32(3.0), np.float32(1e8)
_FIRST_SPREAD = 0.5
# A new chain's least noise falls from this to the prior's, over this share of its steps.
_FIRST_NOISE, _COOLING = 0.12, 0.9
# The boundary of collapse is blurred by the least noise plus `_BLUR`, over `_SHARPNESS`. A run that
# lies `_STRAY` such widths on its wrong side pulls half as hard, since a solver can fail by chance.
_BLUR, _SHARPNESS, _STRAY = np.float32(0.02), np.float32(2.5), np.float32(10.0)
_GOLDEN, _MIX_1, _MIX_2 = np.uint32(0x9E3779B9), np.uint32(0x7FEB352D), np.uint32(0x846CA68B)


class Rows(NamedTuple):
    """The runs, padded with some of no weight."""

    inputs: Singles
    y: Singles  # (outputs + 1, runs); the last row is 1 if the structure stood, and -1 if not
    weight: Singles  # (outputs, runs)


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
    def __init__(self, prior: Prior, rng: np.random.Generator) -> None:
        self._prior, self._rng, self._age = prior, rng, 0
        self._vectors = np.zeros((7, len(prior.mean)), np.float32)
        self._vectors[0] = _FIRST_SPREAD * rng.standard_normal(len(prior.mean))

    def advance(self, rows: Rows, steps: int) -> Singles:
        """The network's parameters after so many more steps."""
        shape, mean, spread, least = self._prior
        state = _State(shape.workspace(rows.y.shape[1]), mean, spread, *self._vectors)
        heat = np.maximum(1.0 - np.arange(steps) / (_COOLING * steps), 0.0) * (self._age == 0)
        floors = (least * (_FIRST_NOISE / least) ** heat).astype(np.float32)
        seeds = self._rng.integers(2**32, size=steps, dtype=np.uint32)
        _run(shape, state, *rows, floors, seeds, self._age)
        self._age += steps
        return state.network[: shape.parameters].copy()


@kernel
def _assemble(shape: Shape, state: _State) -> None:
    """The network at the chain's position."""
    values, network, scales, width = state.values, state.network, state.scales, shape.width
    mean, spread, position = state.mean, state.spread, state.position
    for i in range(len(values)):
        values[i] = network[i] = mean[i] + spread[i] * position[i]
    of_weights, of_features, of_layers, _ = sections(shape, values)
    for unit in range(shape.units):
        layer, own, row = layer_of(shape, unit), of_weights[unit * width :], scales[unit * width :]
        shared, whole = of_features[layer * width :], of_layers[layer]
        for j in range(width):
            row[j] = own[j] + shared[j] + whole
        row[0] = ZERO  # a constant has no scale
    for i in range(len(of_weights)):
        scales[i] = exp(scales[i])
        network[i] *= scales[i]


@kernel
def _through_scales(shape: Shape, state: _State) -> None:
    """From the gradient by the weights, that by their unscaled values and by their scales."""
    gradient, network, scales, width = state.gradient, state.network, state.scales, shape.width
    by_own, by_feature, by_layer, _ = sections(shape, gradient)
    for i in range(len(by_own)):
        by_own[i] = gradient[i] * network[i]
        gradient[i] *= scales[i]
    for unit in range(shape.units):
        layer = layer_of(shape, unit)
        own, shared, total = by_own[unit * width :], by_feature[layer * width :], ZERO
        for j in range(width):
            shared[j] += own[j]
            total += own[j]
        by_layer[layer] += total - own[0]


@kernel
def _pull_margins(margins: Singles, stood: Singles, sharpness: np.float32, pulls: Singles) -> None:
    """A collapse says only that the margin is negative, and any other run that it is positive."""
    for i in range(len(pulls)):
        miss = -stood[i] * margins[i] * sharpness
        pulls[i] = -stood[i] * sharpness / ((ONE + exp(-miss)) * (ONE + max(miss, ZERO) / _STRAY))


@kernel
def _misfit_gradient(
    shape: Shape, state: _State, inputs: Singles, y: Singles, weight: Singles, floor: np.float32
) -> None:
    """A miss r costs sqrt(1 + r^2). With a heavier tail, a flat fit could ignore the far runs."""
    _assemble(shape, state)
    forward(shape, state.network, inputs, state.work)
    state.gradient[:] = ZERO
    values, pulls = values_and_pulls(shape, state.work)
    noises, by_noises = sections(shape, state.values)[3], sections(shape, state.gradient)[3]
    for k in range(shape.outputs):
        noise = exp(noises[0] + noises[1 + k])
        precision, by_noise = ONE / (floor + noise), ZERO
        value, pull, true, say = values[k], pulls[k], y[k], weight[k]
        for i in range(len(true)):
            miss = (value[i] - true[i]) * say[i] * precision
            slope = miss / np.sqrt(ONE + miss * miss)
            pull[i] = slope * say[i] * precision
            by_noise += (ONE if say[i] > ZERO else ZERO) - slope * miss
        by_noises[1 + k] = by_noise * noise * precision
        by_noises[0] += by_noises[1 + k]
    if shape.limits:
        _pull_margins(values[-1], y[-1], _SHARPNESS / (floor + _BLUR), pulls[-1])
    backward(shape, state.network, inputs, state.work, state.gradient)
    _through_scales(shape, state)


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
    shape: Shape,
    state: _State,
    inputs: Singles,
    y: Singles,
    weight: Singles,
    floors: Singles,
    seeds: NDArray[np.uint32],
    age: int,
) -> None:
    for step in range(len(floors)):
        _misfit_gradient(shape, state, inputs, y, weight, floors[step])
        _move(state, seeds[step], np.float32(1.0 / min(age + step + 1, _SIZE_MEMORY)))
