"""Kriging of a response with a resonance, once the dynamic amplification is divided out."""

from dataclasses import dataclass, replace

import numpy as np

from surrel._util.arrays import Floats
from surrel.surrogates.kriging.amplification import Amplification, Found, Search, log_factor
from surrel.surrogates.kriging.columns import Columns
from surrel.surrogates.kriging.scales import Scale
from surrel.surrogates.kriging.trend_process import FOLDS, JACKKNIFE_WEIGHTS
from surrel.surrogates.kriging.tuning import Tuner, Tuning
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

MOST_VARIABLES = 30
# A resonance must raise the log evidence by this, and log A depart by this from a power law.
_LEAST_GAIN, _LEAST_BEND = 8.0, 0.1
# A search has so many fresh starts. If it finds nothing, the runs must first grow by this factor.
_STARTS, _GROWTH = 4, 1.15


@dataclass(frozen=True, eq=False)
class Resonant:
    """Each member is a jackknife refit, with its own draw of the amplification."""

    amplification: Amplification
    parameters: Floats  # (parameters, 1 + members)
    scale: Scale  # of the response over its amplification
    mean: Columns
    members: Columns

    member_weights = JACKKNIFE_WEIGHTS
    symbolic = None

    def _predicted(self, x: Floats, columns: Columns) -> Floats:
        rest = self.scale.backward(columns.predict(x, False)[0])
        parameters = self.parameters[:, : rest.shape[1]]
        return np.asarray(rest * np.exp(log_factor(parameters, self.amplification.terms(x))[0])).T

    def mean_prediction(self, x: Floats) -> Floats:
        return self._predicted(x, self.mean)[0] if len(x) else np.zeros(0)

    def fields(self, x: Floats) -> Floats:
        return np.vstack([self.mean_prediction(x), self._predicted(x, self.members)[1:]])


class Resonance:
    def __init__(self, inputs: Inputs, rng: np.random.Generator) -> None:
        self._amplification, self._tuner, self._rng = Amplification(inputs), Tuner(inputs), rng
        self._found: Found | None = None
        self._search_at = 0.0

    def fit(self, observations: Observations, plain: Tuning) -> Resonant | None:
        """None, unless it explains the runs clearly better than `plain` kriging does."""
        x, y = observations.x, observations.y
        if len(y) < self._search_at or y.min() <= 0.0:
            return None
        self._search_at = _GROWTH * len(y)
        found = self._searched(observations)
        terms = self._amplification.terms(x)
        logs = log_factor(found.parameters, terms)[0]
        bend = logs - terms[1] @ np.linalg.lstsq(terms[1], logs, rcond=None)[0]
        if not (found.gain > 0.0 and np.ptp(bend) > _LEAST_BEND):
            return None
        rest = y / np.exp(logs)
        tuning = self._tuner.tune(replace(observations, y=rest), rest[:, None])
        if not plain.misfit - (tuning.misfit + logs.sum() + found.cost) > _LEAST_GAIN:
            return None
        self._search_at = 0.0
        return self._with_members(found, tuning, observations)

    def _searched(self, observations: Observations) -> Found:
        search = Search(self._amplification, observations)
        rivals = [search.descended(search.start(self._rng), True) for _ in range(_STARTS)]
        if self._found:
            rivals.append(search.descended(self._found.parameters, False))
        self._found = max(rivals, key=lambda found: found.gain)
        return self._found

    def _with_members(self, found: Found, tuning: Tuning, observations: Observations) -> Resonant:
        squares, axes = np.linalg.eigh(found.curvature)
        root = (axes / np.sqrt(np.maximum(squares, 1.0) * JACKKNIFE_WEIGHTS.sum())) @ axes.T
        draws = np.random.default_rng(0).standard_normal((len(root), FOLDS))
        parameters = found.parameters[:, None] + np.pad(root @ draws, ((0, 0), (1, 0)))
        logs = log_factor(parameters, self._amplification.terms(observations.x))[0]
        rest = observations.y[:, None] / np.exp(logs)
        scale = tuning.scale(rest[:, :1])
        t = scale.forward(rest)
        for fold, refit in enumerate(tuning.kernel.jackknifed(t), start=1):
            t[:, fold] = refit[:, fold]
        mean, members = (Columns(tuning, values, Scale()) for values in (t[:, :1], t))
        return Resonant(self._amplification, parameters, scale, mean, members)
