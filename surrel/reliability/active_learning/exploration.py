"""Runs away from the known limit state, which look for failure modes that nobody has seen."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from surrel._util.arrays import Bools, Floats
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.sampling.gradients import gradients_at, normals_at

_DIRECTIONS, _WORST_DIRECTIONS, _CANDIDATES = 512, 128, 192
# Scouts go out to where a missed failure mode would add this share of Pf.
_NEGLIGIBLE = 0.01
FARTHEST = 8.0
# The usual scouts cover one idle variable, and each further one needs so many more.
_IDLE_EMPHASIS, _SCOUTS_PER_IDLE = 3.0, 4
_FAILURES_FOR_SLOPES, _REVERSAL_STEPS = 16, 2
# A far point needs no run of its own once a run has gone this share of the way to it.
_REACHED = 0.85
# Early slopes are rough, so up to so many scouts reverse the loads. An input counts as a load in
# full from this coefficient of variation.
_MOST_REVERSALS, _LOAD_COV = 3, 0.3
# So many go to a load alone, which has at least this coefficient of variation.
_MOST_LEADING, _LEAST_LOAD_COV, _ALONG_AXIS = 2, 0.14, np.linspace(0.0, 1.0, 21)
# An action that can take either sign is tried alone if it has this share in a known normal. A run
# has tried it if their directions have this cosine.
_LEAST_ACTION, _ALONE = 0.1, 0.85
_MOST_ALIKE = 4  # more variables of one distribution are the terms of a field, and act together
# A variable is a strength if the unit normal points down its axis by more than this.
_LEAST_SLOPE = 0.01
# While no failure is in sight, scouts look as far as they would for this Pf.
_UNSEEN = 1e-9

# A run is a surprise if it lies this many standard deviations on the weak side of its prediction,
# and keeps less than this share of its predicted margin.
SURPRISE, _MARGIN_KEPT = 0.5, 0.3
_STEP_INWARD = 0.75
# A prediction within this many standard deviations shows a formula that is right everywhere.
EXACT = 1e-3
# Each scout that was predicted exactly sends the next this much further, where it covers more.
_BOLDER, _BOLDEST = 1.25, 1.8
# Pockets of failure are sought in holes of this radius between the runs. In more variables than
# this, the holes are too many to search.
_GAP, _MOST_DIMENSIONS_WITH_GAPS, _GAP_CANDIDATES = 1.2, 3, 512

_Rule = Callable[[SurrogateEstimate, Runs], Floats | None]


class Exploration:
    """Counts the scouts since the last surprise, and follows up a surprising failure."""

    def __init__(self, dimension: int, settings: LoopSettings) -> None:
        self._settings = settings
        self._wanted, self._quiet = min(dimension + 2, settings.most_quiet_explorations), 0
        self._quiet_gaps, self.all_exact = 0, True
        self._made: Counter[str] = Counter()  # the aimed scouts, by their kinds
        self.idle_variables = 0
        self.follow_up: Floats | None = None
        self.boldness = 1.0

    @property
    def wants_more(self) -> bool:
        extra = _SCOUTS_PER_IDLE * max(self.idle_variables - 1, 0)
        return self._quiet < self._wanted + min(extra, self._settings.most_idle_runs)

    def next_point(
        self, estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator
    ) -> Callable[[], "ExplorationPoint"]:
        """Most steps do not ask for it."""
        return cache(partial(exploration_point, estimate, runs, rng, self.boldness))

    def reversal(
        self, estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator
    ) -> Floats | None:
        """The place of the next scout, if there is a failure mode that no run has reversed."""
        most = _MOST_REVERSALS * self._settings.reverse_loads
        return self._scout("reversal", most, partial(reversal_point, rng=rng), estimate, runs)

    def aimed(
        self, estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator, is_exact: bool
    ) -> Floats | None:
        """The place of the next scout, if a usual kind of failure mode is still untested.

        Beside a formula that `is_exact`, an idle variable hints at a mode of another response.
        """
        reversal = partial(self.reversal, rng=rng)
        lone = partial(self._scout, "lone", self._settings.most_lone_actions, lone_action_point)
        most_leading = _MOST_LEADING * (is_exact and self.idle_variables > 0)
        leading = partial(self._scout, "leading", most_leading, leading_load_point)
        # The first reversal comes before the lone actions, and any further one after them.
        first, second = (lone, reversal) if self._made["reversal"] else (reversal, lone)
        points = (rule(estimate, runs) for rule in (first, second, leading))
        return next((point for point in points if point is not None), None)

    def _scout(
        self, kind: str, most: int, rule: _Rule, estimate: SurrogateEstimate, runs: Runs
    ) -> Floats | None:
        """The rule's point, unless the `most` scouts of its kind have been made."""
        due = self._made[kind] < most and 0.0 < estimate.pf <= 0.5
        point = rule(estimate, runs) if due else None
        self._made[kind] += point is not None
        return point

    def is_satisfied(self, little_can_hide: bool) -> bool:
        enough = not self.wants_more or (self._quiet > 0 and little_can_hide)
        return enough and self.follow_up is None

    def gap(
        self, estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator
    ) -> Floats | None:
        """The emptiest believed-safe place nearer than the limit state, if it is worth a run.

        One such run is enough while a formula of all the variables has predicted every run.
        """
        most = self._settings.most_gaps
        wanted = min(1, most) if self.all_exact and not self.idle_variables else most
        d = runs.u.shape[1]
        if self._quiet_gaps >= wanted or d > _MOST_DIMENSIONS_WITH_GAPS or estimate.pf > 0.5:
            return None
        u = rng.standard_normal((_GAP_CANDIDATES, d))
        radii = max(estimate.beta, 2.0) * rng.random(len(u)) ** (1.0 / d)
        u *= (radii / np.linalg.norm(u, axis=1))[:, None]
        gaps = cdist(u, runs.u).min(axis=1) * (runs.failed().allowed(u) & (estimate.g(u) > 0.0))
        return np.asarray(u[gaps.argmax()]) if gaps.max() > _GAP else None

    def expect(self, explored: bool, gap: bool) -> None:
        """For planning a batch: take a run as done, and as no surprise."""
        self._quiet, self._quiet_gaps = self._quiet + explored, self._quiet_gaps + gap
        self.follow_up = None

    def note(self, error: float) -> None:
        """Note any run's miss, in standard deviations."""
        self.all_exact &= not abs(error) > EXACT

    def record(self, point: Floats, g: float, predicted: float, error: float, gap: bool) -> None:
        """Note the result of a scout, or of a run in a hole."""
        surprised = predicted > 0.0 and g < _MARGIN_KEPT * predicted and error < -SURPRISE
        self._quiet = 0 if surprised else self._quiet + int(np.isfinite(g) and not gap)
        # One far failure says that a mode exists, but not where it begins.
        self.follow_up = _STEP_INWARD * point if surprised and g <= 0.0 else self.follow_up
        if gap:
            self._quiet_gaps += not error < -SURPRISE
        else:
            self.boldness = min(_BOLDER * self.boldness, _BOLDEST) if abs(error) < EXACT else 1.0


