"""The error of a surrogate's Pf, estimated from how well it predicted runs that it had not seen."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from surrel._util.arrays import Bools, Floats
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.core.task import Z_95, StepResult
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.training_runs import networks_members, smooth_part
from surrel.sampling.probability import Probability

# The final estimate's least coefficient of variation, as a share of the tolerance.
SAMPLING_SHARE = 0.04
# A few runs never prove a formula exact, so this share of the tolerance stays in the interval.
LEAST_UNCERTAINTY = 0.1
# A half-width is raised by this factor, up to this share of the tolerance.
_LUCK, _LUCK_SHARE = 3.0, 0.9
# Fewer errors than this give the error level only as a bound at this confidence.
_FEW, _CONFIDENCE_OF_FEW = 8, 0.999
# Until there are this many errors for each variable, or this many in all, the fit can be as bad as
# the earlier ones, in a direction that no run has tested. The level is raised by the shortfall.
_ENOUGH_PER_VARIABLE, _ENOUGH = 2, 20
# An error's weight falls by 1 / e over this share of all the errors, or over this many of them.
# In many variables each run teaches less, so there it is at least this many for each of them.
_MEMORY, _LEAST_MEMORY, _MEMORY_PER_VARIABLE = 0.2, 4.0, 0.3
# Errors fall abruptly once the runs outnumber the variables. So the level is at most this multiple
# of the largest of the last few.
_LAST_FEW, _OVER_LAST_FEW = 6, 2.0
# A run stands for its share of the limit state, so one large miss can change Pf only so much. It
# counts as at most this change of log Pf, or this multiple of the median miss.
_LARGEST_EFFECT, _LARGEST_OVER_MEDIAN = 1.2, 3.5
# Points of disagreement are hard on purpose, so their errors count for less than a typical point's.
_DISAGREEMENT_SHARE = 0.6
# A few predictions in a row that would each move Pf by less than this show an exact formula.
_EXACT, _EXACT_RUNS = 0.005, 3
# So few runs count only if their failure modes hold this share of Pf.
_LEAST_SHARE_TESTED = 0.95
_NOTHING_KNOWN = 100.0
# Where collapse makes most of the limit state, the rest may have no runs. Its error is then this.
_UNMEASURED = 0.5
# The boundary of collapse is off by this many standard deviations over its number of runs, in so
# many variables. That grows as the root of their number.
_BOUNDARY_ERROR, _BOUNDARY_VARIABLES = 0.45, 8
# It is also off by this multiple of how far its runs lie on the wrong side. The farthest, and any
# beyond the second distance, are taken for chance.
_ROUGH_BOUNDARY, _CHANCE = 2.5, 0.5
# Pure noise raises log Pf by half of the errors' squared effect. Half of it counts after this many
# errors, since early ones are those of worse fits, which overshoot. Log Pf also rises by this
# multiple of the rise among the boundary's members, which lie too close together.
_HALF_NOISE, _BOUNDARY_RISE, _LARGEST_CORRECTION = 30, 1.5, 0.15
# A fit follows most of the noise, so the errors are noise up to this multiple of its residuals.
# Errors that outlast this many runs are half noise, even if the fit passes through every run.
_NOISE_PER_RESIDUAL, _HALF_ROUGH = 5.0, 110
# A posterior mean is smoother than the model, so at least this share of its errors is noise.
_NOISE_OF_MEAN = 0.45
# One of the network's chains counts as at most so many interquartile ranges above their upper
# quartile. New chains keep inventing failure regions, and the last disagreement runs test those.
_FENCE = 1.0
# The rise for convexity is uncertain by this multiple of the cube of the errors' effect.
_CONVEXITY = 0.35
# Learning has stalled if the later half of the errors keeps this share of the earlier half's size.
# To end the analysis, that takes this many errors, and two for each variable.
_STALL_SHARE, _STALL_WINDOW, _LEAST_STALL_WINDOW = 0.7, 120, 16
# Before the checks for missed modes, Pf errs low. The upper end of its interval then takes this
# multiple of the half-width, and a term of this number over the runs, up to the third number.
# Each check that leaves Pf settled keeps the last share of that term.
_UNCHECKED_FACTOR, _MISSED_BY_ONE_RUN, _MOST_MISSED, _KEPT_BY_CHECK = 2.0, 24.0, 0.4, 0.8


class Errors(NamedTuple):
    """The parts of the 95% bound on the error of log Pf."""

    mean: float  # the errors on the limit state cancel, except for their mean
    members: float
    noise: float  # the part of that mean which no better fit would remove
    convexity: float
    collapse: float  # from the classifier's members

    @property
    def half_width(self) -> float:
        return math.hypot(*self)


class ErrorModel:
    """An error is a distance in standard normal space: the miss in g over the gradient's length."""

    def __init__(self, settings: LoopSettings) -> None:
        self._settings = settings
        self._errors: list[float] = []
        self._exact_streak: list[float] = []
        self._few_suffice, self._dimension = True, 0
        self.is_of_posterior_mean = False

    def record(
        self, estimate: SurrogateEstimate, error: float, *, on_surface: bool, by_disagreement: bool
    ) -> None:
        """Note how far `estimate` missed a run that it had not seen."""
        self._dimension = estimate.inputs.dimension
        if on_surface:
            self._errors.append(error * (_DISAGREEMENT_SHARE if by_disagreement else 1.0))
        if abs(error) * max(estimate.sensitivity, 1.0) > _EXACT:
            self._exact_streak = []
        elif on_surface:
            self._exact_streak.append(error)

    @property
    def _is_exact(self) -> bool:
        return self._few_suffice and len(self._exact_streak) >= _EXACT_RUNS

    def check_modes(self, estimate: SurrogateEstimate, measured: Sequence[Floats]) -> None:
        """A few good predictions in one failure mode say nothing about another.

        `measured` holds the points of the errors that were recorded on the limit state.
        """
        streak = len(self._exact_streak)
        if streak >= _EXACT_RUNS or 0 < len(measured) < _FEW:
            few = np.array(measured[-streak:] if streak >= _EXACT_RUNS else measured)
            self._few_suffice = estimate.share_of_modes_at(few) >= _LEAST_SHARE_TESTED

    def error_level(self, sensitivity: float) -> float:
        """An upper bound on the standard deviation of the errors on the limit state."""
        count = len(self._errors)
        if self._is_exact:
            return float(np.abs(self._exact_streak).max())
        if count >= _FEW:
            shortfall = max(min(_ENOUGH_PER_VARIABLE * self._dimension, _ENOUGH) / count, 1.0)
            return self._recent_level(sensitivity) * math.sqrt(1.0 + _FEW / count) * shortfall
        if count < 2 or not self._few_suffice:
            return math.inf
        return math.sqrt(np.sum(self._sizes(sensitivity) ** 2) / chdtri(count, _CONFIDENCE_OF_FEW))

    def _sizes(self, sensitivity: float) -> Floats:
        sizes = np.abs(self._errors)
        usual = np.median(sizes[-2 * _FEW :])
        most = max(_LARGEST_EFFECT / max(sensitivity, 1.0), _LARGEST_OVER_MEDIAN * usual)
        return np.minimum(sizes, most)

    def _recent_level(self, sensitivity: float) -> float:
        """From the mean size. Kinks make a few errors large, and those would rule a mean square."""
        count = len(self._errors)
        memory = max(_MEMORY * count, _LEAST_MEMORY, _MEMORY_PER_VARIABLE * self._dimension)
        weights = np.exp(-np.arange(count)[::-1] / memory)
        sizes = self._sizes(sensitivity)
        level = math.sqrt(0.5 * math.pi) * np.average(sizes, weights=weights)
        return float(min(level, _OVER_LAST_FEW * sizes[-_LAST_FEW:].max()))

    def correction(self, estimate: SurrogateEstimate, residual: float) -> float:
        """The factor on Pf for convexity: noise adds more probability than it removes.

        So does an uncertain boundary of collapse, as its members show. An early fit with no
        `residual` is as often rougher than the model as smoother, so its errors raise little.
        """
        if estimate.pf > 0.5:
            return 1.0
        boundary = _log_ratios(estimate)[_smooth_members(estimate) :]
        rise = _BOUNDARY_RISE * max(float(boundary.mean()), 0.0) if len(boundary) else 0.0
        return math.exp(min(rise + self._smooth_rise(estimate, residual), _LARGEST_CORRECTION))

    def _smooth_rise(self, estimate: SurrogateEstimate, residual: float) -> float:
        return min(_rise(estimate, self._noise(estimate, residual)[0]), _LARGEST_CORRECTION)

    def _noise(self, estimate: SurrogateEstimate, residual: float) -> tuple[float, float]:
        """Its likely variance, and how much of that is doubtful.

        Residuals prove noise, and so do the errors of a posterior mean. Other errors may be the
        fit's own roughness, which adds nothing to Pf.
        """
        if self._is_exact or (count := len(self._errors)) < _FEW:
            return 0.0, 0.0
        level = self._recent_level(estimate.sensitivity)
        smoothed = self.is_of_posterior_mean * _NOISE_OF_MEAN * level**2
        likely = max(
            min(level, _NOISE_PER_RESIDUAL * residual) ** 2 / (1.0 + _HALF_NOISE / count),
            level**2 / (1.0 + (_HALF_ROUGH / count) ** 3),
            smoothed,
        )
        return likely, likely - max(residual**2, smoothed)

    def has_stalled(self, for_long: bool) -> bool:
        """Whether new runs have stopped making the predictions better."""
        window = max(_STALL_WINDOW, _ENOUGH_PER_VARIABLE * self._dimension)
        recent = np.abs(self._errors[-window:])
        if len(recent) < (window if for_long else _LEAST_STALL_WINDOW):
            return False
        earlier, later = map(np.median, np.array_split(recent, 2))
        return bool(later > _STALL_SHARE * earlier)

    def errors(
        self, estimate: SurrogateEstimate, runs_on_surface: float, residual: float = 0.0
    ) -> Errors:
        level = self.error_level(estimate.sensitivity)
        noise, rise = min(residual, level), self._smooth_rise(estimate, residual)
        found = errors_of(estimate, level, runs_on_surface, self._settings, noise, rise)
        doubted = _rise(estimate, self._noise(estimate, residual)[1])
        return found._replace(convexity=max(found.convexity, doubted))


