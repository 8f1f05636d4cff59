"""Kriging of the elements of one array that can govern, on a shared kernel and on its rivals."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Floats, Ints
from surrel.surrogates.kriging.averaged import Kriged, Retries, averaged
from surrel.surrogates.kriging.columns import Columns
from surrel.surrogates.kriging.curved import LEAST_COLUMNS, CurvedColumns
from surrel.surrogates.kriging.factored import CommonFactor
from surrel.surrogates.kriging.tuning import Tuner, Tuning
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

# So many elements may get a kernel of their own, if each has this share of the say.
_MOST_OWN, _LEAST_SAY = 6, 0.03
# That needs so many runs for each variable, and so many more.
_RUNS_PER_VARIABLE, _SPARE_RUNS = 2, 8
# Left-out errors are too low by these multiples of the variables over the runs.
_OPTIMISM_OF_OWN, _OPTIMISM_OF_FACTOR = 2.0, 0.5
# An element's error counts by this share in a run that it is far from governing.
_FAR_FROM_GOVERNING = 0.2
_FACTOR = -1  # its place among the rivals, where each other has its element's position


class Chosen(NamedTuple):
    """The elements to predict."""

    positions: Ints
    y: Floats  # (runs, k)
    say: Floats  # how much each matters
    governing: Floats  # (runs, k): each one's share in governing each run


class ArrayKriging:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._factor = inputs, CommonFactor()
        self._tuners = defaultdict[int, Tuner](partial(Tuner, inputs))
        self._retries = Retries()

    def fit(
        self, shared: Tuning, observations: Observations, leading: Floats, chosen: Chosen
    ) -> Kriged:
        """`shared` was tuned on the values of the `leading` elements."""
        (positions, y, say, governing), weight = chosen, observations.weight[:, None]
        kriged: Kriged = (
            CurvedColumns(shared, y, weight * governing)
            if y.shape[1] >= LEAST_COLUMNS
            else Columns(shared, y)
        )
        weights = weight * (_FAR_FROM_GOVERNING + (1.0 - _FAR_FROM_GOVERNING) * governing)
        (n, k), d = y.shape, self._inputs.dimension

        def with_rival(place: int, rival: Kriged, columns: Ints, optimism: float) -> Kriged:
            both = averaged(kriged, rival, columns, weights, 1.0 + optimism * d / n)
            if both is kriged:
                self._retries.postpone(place, n)
            return both

        changes_sign = (leading.min(axis=0) < 0.0) & (leading.max(axis=0) > 0.0)
        if changes_sign.any() and self._retries.is_due(_FACTOR, n):
            factored = self._factor.fit(shared, observations, leading, y)
            kriged = with_rival(_FACTOR, factored, np.arange(k), _OPTIMISM_OF_FACTOR)
        if n < _RUNS_PER_VARIABLE * d + _SPARE_RUNS:
            return kriged
        # A member with a flaw or a strength of its own bends in an input that no other one uses.
        for j in np.argsort(-say, kind="stable")[:_MOST_OWN].tolist():
            place = int(positions[j])
            if say[j] >= _LEAST_SAY * say.sum() and self._retries.is_due(place, n):
                own = y[:, [j]]
                alone = Columns(self._tuners[place].tune(observations, own), own)
                kriged = with_rival(place, alone, np.array([j]), _OPTIMISM_OF_OWN)
        return kriged
