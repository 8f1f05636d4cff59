"""Kriging on the scales where the response is simplest, as the likelihood chooses them.

The inputs and the response each enter by a power.
"""

from dataclasses import dataclass, replace

import numpy as np

from surrel._util.arrays import Floats
from surrel.surrogates.kriging.columns import Columns
from surrel.surrogates.kriging.limit_point import approximant
from surrel.surrogates.kriging.plateaus import Plateaus
from surrel.surrogates.kriging.resonance import MOST_VARIABLES, Resonance
from surrel.surrogates.kriging.trend_process import JACKKNIFE_WEIGHTS
from surrel.surrogates.kriging.tuning import Tuner
from surrel.surrogates.protocol import Fitted, Observations
from surrel.surrogates.scaling import Standardiser
from surrel.variables.inputs import Inputs


@dataclass(frozen=True, eq=False)
class _Fitted:
    columns: Columns

    member_weights = JACKKNIFE_WEIGHTS
    symbolic = None

    def mean_prediction(self, x: Floats) -> Floats:
        return self.columns.predict(x, False)[0, :, 0] if len(x) else np.zeros(0)

    def fields(self, x: Floats) -> Floats:
        return self.columns.predict(x, True)[:, :, 0]


@dataclass(frozen=True, eq=False)
class _Clipped:
    smooth: Fitted
    plateaus: Plateaus

    member_weights = JACKKNIFE_WEIGHTS
    symbolic = None

    def mean_prediction(self, x: Floats) -> Floats:
        return self.plateaus.clipped(self.smooth.mean_prediction(x))

    def fields(self, x: Floats) -> Floats:
        return self.plateaus.clipped(self.smooth.fields(x))


class TransformedKriging:
    """Given `rng`, it also seeks a resonance."""

    def __init__(self, inputs: Inputs, rng: np.random.Generator | None = None) -> None:
        self._tuner, self._standardise = Tuner(inputs), Standardiser.of(inputs)
        few = inputs.dimension <= MOST_VARIABLES
        self._resonance = Resonance(inputs, rng) if rng and few else None

    def fit(self, observations: Observations) -> Fitted:
        if not (plateaus := Plateaus.of(y := observations.y[:, None])):
            return self._smooth(observations)
        y = plateaus.continued(self._standardise(observations.x), y)
        return _Clipped(self._smooth(replace(observations, y=y[:, 0])), plateaus)

    def _smooth(self, observations: Observations) -> Fitted:
        y = observations.y[:, None]
        tuning = self._tuner.tune(observations, y)
        if self._resonance and (resonant := self._resonance.fit(observations, tuning)):
            return resonant
        if observations.may_collapse:
            return approximant(tuning, observations)
        return _Fitted(Columns(tuning, y, tuning.scale(y)))