def _rise(estimate: SurrogateEstimate, variance: float) -> float:
    """What noise of this variance about the limit state adds to log Pf."""
    return 0.5 * estimate.smooth_share * estimate.sensitivity**2 * variance


def residual_level(estimate: SurrogateEstimate, u: Floats, g: Floats, weights: Floats) -> float:
    """The scatter of the fitted runs about the fit, in standard deviations.

    Noise touches every run, so the median measures it, and ignores a few runs at a kink.
    """
    local = estimate.local(u)
    misses = (np.abs(g - local.g) / local.slope)[weights > 0.5]
    return float(np.median(misses) / ndtri(0.75)) if len(misses) else 0.0


def errors_of(
    estimate: SurrogateEstimate,
    error: float,
    runs_on_surface: float,
    settings: LoopSettings,
    residual: float = 0.0,
    rise: float = 0.0,
) -> Errors:
    """`error` is the root-mean-square error on the limit state. Log Pf is raised by `rise`."""
    share = estimate.smooth_share
    scatter = estimate.sensitivity * (error if share == 1.0 else min(error, _UNMEASURED))
    convexity = scatter * min(_CONVEXITY * scatter**2, 2.0)
    averaged = share / math.sqrt(max(runs_on_surface, 1.0))
    members, collapse = _members_bounds(estimate, settings, rise)
    return Errors(
        settings.bias_factor * averaged * scatter,
        members,
        settings.noise_factor * averaged * estimate.sensitivity * residual,
        share * convexity,
        collapse,
    )


