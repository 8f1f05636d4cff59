"""Kriging of a response that runs into a limit point or a pole, as it does before a collapse.

Such a response v has no smooth form of its own, but t = (1 + b . z) v + c v^2 does. That is a
quadratic approximant (Shafer 1974). Its root has a limit point where the discriminant vanishes,
and with c = 0 a pole. The likelihood chooses b and c together with the kernel of t.
"""

from dataclasses import dataclass

import numpy as np

from surrel._util.arrays import Floats
from surrel.surrogates.kriging.columns import Columns
from surrel.surrogates.kriging.scales import Scale
from surrel.surrogates.kriging.trend_process import JACKKNIFE_WEIGHTS
from surrel.surrogates.kriging.tuning import Posterior, Tuning
from surrel.surrogates.protocol import Observations

# The prior spreads of the length of b, and of c, for a response with a spread of 1.
_TILT, _CURVATURE = 0.35, 0.5
# An input's share of b goes by this power of how much it moves the response.
_RELEVANCE_POWER = 0.6
_EVALUATIONS, _BOUND, _LEAST_SLOPE = 40, 8.0, 0.02


@dataclass(frozen=True, eq=False)
class Approximant:
    columns: Columns  # of t
    scale: Scale  # v is the response on this scale, less `mean`, over `spread`
    mean: float
    spread: float
    centre: Floats
    tilt: Floats  # b, in physical units
    curvature: float

    member_weights = JACKKNIFE_WEIGHTS
    symbolic = None

    def _root(self, x: Floats, members: bool) -> Floats:
        """It goes on rising beyond the limit point, so that a collapse stays a failure."""
        t, slope = self.columns.predict(x, members)[:, :, 0], 1.0 + (x - self.centre) @ self.tilt
        root = np.sqrt(np.maximum(slope**2 + 4.0 * self.curvature * t, 0.0))
        v = 2.0 * t / np.maximum(slope + root, _LEAST_SLOPE)
        return self.scale.backward(self.mean + self.spread * v)

    def mean_prediction(self, x: Floats) -> Floats:
        return self._root(x, False)[0] if len(x) else np.zeros(0)

    def fields(self, x: Floats) -> Floats:
        return self._root(x, True)


def approximant(plain: Tuning, observations: Observations) -> Approximant:
    """The search starts from `plain`, the tuning for b = 0 and c = 0."""
    x, y, weight = observations.x, observations.y[:, None], observations.weight
    scale, standardise = plain.scale(y), plain.inputs.standardise
    v = scale.forward(y)[:, 0]
    mean = float(np.average(v, weights=weight))
    spread = float(np.sqrt(np.average((v - mean) ** 2, weights=weight**0.5))) or 1.0
    v, centre = (v - mean) / spread, np.average(x, axis=0, weights=weight)
    relevance = plain.kernel.relevance(v[:, None], weight) ** _RELEVANCE_POWER
    units = _TILT * relevance / (np.linalg.norm(relevance) + 1e-300) / standardise.spread
    offsets = (x - centre) * units
    # t and its slope by v are both linear in b and c, which here have standard normal priors.
    terms = np.column_stack([offsets * v[:, None], _CURVATURE * v**2])
    slopes = np.column_stack([offsets, 2.0 * _CURVATURE * v])
    posterior, count = Posterior(plain.inputs, plain.slope_prior, observations, y), terms.shape[1]

    def misfit(own: Floats, vector: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, by_t = posterior.of_values(vector, (v + terms @ own)[:, None])
        logs, by_slope = _continued_log(1.0 + slopes @ own)
        by_own = by_t[:, 0] @ terms - by_slope @ slopes + own
        return value - logs.sum() + 0.5 * own @ own, by_own, gradient

    own, vector = posterior.jointly(misfit, np.zeros(count), plain.vector, _BOUND, _EVALUATIONS)
    tuning = posterior.retuned(plain, vector, t := (v + terms @ own)[:, None])
    tilt, curvature = own[:-1] * units, _CURVATURE * float(own[-1])
    return Approximant(Columns(tuning, t, Scale()), scale, mean, spread, centre, tilt, curvature)


def _continued_log(slope: Floats) -> tuple[Floats, Floats]:
    """The logarithm and its derivative. A parabola continues it, so that the search can return."""
    kept = np.maximum(slope, _LEAST_SLOPE)
    short = (slope - kept) / _LEAST_SLOPE
    return np.log(kept) + short - 0.5 * short**2, (1.0 - short) / kept