def contradictions(estimate: SurrogateEstimate, runs: Runs) -> Bools:
    """The runs with g <= 0 that the surrogate calls clearly safe."""
    return (runs.g <= 0.0) & (estimate.local(runs.u).distance > SURPRISE)


def scouts_reach(estimate: SurrogateEstimate) -> float:
    return float(np.clip(-ndtri(_NEGLIGIBLE * (estimate.pf or _UNSEEN)), 3.0, FARTHEST))


def exploration_radius(estimate: SurrogateEstimate, d: int) -> float:
    """A point this far out is about as likely as any to lie in a mode that matters."""
    return float(np.sqrt(scouts_reach(estimate) ** 2 + 1.5 * d))


@dataclass(frozen=True, eq=False)
class ExplorationPoint:
    point: Floats
    hidden: float  # the most probability that a half-space with no run in it still holds


def exploration_point(
    estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator, boldness: float = 1.0
) -> ExplorationPoint:
    """The point, believed safe, that best rules out failure modes which no run has touched.

    A plane failure mode in direction a must lie beyond every safe run: at more than h(a), the
    largest a . u. So it can hold at most Phi(-h(a)). The scout lowers the mean of that the most.
    """
    d, reach = int(runs.in_model.sum()), scouts_reach(estimate)
    # The user gave each variable for a reason, which for an idle one may be an unseen mode. That
    # can be a narrow resonance, and a bold scout would leap over it.
    idle = estimate.idle & runs.in_model
    # What the other variables do is known from the formula.
    emphasis = np.where(idle, _IDLE_EMPHASIS, 1.0) * runs.in_model
    boldness = 1.0 if idle.any() else boldness
    directions = _directions(_DIRECTIONS, emphasis, rng)
    # Where failure is the rule, it is a safe region that could be missed, and the roles swap.
    usual = 1.0 if estimate.pf <= 0.5 else -1.0
    covered = (directions @ runs.u[usual * runs.g > 0.0].T).max(axis=1, initial=0.0)
    # Where failure is already expected just beyond the runs, a further mode would add little.
    exposure = ndtr(-covered) * (
        usual * estimate.g(directions * np.minimum(covered + 0.3, reach)[:, None]) > 0.0
    )
    rays = _directions(_CANDIDATES, emphasis, rng) * exploration_radius(estimate, d)
    rays *= np.minimum(1.0, (reach + 0.3) / np.abs(rays).max(axis=1))[:, None]
    rays = np.clip(boldness * rays, -reach - 0.3, reach + 0.3)
    candidates = estimate.inputs.kept_positive(
        np.vstack([share * rays for share in (1.0, 0.8, 0.6)])
    )
    wanted = runs.failed().allowed(candidates) & (usual * estimate.g(candidates) > 0.0)
    candidates = candidates[wanted] if wanted.any() else candidates
    worst = np.argsort(-exposure)[:_WORST_DIRECTIONS]
    gain = np.maximum(exposure[worst] - ndtr(-candidates @ directions[worst].T), 0.0).sum(axis=1)
    if not gain.any():
        gain = cdist(candidates, runs.u).min(axis=1)
    return ExplorationPoint(candidates[np.argmax(gain)], float(exposure.max()))