def boundary_bound(estimate: SurrogateEstimate, u: Floats, stood: Bools) -> float:
    """A few runs that only stand or collapse cannot place the boundary, however well they agree.

    Runs on its wrong side show that it is rougher than the classifier.
    """
    distances, governs = estimate.local(u).distance, estimate.collapse_governs(u)
    near = estimate.on_surface(u)
    bracketing = 2.0 * min(near @ (governs & stood), near @ (governs & ~stood))
    error = _BOUNDARY_ERROR * math.sqrt(u.shape[1] / _BOUNDARY_VARIABLES)
    unbracketed = (1.0 - estimate.smooth_share) * error / (1.0 + bracketing)
    wrong = np.where(stood, governs & (distances < 0.0), distances > 0.0)
    misses = np.sort(np.abs(distances[wrong & (np.abs(distances) < _CHANCE)]))[:-1]
    roughness = _ROUGH_BOUNDARY * math.sqrt(misses @ misses / (1.0 + near.sum()))
    return estimate.sensitivity * math.hypot(unbracketed, roughness)


def widened(half_width: float, tolerance: float) -> float:
    """The loop stops when its estimate of the error dips, so a deep dip is partly luck."""
    unlucky = min(_LUCK * half_width, _LUCK_SHARE * tolerance)
    return max(half_width, unlucky, LEAST_UNCERTAINTY * tolerance)


