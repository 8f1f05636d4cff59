"""One reliability target on the surrogates: its quantile, and whether it is confirmed."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import ndtr, ndtri

from surrel._util.arrays import Field, Floats
from surrel.analyses.reliable_design import AtDesign, Target
from surrel.models.system import Modes
from surrel.reliability.core.definition import Definition
from surrel.reliability.core.joint import responses_in
from surrel.reliability.core.result import beta_interval
from surrel.reliability.surrogate_pf.error_model import ErrorModel, interval
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.failed_runs import Unknown
from surrel.reliability.surrogate_pf.training_runs import Runs, parts_of
from surrel.sampling.gradients import gradients_at
from surrel.sampling.importance import Mixture, fit_mixture
from surrel.sampling.probability import Probability, weighted_probability
from surrel.sampling.subset import subset_simulation
from surrel.surrogates.collapse import WithCollapse
from surrel.surrogates.protocol import Fitted
from surrel.surrogates.responses import Balanced, Combined, balance
from surrel.variables.inputs import Inputs

# The half-width of beta's interval for a constraint that decides the design.
TOLERANCE = 0.03
# The search aims this far above the target, so that sampling leaves beta on the safe side.
AIM = 0.004
# A limit state that lies farther than this from its target is checked only at this distance.
_ABOVE, _BELOW = 1.0, 3.0
# The search sees the mean of g over this band of log Pf about the target, at so many points.
_BAND, _SEARCH_POINTS, _MEMORY = 0.9, 384, 3
_ROUGH, _PRECISE, _LEVEL_POINTS, _RAREST = 2**13, 2**17, 600, 1e-40
# Failed runs may leave this share of Pf open, which is about the tolerance at beta = 3.
_UNKNOWN_SHARE = 0.1
_LEAST_HALF_WIDTH, _ERRORS_AWAY, _VERDICT_MARGIN = 0.005, 3.0, 1.5


@dataclass(frozen=True, eq=False)
class _Shifted:
    fitted: Fitted
    level: float

    symbolic = None

    @property
    def member_weights(self) -> Floats:
        return self.fitted.member_weights

    def mean_prediction(self, x: Floats) -> Floats:
        return self.fitted.mean_prediction(x) - self.level

    def fields(self, x: Floats) -> Floats:
        return self.fitted.fields(x) - self.level


class Review(NamedTuple):
    estimate: SurrogateEstimate  # of the limit state, or of the level at which it is checked
    level: float
    pf: float
    interval: tuple[float, float]
    is_learnt: bool
    probes: tuple[Floats, ...] = ()  # where failed runs leave too much of Pf open

    @property
    def confirmed(self) -> bool:
        return self.is_learnt and not self.probes

    @property
    def beta(self) -> float:
        return float(-ndtri(self.pf))


def _tail(g: Field, d: int, pf: float, seed: int) -> Mixture:
    """A sampling density for the lowest values of g, which have the probability `pf`."""
    rng = np.random.default_rng(seed)
    # A positive g keeps the levels going, wherever the limit state is.
    level = subset_simulation(lambda u: 1e3 + np.arcsinh(g(u)), d, _LEVEL_POINTS, rng, 10.0 * pf)
    lowest = level.g <= np.quantile(level.g, np.clip(pf / level.probability, 0.1, 1.0))
    return fit_mixture(level.u, lowest.astype(float), rng, g)


def _quantile(g: Floats, weights: Floats, pf: float) -> float:
    order = np.argsort(g)
    return float(np.interp(pf, np.cumsum(weights[order]), g[order]))


class TargetCheck:
    def __init__(
        self, target: Target, text: str, problem: Definition, runs: Runs, seed: int
    ) -> None:
        assert problem.modes
        spec, names = problem.spec, responses_in(problem, text)
        self.target, self._seed, self._pf = target, seed, float(ndtr(-target.beta - AIM))
        self._rows = [list(problem.modes.responses).index(name) for name in names]
        modes = Modes(text, spec.names, spec.constants, names, spec.fields)
        self._balanced: Balanced = balance(modes, runs.x, runs.responses[self._rows])
        self._densities: list[Mixture] = []

    @property
    def is_precise(self) -> bool:
        return len(self._many[1]) == _PRECISE

    def true_g(self, x: Floats, responses: Floats) -> Floats:
        return self._balanced.g(x, responses[self._rows])

    def refit(self, fitted: Fitted) -> None:
        parts = parts_of(fitted)
        own = Combined(self._balanced, [parts[row] for row in self._rows])
        self.fitted: Fitted = own
        if isinstance(fitted, WithCollapse):
            self.fitted = replace(
                fitted,
                smooth=own,
                evaluate=lambda x: (own.mean_prediction(x), fitted.evaluate(x)[1]),
            )

    def _g_at(self, at: AtDesign) -> Field:
        return lambda u: self.fitted.mean_prediction(at.to_physical(u))

    def anchor(self, at: AtDesign) -> None:
        """Draw the points that stand for this design's failures in the search.

        Earlier densities stay in use, so that the search remembers a mode that no longer governs.
        """
        latest = _tail(self._g_at(at), at.dimension, self._pf, self._seed)
        self._densities = known = [*self._densities[1 - _MEMORY :], latest]
        shares = [*(m.shares[:-1] for m in known), np.sum([m.shares[-1:] for m in known], axis=0)]
        centres = np.vstack([m.centres for m in known])
        pooled = Mixture(centres, latest.wide, np.concatenate(shares) / len(known))
        self._few = pooled.draw(_SEARCH_POINTS, np.random.default_rng(self._seed))
        self._inputs, self._density = at.own, pooled
        u = self._few[0][np.argsort(self._g_at(at)(self._few[0]))[: _SEARCH_POINTS // 3 : 8]]
        slopes = np.linalg.norm(gradients_at(self._g_at(at), u)[1], axis=1)
        self._slope = float(np.median(slopes)) or 1.0

    def calibrate(self, at: AtDesign, precise: bool) -> None:
        """Make `betas` right at this design, from a far larger sample."""
        rng = np.random.default_rng([self._seed, 1])
        self._many = u, weights = self._density.draw(_PRECISE if precise else _ROUGH, rng)
        self._offset = 0.0
        quantile = _quantile(self._g_at(at)(u), weights, self._pf)
        self._offset = quantile - float(self._quantiles(at, at.genes[None])[0])

    def _quantiles(self, at: AtDesign, genes: Floats) -> Floats:
        """A smooth quantile of g for each design. It is zero where the design meets the target."""
        (u, weights), found = self._few, np.full((len(genes), _SEARCH_POINTS), np.nan)
        x = at.uncertainty.points(genes, self._inputs, u)
        if (valid := np.isfinite(x).all(axis=1)).any():
            found.ravel()[valid] = self.fitted.mean_prediction(x[valid])
        order = np.argsort(found, axis=1)
        reached = np.log(np.cumsum(weights[order], axis=1) / self._pf) / (2.0 * _BAND) + 0.5
        shares = np.diff(np.clip(reached, 0.0, 1.0), axis=1, prepend=0.0)
        ordered = np.take_along_axis(found, order, axis=1)
        return np.sum(shares * ordered, axis=1) / shares.sum(axis=1) + self._offset

    def betas(self, at: AtDesign, genes: Floats) -> Floats:
        """About each design's beta. It crosses the target at the right place, near `at`."""
        parts = np.array_split(genes, -(-len(genes) // 128))
        quantiles = np.concatenate([self._quantiles(at, part) for part in parts])
        return self.target.beta + quantiles / self._slope

    def review(self, at: AtDesign, errors: ErrorModel, runs: int, must_be_tight: bool) -> Review:
        """`errors` are the misses of the `runs` that were made on this limit state nearby."""
        g, target, inputs = self._g_at(at), self.target.beta, cast(Inputs, at)
        estimate = SurrogateEstimate(self.fitted, inputs, self._seed)
        probability, rng = estimate.rough, np.random.default_rng([self._seed, 2])
        if abs(estimate.beta - target) < 0.3:  # the search has made this very sample pass
            pf, variance = weighted_probability(g(self._many[0]), self._many[1])
            probability = Probability(pf, math.sqrt(variance))
        elif not estimate.pf and self.is_precise:
            probability = Probability(subset_simulation(g, at.dimension, 1000, rng, _RAREST).pf, 0)
        pf, checked = probability.value, np.clip(estimate.beta, target - _BELOW, target + _ABOVE)
        if checked == estimate.beta and estimate.has_surface:
            # An error in how g depends on the design moves the whole limit state, so the misses
            # do not average out as they do for one design.
            found = errors.errors(estimate, 1)
            least = _LEAST_HALF_WIDTH * estimate.sensitivity
            ends = interval(probability, max(found.half_width + found.convexity, least))
            own = interval(Probability(pf, 0.0), found.half_width + found.convexity)
            (low, high), beta = beta_interval(own), float(-ndtri(pf))
            clear = abs(beta - target) > _VERDICT_MARGIN * (high - low) / 2.0
            tight = high - low <= 2.0 * TOLERANCE
            return Review(estimate, 0.0, pf, ends, tight or (clear and not must_be_tight))
        chance = float(ndtr(-checked))
        u, weights = _tail(g, at.dimension, chance, self._seed).draw(_ROUGH, rng)
        level = _quantile(g(u), weights, chance)
        shifted = SurrogateEstimate(_Shifted(self.fitted, level), inputs, self._seed)
        doubt = _ERRORS_AWAY * errors.error_level(shifted.sensitivity)
        # With no surface at any level, g does not depend on the variables here.
        doubt *= shifted.has_surface or not runs
        if estimate.beta > target:
            bound = min(estimate.beta - doubt, checked - min(doubt, 0.5))
            return Review(shifted, level, pf, (0.0, float(ndtr(-bound))), bound > target)
        bound = max(estimate.beta + doubt, checked + min(doubt, 0.5))
        return Review(shifted, level, pf, (float(ndtr(-bound)), 1.0), bound < target)

    def with_unknown(self, review: Review, unknown: Unknown) -> Review:
        """Failed runs widen the interval. They hold the design up only if it may be less safe."""
        low, high = review.interval
        ends = max(low - unknown.less, 0.0), min(high + unknown.more, 1.0)
        is_open = unknown.more > _UNKNOWN_SHARE * max(review.pf, self._pf)
        return review._replace(interval=ends, probes=unknown.probes if is_open else ())

    def reported(self, review: Review) -> dict[str, Any]:
        return {
            "pf": review.pf,
            "beta": review.beta + 0.0 if math.isfinite(review.beta) else None,
            "interval": review.interval,
            "target_beta": self.target.beta,
            "confirmed": bool(review.confirmed),
        }