def untested(
    estimate: SurrogateEstimate, runs: Runs, u: Floats, reached: float = _REACHED
) -> Floats:
    """Those of the far points u that are predicted safe, and that no run has come near."""
    is_new = (u @ runs.u.T).max(axis=1) < reached * np.sum(u**2, axis=1)
    return u[is_new & runs.failed().allowed(u) & (estimate.g(u) > 0.0)]


def reversal_point(
    estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator
) -> Floats | None:
    """Where the known failure mode is relieved most, and its loads could change their sign.

    Uplift relieves a roof until its ties buckle. A surrogate may level off towards no load, so
    this extends the limit state's tangent plane in the physical variables. A strength relieves it
    too, but varies too little to reverse anything.
    """
    d, reach = estimate.inputs.dimension, scouts_reach(estimate)
    x = estimate.inputs.to_physical(estimate.typical_failures(_FAILURES_FOR_SLOPES, rng))
    axes = np.vstack([np.eye(d), -np.eye(d)])
    spread = np.ptp(estimate.inputs.to_physical(axes), axis=0)
    spread = np.where(spread > 0.0, spread, np.abs(x[0]) + 1e-100)  # as for a design variable
    predict = estimate.fitted.mean_prediction
    slopes = normals_at(lambda z: predict(z * spread), x / spread).mean(axis=0)
    medians = np.abs(estimate.inputs.to_physical(np.zeros((1, d)))[0])
    slopes *= spread / np.maximum(2.0 * _LOAD_COV * medians, spread)

    def relief(u: Floats) -> Floats:
        return estimate.inputs.to_physical(u) @ (slopes / spread)

    ends = reach * axes * runs.in_model
    u = ends[None, relief(ends).argmax()]
    for _ in range(_REVERSAL_STEPS):
        rise = gradients_at(relief, u)[1] * runs.in_model
        u = reach * rise / (np.linalg.norm(rise) + 1e-300)
    return next(iter(untested(estimate, runs, estimate.inputs.kept_positive(u))), None)


