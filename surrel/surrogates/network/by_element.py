"""An array's leading elements from one network, where that predicts better than kriging.

A member that yields sheds its load to the others, so all of them bend at the same knee. Together
they show where that knee lies, from far fewer runs than one of them would need.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surrel._util.arrays import Floats, Ints
from surrel.surrogates.kriging.averaged import share_by_errors
from surrel.surrogates.kriging.trend_process import DRAW_SCALE
from surrel.surrogates.network.ensemble import CHAINS, Draws, Ensemble, Target, consensus
from surrel.surrogates.network.layers import Shape
from surrel.surrogates.network.prior import OF_ELEMENTS
from surrel.surrogates.protocol import Observations, OfElements
from surrel.variables.inputs import Inputs

_KNEES, _MOST_ELEMENTS = 16, 14
_WEIGHT_POWER = 0.2
# An element within the first share of its spread of the highest nearly governs a run. Otherwise
# it has the second share of the run's weight in the fit, and the third in judging the fits.
_NEARLY, _FAR_IN_FIT, _FAR_IN_ERRORS = 0.5, 0.5, 0.05
# An element's unit is at least this share of the largest.
_LEAST_UNIT = 0.3
# Each new run leaves this share of the earlier errors' say. Until there are the second number of
# them, the network's share lies nearer to the first share than to theirs.
_MEMORY, _FEW, _FIRST_SHARE = 0.95, 2.0, 0.5


@dataclass(frozen=True, eq=False)
class Shared:
    """The `other` surrogate of the elements at `positions`, with a share of the network."""

    other: OfElements
    draws: Draws
    positions: Ints
    share: float

    @cached_property
    def _columns(self) -> Ints:
        learnt = np.concatenate([target.columns for target in self.draws.targets])
        return np.flatnonzero(np.isin(self.positions, learnt))

    @cached_property
    def _places(self) -> list[tuple[Ints, ...]]:
        """For each chain, which of those columns it has, and at which of its outputs."""
        wanted = self.positions[self._columns, None]
        return [tuple(np.nonzero(wanted == target.columns)) for target in self.draws.targets]

    def predict(self, x: Floats, members: bool) -> Floats:
        values = self.other.predict(x, members)
        others = values[..., self._columns]
        # The other surrogate stands in for a chain that began before an element came to matter.
        chains = np.repeat(others[:1].swapaxes(1, 2), CHAINS, axis=0)
        for chain, outputs, target, (rows, own) in zip(
            chains, self.draws(x), self.draws.targets, self._places, strict=True
        ):
            chain[rows] = outputs[own] * target.units[own, None]
        drawn = consensus(chains, members).swapaxes(1, 2)
        drawn[1:] = drawn[0] + DRAW_SCALE * (drawn[1:] - drawn[0])
        values[..., self._columns] = others + self.share * (drawn - others)
        return values


class ElementNetwork:
    def __init__(self, inputs: Inputs, rng: np.random.Generator, threads: int) -> None:
        self._ensemble, self._d = Ensemble(inputs, OF_ELEMENTS, rng, threads), inputs.dimension
        self._last: tuple[Shared, int] | None = None  # with the number of runs that it saw
        self._errors = np.zeros((3, 0))  # its own, the other surrogate's, and their weights
        self._judged = 0

    def blended(
        self,
        other: OfElements,
        observations: Observations,
        y: Floats,
        demands: Floats,
        positions: Ints,
    ) -> OfElements:
        """`other` predicts the columns of y at `positions`. The highest of `demands` governs."""
        if not (self._last or observations.is_hard):
            return other
        weight, highest = observations.weight[:, None], demands.max(axis=1, keepdims=True)

        def is_near(columns: Ints) -> Floats:
            own = demands[:, columns]
            return np.asarray(own >= highest - _NEARLY * own.std(axis=0), float)

        def table(columns: Ints) -> tuple[Floats, Floats]:
            return y[:, columns], weight**_WEIGHT_POWER * np.maximum(is_near(columns), _FAR_IN_FIT)

        if self._last:
            last, seen = self._last
            says = weight * np.maximum(is_near(last.positions), _FAR_IN_ERRORS)
            self._judge(last, observations.x[seen:], y[seen:, last.positions], says[seen:])
        ranks = np.lexsort(
            (-demands[:, positions].max(axis=0), -(weight.T @ is_near(positions))[0])
        )
        target, share = _target(y, positions[ranks[:_MOST_ELEMENTS]]), self._share()
        shape = Shape.of(self._d, _KNEES, min(y.shape[1], _MOST_ELEMENTS), by_element=True)
        given = replace(observations, influence=share * observations.influence)
        shared = Shared(other, self._ensemble.fit(given, shape, table, target), positions, share)
        self._last = shared, len(y)
        return shared if share else other

    def _judge(self, last: Shared, x: Floats, y: Floats, says: Floats) -> None:
        if not len(x):
            return
        own, other = (
            part.predict(x, False)[0] - y for part in (replace(last, share=1.0), last.other)
        )
        says = says * (own != other) / says.sum(axis=1, keepdims=True) ** 0.5
        self._errors[2] *= _MEMORY ** len(x)
        self._errors = np.hstack([self._errors, np.reshape([own, other, says], (3, -1))])
        self._judged += len(x)

    def _share(self) -> float:
        if not self._errors[2].any():
            return _FIRST_SHARE
        share = share_by_errors(self._errors[0], self._errors[1], self._errors[2], 1.0)
        trust = self._judged / (self._judged + _FEW)
        return share and _FIRST_SHARE + trust * (share - _FIRST_SHARE)


def _target(y: Floats, columns: Ints) -> Target:
    """An element keeps its zero, and one whose median is negative is mirrored."""
    low, median, high = np.quantile(y[:, columns], [0.05, 0.5, 0.95], axis=0)
    spreads = np.maximum((high - low) / 3.3, 1e-3 * np.abs(median))
    spreads = np.maximum(spreads, _LEAST_UNIT * spreads.max() or 1.0)
    return Target(columns, 0.0, np.where(median < 0.0, -spreads, spreads), np.abs(median) / spreads)
