"""The network's share in an array's elements, by how well it has predicted new runs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surrel._util.arrays import Floats, Ints
from surrel.surrogates.kriging.averaged import error_cap
from surrel.surrogates.kriging.trend_process import DRAW_SCALE, FOLDS
from surrel.surrogates.network.ensemble import Draws, consensus
from surrel.surrogates.network.responses import Outputs, nearly_governs
from surrel.surrogates.protocol import Observations, OfElements

# An element's error counts by this share in a run that it is far from governing.
_FAR_FROM_GOVERNING = 0.02
# Each new run leaves this share of the earlier ones' say.
_MEMORY = 0.95
# The first share counts as so many runs. A share below the least is dropped.
_FIRST_SHARE, _FIRST_RUNS, _LEAST_SHARE = 0.5, 2.0, 0.15


@dataclass(frozen=True, eq=False)
class _Mixed:
    """The `other` surrogate of some elements, with a `share` of the network's `columns`."""

    other: OfElements
    draws: Draws
    inputs: Ints
    columns: Ints
    share: float

    @cached_property
    def _learnt(self) -> Ints:
        drawn = np.concatenate([target.columns for target in self.draws.targets])
        return np.flatnonzero(np.isin(self.columns, drawn))

    @cached_property
    def _places(self) -> list[tuple[Ints, ...]]:
        """For each chain, which of those it has, and at which of its outputs."""
        wanted = self.columns[self._learnt, None]
        return [np.nonzero(wanted == target.columns) for target in self.draws.targets]

    def predict(self, x: Floats, members: bool) -> Floats:
        values = self.other.predict(x, members)
        others = values[..., self._learnt]
        # The other surrogate stands in for a chain that began before an element came to matter.
        chains = np.repeat(others[:1].swapaxes(1, 2), FOLDS, axis=0)
        for chain, outputs, target, (rows, own) in zip(
            chains, self.draws(x[:, self.inputs]), self.draws.targets, self._places, strict=True
        ):
            chain[rows] = target.physical(outputs, own)
        drawn = consensus(chains, members).swapaxes(1, 2)
        drawn[1:] = drawn[0] + DRAW_SCALE * (drawn[1:] - drawn[0])
        values[..., self._learnt] = others + self.share * (drawn - others)
        return values


class NetworkShare:
    def __init__(self, outputs: Outputs, operand: str) -> None:
        self._outputs, self._operand = outputs, operand
        self._last: tuple[_Mixed, Ints, int] | None = None  # with its positions, and its runs
        # Of each element in each new run: the share that would have been exact, how far the two
        # surrogates lay apart, and its weight
        self._record, self._runs = np.zeros((3, 0)), 0

    def mixed(
        self, other: OfElements, observations: Observations, demands: Floats, positions: Ints
    ) -> OfElements:
        """`other` predicts the operand at these `positions`. The highest of `demands` governs."""
        network, y = self._outputs.network, observations.operands[self._operand]
        if network.draws is None:
            return other
        if self._last and len(y) > self._last[2]:
            last, before, seen = self._last
            says = np.maximum(nearly_governs(demands, before), _FAR_FROM_GOVERNING)
            says *= observations.weight[:, None] / says.sum(axis=1, keepdims=True)
            self._note(last, observations.x[seen:], y[seen:, before], says[seen:])
        share = self._share()
        columns = positions + self._outputs.first_column(
            self._operand, share * observations.influence
        )
        mixed = _Mixed(other, network.draws, self._outputs.inputs, columns, share)
        self._last = mixed, positions, len(y)
        return mixed if share else other

    def _note(self, last: _Mixed, x: Floats, y: Floats, says: Floats) -> None:
        other = last.other.predict(x, False)[0]
        apart = replace(last, share=1.0).predict(x, False)[0] - other
        differ = np.isfinite(apart) & (apart != 0.0)
        self._record[2] *= _MEMORY ** len(x)
        new = (y - other)[differ] / apart[differ], np.abs(apart[differ]), says[differ]
        self._record, self._runs = np.hstack([self._record, new]), self._runs + len(x)

    def _share(self) -> float:
        """The weighted median has the least absolute errors."""
        exact, apart, weight = self._record
        if not weight.any():
            return _FIRST_SHARE
        weight = weight * np.minimum(apart / error_cap(apart, weight), 1.0)
        best = np.quantile(np.clip(exact, 0.0, 1.0), 0.5, weights=weight, method="inverted_cdf")
        share = float(np.average([best, _FIRST_SHARE], weights=[self._runs, _FIRST_RUNS]))
        return share if share > _LEAST_SHARE else 0.0