def leading_load_point(estimate: SurrogateEstimate, runs: Runs) -> Floats | None:
    """As far as is predicted safe along one load, or else one strength, that varies much.

    A thrust that only adds to the stress of bending can buckle the member when it leads.
    """
    inputs, axes = estimate.inputs, np.eye(estimate.inputs.dimension)
    low, median, high = (np.diag(inputs.to_physical(end * axes)) for end in (-1.0, 0.0, 1.0))
    slopes = estimate.normals.mean(axis=0)
    varies = (low > 0.0) & (high - low > 2.0 * _LEAST_LOAD_COV * median) & runs.in_model
    rays = (axes * np.where(slopes < -_LEAST_SLOPE, -1.0, 1.0))[varies] * scouts_reach(estimate)
    if not len(rays):
        return None
    g = estimate.g((_ALONG_AXIS[:, None, None] * rays).reshape(-1, inputs.dimension))
    safe = np.logical_and.accumulate(g.reshape(len(_ALONG_AXIS), -1) > 0.0)
    points = inputs.kept_positive(rays * _ALONG_AXIS[np.maximum(safe.sum(axis=0) - 1, 0), None])
    # Other runs may have stood by their strengths, so they must have gone as far.
    if not len(points := untested(estimate, runs, points, reached=0.97)):
        return None
    shares = (points @ runs.u.T).max(axis=1) / np.sum(points**2, axis=1)
    is_load = points.sum(axis=1) > 0.0
    return np.asarray(points[np.lexsort((shares, ~is_load))[0]])


def lone_action_point(estimate: SurrogateEstimate, runs: Runs) -> Floats | None:
    """Far out along one action that can take either sign, with no other load to relieve it.

    A wind that only adds to the snow's moment can break a frame in another place by itself. The
    runs that have many variables far out do not show that, since the snow holds the frame down.
    """
    inputs = estimate.inputs
    axes = inputs.transform.jacobian(np.zeros(inputs.dimension))  # with correlated ones in tow
    labels = [marginal.label for marginal in inputs.marginals]
    is_action = inputs.either_way & [labels.count(label) <= _MOST_ALIKE for label in labels]
    shares = np.abs(estimate.normals_by_variable).max(axis=0) * is_action * runs.in_model
    leading = axes[np.argsort(-shares, kind="stable")[: np.sum(shares > _LEAST_ACTION)]]
    rays = np.stack([leading, -leading], axis=1).reshape(-1, inputs.dimension)
    reach, along = scouts_reach(estimate), rays @ runs.u.T
    tried = along > np.maximum(_REACHED * reach, _ALONE * np.linalg.norm(runs.u, axis=1))
    if not len(u := inputs.kept_positive(reach * rays[~tried.any(axis=1)])):
        return None
    return next(iter(u[runs.failed().allowed(u) & (estimate.g(u) > 0.0)]), None)


def weakest_point(estimate: SurrogateEstimate, runs: Runs, otherwise: ExplorationPoint) -> Floats:
    """Where a surrogate that never fails comes closest to failing, unless that was tried."""
    lowest = estimate.search.lowest
    point = estimate.inputs.kept_positive(lowest[None] * min(1.0, FARTHEST / np.abs(lowest).max()))
    fresh = cdist(point, runs.u).min() > 0.05 and runs.failed().allowed(point)[0]
    return np.asarray(point[0]) if fresh else otherwise.point


def _directions(count: int, emphasis: Floats, rng: np.random.Generator) -> Floats:
    """Unit vectors that lean on a few variables each, as failure modes do."""
    d = len(emphasis)
    vectors = emphasis * rng.standard_normal((count, d))
    if d > 2:
        vectors *= rng.standard_exponential((count, d))
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
