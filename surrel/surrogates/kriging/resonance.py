"""Kriging of a response with a resonance, once the dynamic amplification is divided out."""

from dataclasses import dataclass, replace

import numpy as np

from surrel._util.arrays import Floats
from surrel.surrogates.kriging.amplification import Amplification, Found, Search
from surrel.surrogates.kriging.columns import Columns
from surrel.surrogates.kriging.scales import Scale
from surrel.surrogates.kriging.trend_process import DRAW_SCALE, FOLDS, JACKKNIFE_WEIGHTS
from surrel.surrogates.kriging.tuning import Tuner, Tuning
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

MOST_VARIABLES = 30
_SPARE_RUNS = 4  # beyond the variables, since a power law passes through fewer
# A resonance must raise the log evidence by this, and log A depart by this from a power law.
_LEAST_GAIN, _LEAST_BEND = 8.0, 0.1
_RUNS_BEYOND = 2  # must stand on each side of it, once any run has collapsed
# A search has so many fresh starts. Unless it comes within this of plain kriging's log evidence,
# the next waits until the runs have grown by this factor.
_STARTS, _PROMISING, _GROWTH = 6, 15.0, 1.1


@dataclass(frozen=True, eq=False)
class Resonant:
    """Each member is a jackknife refit, with its own draw of the amplification."""

    amplification: Amplification
    parameters: Floats  # (1 + members, parameters)
    scale: Scale  # of the response over its amplification
    mean: Columns
    members: Columns

    member_weights = JACKKNIFE_WEIGHTS
    symbolic = None

    def _predicted(self, x: Floats, columns: Columns) -> Floats:
        rest = self.scale.backward(columns.predict(x, False)[0])
        return np.asarray(
            rest * _factors(self.amplification, self.parameters[: rest.shape[1]], x)
        ).T

    def mean_prediction(self, x: Floats) -> Floats:
        return self._predicted(x, self.mean)[0] if len(x) else np.zeros(0)

    def fields(self, x: Floats) -> Floats:
        return np.vstack([self.mean_prediction(x), self._predicted(x, self.members)[1:]])


def _factors(amplification: Amplification, parameters: Floats, x: Floats) -> Floats:
    z = amplification.logs(x)
    return np.exp(np.column_stack([amplification.log_factor(row, z) for row in parameters]))


class Resonance:
    def __init__(self, inputs: Inputs, rng: np.random.Generator) -> None:
        self._amplification, self._tuner, self._rng = Amplification(inputs), Tuner(inputs), rng
        self._found: Found | None = None
        self._search_at = 0.0

    def fit(self, observations: Observations, plain: Tuning) -> Resonant | None:
        """None, unless it explains the runs clearly better than `plain` kriging does."""
        x, y = observations.x, observations.y
        if len(y) < max(self._search_at, x.shape[1] + _SPARE_RUNS) or y.min() <= 0.0:
            return None
        self._search_at = _GROWTH * len(y)
        found = self._searched(observations)
        linear = np.column_stack([np.ones(len(x)), self._amplification.logs(x)])
        logs = self._amplification.log_factor(found.parameters, linear[:, 1:])
        bend = logs - linear @ np.linalg.lstsq(linear, logs, rcond=None)[0]
        if not (found.gain > 0.0 and np.ptp(bend) > _LEAST_BEND):
            return None
        # From one side, a pole looks the same. Beyond it lies collapse, and not safety.
        sides = self._amplification.runs_on_each_side(found.parameters, linear[:, 1:])
        if observations.may_collapse and sides < _RUNS_BEYOND:
            return None
        rest = y / np.exp(logs)
        tuning = self._tuner.tune(replace(observations, y=rest), rest[:, None])
        gain = plain.misfit - (tuning.misfit + logs.sum() + found.cost)
        self._search_at *= not gain > -_PROMISING
        return self._with_members(found, tuning, observations) if gain > _LEAST_GAIN else None

    def _searched(self, observations: Observations) -> Found:
        search = Search(self._amplification, observations)
        rivals = [search.descended(search.start(self._rng), True) for _ in range(_STARTS)]
        if self._found:
            rivals.append(search.descended(self._found.parameters, False))
        self._found = max(rivals, key=lambda found: found.gain)
        return self._found

    def _with_members(self, found: Found, tuning: Tuning, observations: Observations) -> Resonant:
        squares, axes = np.linalg.eigh(found.curvature)
        root = DRAW_SCALE * (axes / np.sqrt(np.maximum(squares, 1.0))) @ axes.T
        draws = np.random.default_rng(0).standard_normal((FOLDS, len(root)))
        parameters = found.parameters + np.pad(draws @ root, ((1, 0), (0, 0)))
        rest = observations.y[:, None] / _factors(self._amplification, parameters, observations.x)
        scale = tuning.scale(rest[:, :1])
        t = scale.forward(rest)
        for fold, refit in enumerate(tuning.kernel.jackknifed(t), start=1):
            t[:, fold] = refit[:, fold]
        mean, members = (Columns(tuning, values, Scale()) for values in (t[:, :1], t))
        return Resonant(self._amplification, parameters, scale, mean, members)