def stretched(step: StepResult, tolerance: float) -> StepResult:
    """A converged interval, with the room that `widened` left for sampling and for failed runs."""
    room = 1.999 * tolerance * step.pf / (step.high - step.low)
    factor = float(np.clip(room, 1.0, 1.0 / _LUCK_SHARE))
    low, high = (step.pf + factor * (end - step.pf) for end in (step.low, step.high))
    return replace(step, low=max(low, 0.0), high=min(high, 1.0))


def unchecked(half_width: float, runs: int, checks: int) -> float:
    """The upper half-width of an analysis that has passed only so many of its `checks`.

    A run on the limit state refutes a false failure region, but seldom finds one that is missing.
    """
    missed = min(_MISSED_BY_ONE_RUN / runs, _MOST_MISSED) * _KEPT_BY_CHECK**checks
    return math.hypot(_UNCHECKED_FACTOR * half_width, missed)


def sampling_cov(half_width: float, tolerance: float) -> float:
    """The final estimate's coefficient of variation, which widens a wide interval by 2%."""
    return max(SAMPLING_SHARE * tolerance, 0.1 * min(half_width, 0.3))


def _members_bounds(
    estimate: SurrogateEstimate, settings: LoopSettings, rise: float
) -> tuple[float, float]:
    """From the spread of log Pf over the responses' members, and over the classifier's.

    A failure region that one member alone sees is nearly always a flaw of that member. No miss
    can be measured on the boundary of collapse, so its members have to give the whole bound.
    """
    weighted = np.sqrt(estimate.fitted.member_weights) * _beyond_rise(estimate, rise)
    smooth, boundary = np.split(weighted, [_smooth_members(estimate)])
    *others, highest = np.sort(smooth)
    rest = math.hypot(*others)
    spread = math.hypot(rest, min(highest, settings.most_dissent * rest) if rest else highest)
    return settings.spread_factor * spread, settings.collapse_factor * math.hypot(*boundary)


def _beyond_rise(estimate: SurrogateEstimate, rise: float) -> Floats:
    """The members' log ratios, less the part of them that the `rise` has added to Pf.

    Each of the network's chains is rougher than their consensus, and so has a higher Pf. The
    model is rougher too, so that common excess is no doubt, as far as Pf is raised for it.
    """
    ratios = _log_ratios(estimate)
    excess = np.zeros(len(ratios))
    for chains in networks_members(estimate.fitted):
        low, middle, high = np.quantile(ratios[chains], [0.25, 0.5, 0.75])
        ratios[chains] = np.minimum(ratios[chains], high + _FENCE * (high - low))
        excess[chains] = max(middle, 0.0)
    total = estimate.fitted.member_weights @ excess
    return ratios - excess * (rise / total if total > rise else 1.0)


def _log_ratios(estimate: SurrogateEstimate) -> Floats:
    return np.log(np.maximum(estimate.member_pf / estimate.pf, 1e-3))


def _smooth_members(estimate: SurrogateEstimate) -> int:
    return len(smooth_part(estimate.fitted).member_weights)


def interval(probability: Probability, half_width: float) -> tuple[float, float]:
    """The 95% interval from the sampling error and the surrogate's half-width in log Pf."""
    pf = probability.value
    relative = math.hypot(half_width, Z_95 * probability.standard_error / pf) if pf else math.inf
    if relative > _NOTHING_KNOWN:
        return 0.0, 1.0
    if pf > 0.5:
        return pf * math.exp(-relative), min(pf * math.exp(relative), 1.0)
    # Moving beta, and not log Pf, keeps a wide interval below 1.
    beta = -ndtri(pf)
    shift = relative * pf * math.sqrt(2.0 * math.pi) * math.exp(0.5 * beta**2)
    return float(ndtr(-beta - shift)), float(ndtr(-beta + shift))
