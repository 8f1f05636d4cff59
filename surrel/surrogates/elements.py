"""Predict the min or max of an array from its elements, each of which is smooth where that is not.

All elements share one kernel, so a prediction of any of them is one weighted sum of the runs. That
finds the few elements that can govern. Only those are predicted in the sampling, and each of them
also by an envelope, and perhaps a kernel, of its own. In a hard analysis the network joins them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel._util.arrays import Floats, Ints, golden_sequence
from surrel.formula.fields import Fields
from surrel.models.arrays import Reducer
from surrel.surrogates.envelope.columns import ColumnEnvelopes
from surrel.surrogates.kriging.by_element import ArrayKriging, Chosen
from surrel.surrogates.kriging.columns import Columns
from surrel.surrogates.kriging.plateaus import Plateaus
from surrel.surrogates.kriging.trend_process import FOLDS, JACKKNIFE_WEIGHTS
from surrel.surrogates.kriging.tuning import Tuner
from surrel.surrogates.network.by_element import NetworkShare
from surrel.surrogates.network.responses import Block, Outputs, nearly_governs
from surrel.surrogates.protocol import Observations, OfElements
from surrel.surrogates.scaling import Standardiser
from surrel.variables.inputs import Inputs

_MOST_PREDICTED, _MOST_TUNED_ON, _WATCHED, _RUNNERS_UP = 64, 12, 6, 12
_PROBES, _REACH = 160, 4.0
_NUMBERS_AT_ONCE = 500_000
_NEARLY = 0.3  # an element within this share of its spread of the highest nearly governs


@dataclass(frozen=True, eq=False)
class FittedElements:
    reducer: Reducer
    names: Sequence[str]
    constants: Mapping[str, float]
    operands: Mapping[str, OfElements]
    known_fields: Fields  # these follow from x exactly, and are not learnt
    elements: Ints  # the positions of those that it predicts

    member_weights = JACKKNIFE_WEIGHTS
    symbolic = None

    def demands(self, x: Floats, members: bool = False) -> Floats:
        """The argument at each element, with the sign that makes the largest govern."""
        values: dict[str, Any] = {n: part.predict(x, members) for n, part in self.operands.items()}
        values |= {**self.constants, **dict(zip(self.names, x.T[:, :, None], strict=True))}
        columns = dict(zip(self.names, x.T, strict=True))
        values |= {n: field.at(columns, self.elements) for n, field in self.known_fields.items()}
        shape = 1 + FOLDS * members, len(x), len(self.elements)
        argument = np.broadcast_to(self.reducer.argument(values), shape)
        return argument if self.reducer.take == "max" else -argument

    def _reduced(self, x: Floats, members: bool) -> Floats:
        values = np.empty((1 + FOLDS * members, len(x)))
        step = max(_NUMBERS_AT_ONCE // (4 * len(values) * len(self.elements)), 1)
        for start in range(0, len(x), step):
            rows = slice(start, start + step)
            values[:, rows] = np.fmax.reduce(self.demands(x[rows], members), axis=-1)
        values = np.nan_to_num(values, nan=1e100, posinf=1e100, neginf=-1e100)
        return values if self.reducer.take == "max" else -values

    def mean_prediction(self, x: Floats) -> Floats:
        return self._reduced(x, False)[0]

    def fields(self, x: Floats) -> Floats:
        return self._reduced(x, True)

    def governing(self, x: Floats) -> Ints:
        return self.elements[self.demands(x)[0].argmax(axis=-1)]


@dataclass(frozen=True, eq=False)
class _Clipped:
    smooth: OfElements
    plateaus: Plateaus

    def predict(self, x: Floats, members: bool) -> Floats:
        return self.plateaus.clipped(self.smooth.predict(x, members))


class Elements:
    def __init__(
        self,
        inputs: Inputs,
        reducer: Reducer,
        fields: Fields,
        envelopes: Callable[[], ColumnEnvelopes] | None = None,
        outputs: Outputs | None = None,
    ) -> None:
        self._inputs, self._reducer = inputs, reducer
        self._fields = {name: f for name, f in fields.items() if name in reducer.argument.names}
        learnt = sorted(reducer.argument.names - {*inputs.names, *inputs.constants, *fields})
        self._tuners = {name: Tuner(inputs) for name in learnt}
        self._krigings = {name: ArrayKriging(inputs) for name in learnt}
        self._envelopes = {name: envelopes() for name in learnt} if envelopes else {}
        self._shares = {name: NetworkShare(outputs, name) for name in learnt} if outputs else {}
        if outputs:
            outputs.learn(self._blocks)

    def _blocks(self, observations: Observations) -> dict[str, Block]:
        """The arrays that the network is to learn."""
        demands, weight = self._demands_in_runs(observations), observations.weight
        arrays = {name: observations.operands[name] for name in self._shares}
        return {name: Block(y, weight, demands) for name, y in arrays.items() if y.shape[1] > 1}

    def fit(self, observations: Observations) -> FittedElements:
        operands = {name: observations.operands[name] for name in self._tuners}
        length = max(observations.operands[name].shape[1] for name in (*operands, *self._fields))
        at_runs = self._demands_in_runs(observations)
        governed, peaks = at_runs.argmax(axis=1), at_runs.max(axis=0)
        say = np.bincount(governed, observations.weight, length).astype(float)
        leading = _largest(say, _MOST_TUNED_ON)
        z = Standardiser.of(self._inputs)(observations.x)
        tuned_on = {name: _continued(z, _at(y, leading))[0] for name, y in operands.items()}
        tunings = {name: self._tuners[name].tune(observations, y) for name, y in tuned_on.items()}

        def part(name: str, elements: Ints, blend: bool) -> OfElements:
            if not blend:
                return Columns(tunings[name], _at(operands[name], elements))
            y, plateaus = _continued(z, _at(operands[name], elements))
            smooth: OfElements
            if operands[name].shape[1] == 1:
                smooth = Columns(tunings[name], y)
            else:
                chosen = Chosen(elements, y, say[elements], _governing_shares(at_runs[:, elements]))
                smooth = kriged = self._krigings[name].fit(
                    tunings[name], observations, tuned_on[name], chosen
                )
                if envelopes := self._envelopes.get(name):
                    smooth = envelopes.blended(kriged, observations, y, elements, say[elements])
            clipped = _Clipped(smooth, plateaus) if plateaus else smooth
            if operands[name].shape[1] > 1 and (share := self._shares.get(name)):
                return share.mixed(clipped, observations, at_runs, elements)
            return clipped

        def fitted(elements: Ints, blend: bool = False) -> FittedElements:
            inputs, parts = self._inputs, {name: part(name, elements, blend) for name in operands}
            return FittedElements(
                self._reducer, inputs.names, inputs.constants, parts, self._fields, elements
            )

        # Each element is tried at points of the limit state, and a step along each axis of u.
        d, probes = self._inputs.dimension, observations.probes[:_PROBES]
        x = np.vstack([self._inputs.to_physical(np.eye(d + 1, d, -1)), probes])
        highest, winners, reach = np.full(len(probes), -np.inf), np.zeros(len(probes), int), []
        for block in np.array_split(np.arange(length), -(-length * len(x) // _NUMBERS_AT_ONCE)):
            demands = np.nan_to_num(fitted(block).demands(x)[0], nan=-1e100)
            slopes = np.linalg.norm(demands[1 : d + 1] - demands[0], axis=0)
            reach.append(demands[0] + _REACH * slopes)
            demands = demands[d + 1 :]
            higher = demands.max(axis=1) > highest
            highest[higher] = demands.max(axis=1)[higher]
            winners[higher] = block[demands.argmax(axis=1)[higher]]
        say += np.bincount(winners, minlength=length)
        # These may govern in a failure region that no run or sample has reached.
        say[np.argsort(-np.concatenate(reach), kind="stable")[:_WATCHED]] += 1.0
        # A magnitude is flat about its zero, so its slopes there hide what the runs have shown.
        say[np.argsort(np.where(say > 0.0, np.inf, -peaks), kind="stable")[:_RUNNERS_UP]] += 1.0
        return fitted(np.sort(_largest(say, _MOST_PREDICTED)), blend=True)

    def _demands_in_runs(self, observations: Observations) -> Floats:
        demands = np.atleast_2d(self._reducer.argument(observations.operands))
        return demands if self._reducer.take == "max" else -demands


def _continued(z: Floats, y: Floats) -> tuple[Floats, Plateaus | None]:
    plateaus = Plateaus.of(y)
    return plateaus.continued(z, y) if plateaus else y, plateaus


def _governing_shares(demands: Floats) -> Floats:
    """Each run is shared equally among the elements that govern it, or nearly."""
    near = nearly_governs(demands, within=_NEARLY)
    return np.asarray(near / np.maximum(near.sum(axis=1, keepdims=True), 1))


def _largest(scores: Floats, count: int) -> Ints:
    """Equal scores are thinned evenly, since neighbours in an array are usually alike."""
    positive = np.flatnonzero(scores > 0.0)
    spread = golden_sequence(len(positive))
    return positive[np.lexsort((spread, -scores[positive]))[:count]]


def _at(values: Floats, elements: Ints) -> Floats:
    """A response of one element stands for all of them."""
    return values[:, elements] if values.shape[1] > 1 else values
