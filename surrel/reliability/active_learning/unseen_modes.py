"""Runs that seek the failures of a mode which has governed some runs, but failed none.

Such a run is weaker than the known modes make it, through variables that they do not use. A
surrogate explains it away, since it gives safe runs little weight.
"""

import numpy as np
from scipy.spatial.distance import cdist

from surrel._util.arrays import Bools, Floats
from surrel.reliability.active_learning.exploration import FARTHEST, scouts_reach
from surrel.reliability.active_learning.modes import design_points
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.sampling.random_search import least_of
from surrel.surrogates.protocol import Learner, Observations

# Another mode governs a run that the idle variables weaken by so many standard deviations: the
# first number if the members agree. A search moves them by a factor that leaps no resonance.
_LEAST_WEAKENED, _WEAKENED, _STRIDE, _FAR_OUT = 0.1, 0.3, 1.15, 2.0
# It first moves the run along the way to the design point, to this share of it, unless a run lies
# within the second distance of there.
_LOADED, _NEW_LOADING = 0.85, 1.0
# That search has so many runs. Kriging takes over after the second number, if a run has lost this
# share of its margin.
_PATTERN_RUNS, _RUNS_BEFORE_KRIGING, _MARGIN_LOST = 8, 3, 0.15
# Kriging's runs keep the first distance from all others, and the second from the known modes,
# which are those of this share of the normals.
_APART, _CLEAR, _KNOWN = 1.2, 2.5, 0.9
# A demand is zero at this multiple of the largest margin. The mode is found once Pf has so risen.
_UNLOADED, _FOUND = 1.05, 1.3
# Variables that it does not move relieve the known modes by so many standard deviations.
_RELIEF = 1.0
_TRIALS = 320


class UnseenMode:
    def __init__(self) -> None:
        self._made: list[Floats] = []
        self._kriging: Learner | None = None
        self._moves_idle_only = False
        self._pf_without = 0.0  # once a run has lost much of its margin

    def record(self, point: Floats) -> None:
        self._made.append(point)

    def next_point(
        self, estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator
    ) -> Floats | None:
        """The search ends at its first failure, and the runs that confirm a mode go on from it."""
        idle = estimate.idle & runs.in_model
        weakened, known = _weakened(estimate, runs, idle)
        if (runs.g[weakened] <= 0.0).any():
            return None
        if (runs.g < (1.0 - _MARGIN_LOST) * known)[weakened].any():
            self._pf_without = self._pf_without or estimate.pf
        point, most = None, _RUNS_BEFORE_KRIGING if self._pf_without else _PATTERN_RUNS
        if len(self._made) < most and weakened.any():
            point = _beside(estimate, runs, idle, runs.u[weakened][runs.g[weakened].argmin()])
        has_failed = _any_among(self._made, runs.u[runs.g <= 0.0])
        if point is not None or has_failed or estimate.pf > _FOUND * self._pf_without:
            return point
        if self._kriging and _any_among(self._made[-1:], runs.u[~weakened]):
            self._moves_idle_only = not self._moves_idle_only  # a known mode hid the last run
        moved = idle if self._moves_idle_only and idle.any() else np.ones(len(idle), bool)
        return self._weakest(estimate, runs, moved, rng)

    def _weakest(
        self, estimate: SurrogateEstimate, runs: Runs, moved: Bools, rng: np.random.Generator
    ) -> Floats | None:
        """By kriging that weighs all runs alike, among the likely points clear of the known modes.

        It learns the demand, so that it can divide out a resonance.
        """
        # numba is slow to import
        from surrel.surrogates.kriging.transformed import TransformedKriging

        inputs, x, g = estimate.inputs, runs.x, runs.g[: len(runs.has_value)][runs.has_value]
        self._kriging = self._kriging or TransformedKriging(inputs, rng.spawn(1)[0])
        box = np.array([x.min(axis=0), x.max(axis=0)])
        demand = self._kriging.fit(Observations(x, _UNLOADED * g.max() - g, np.ones(len(g)), box))
        reach, failed = scouts_reach(estimate), runs.failed()

        def cost(u: Floats) -> Floats:
            along = np.quantile(u @ estimate.normals.T, _KNOWN, axis=1)
            wanted = (along < estimate.beta - _CLEAR) & (cdist(u, runs.u).min(axis=1) > _APART)
            values = -demand.mean_prediction(inputs.to_physical(u))
            return np.where(wanted & failed.allowed(u), values, np.inf)

        relief = -_RELIEF * estimate.normals.mean(axis=0)

        def bounded(u: Floats) -> Floats:
            return inputs.kept_positive(np.where(moved, u, relief))

        starts = rng.standard_normal((4 * _TRIALS, inputs.dimension))
        point, least = least_of(cost, starts, reach, bounded, _TRIALS, rng)
        return point if np.isfinite(least) else None


def _any_among(points: list[Floats], u: Floats) -> bool:
    return any((u == point).all(axis=1).any() for point in points)


def _weakened(estimate: SurrogateEstimate, runs: Runs, idle: Bools) -> tuple[Bools, Floats]:
    """The runs that an unseen mode governs, and each run's g in the known modes."""
    if not idle.any():
        return np.zeros(len(runs.u), bool), runs.g
    known = estimate.local(u := runs.u * ~idle)
    doubt = 2.0 * estimate.deviation(estimate.fields(u)) / known.slope
    least = np.minimum(_LEAST_WEAKENED + doubt, _WEAKENED) * known.slope
    return (known.g - runs.g > least) & (known.g > 0.0), known.g


def _beside(estimate: SurrogateEstimate, runs: Runs, idle: Bools, weakest: Floats) -> Floats | None:
    """The next point of a pattern search. It adds the known modes' loads, which the mode may share.

    Then it moves the idle variables out and in together, and each far one to its median.
    """
    together = _STRIDE ** np.outer([1.0, -1.0], idle)
    singly = 1.0 - np.eye(len(idle))[idle & (np.abs(weakest) > _FAR_OUT)]
    (design,) = design_points(estimate, (weakest * ~idle)[None])
    loaded = weakest + (_LOADED - weakest @ design / (design @ design + 1e-300)) * design
    points = estimate.inputs.kept_positive(
        np.vstack([loaded, weakest * together, weakest * singly])
    )
    gaps = np.r_[_NEW_LOADING, np.full(len(points) - 1, 0.05)]
    within = np.abs(points * idle).max(axis=1) < FARTHEST
    wanted = (cdist(points, runs.u).min(axis=1) > gaps) & runs.failed().allowed(points)
    return next(iter(points[wanted & within]), None)
