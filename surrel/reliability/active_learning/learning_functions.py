"""Where on the limit state the next true run goes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from surrel._util.arrays import Bools, Floats
from surrel.reliability.surrogate_pf.estimate import Local, SurrogateEstimate, typical_radius
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.sampling.gradients import gradients_at, likeness
from surrel.sampling.importance import resample
from surrel.sampling.metropolis import adaptive_metropolis
from surrel.surrogates.collapse import WithCollapse

_CHAINS, _CHAIN_STEPS, _MOST_VARIABLES_FOR_CHAINS = 160, 12, 50
_FARTHEST_BEYOND_USUAL = 0.7
# A wide point spreads along the limit state by at most this factor and this squared distance.
_WIDEST, _ADDED_SQUARE, _WIDE_CANDIDATES = 2.0, 36.0, 10
# A variable's side is left to chance until so many more runs lie on one side than on the other.
# A run counts if it is so far out, and so near to the limit state.
_LEAN, _FAR_OUT, _NEAR = 1.5, 1.3, 1.0
# Distances between points count by this power of how far the normals lie along them.
_LEAST_RELEVANCE, _RELEVANCE_POWER = 0.002, 0.25
# Beyond this many standard deviations, more disagreement says nothing about where the surface is.
_MOST_UNCERTAINTY = 1.0
# U and EFF choose from a Monte Carlo population large enough to hold this many failures.
_POPULATION_FAILURES = 2000
_LEAST_GAP = 0.01
# A mode gets between these multiples of its fair share of the typical runs.
_LEAST_EMPHASIS, _MOST_EMPHASIS = 0.25, 4.0
# A boundary run's gain goes by this power of its outcome's variance. A collapse that only one draw
# has seldom comes true, and the next chain has another.
_BALANCE = 1.5
# A failure that one member alone sees seldom comes true, so a point counts by this power of the
# members' votes. Its miss is discounted by the second factor, beyond that of any disagreement.
_VOTE_POWER, _VOTED_EMPHASIS = 1.5, 1.4
# The runs' squared radii may fall short, in sum, by this share of their standard deviation.
_IMBALANCE = 0.7


class Choice(NamedTuple):
    point: Floats
    by_disagreement: bool  # chosen for the surrogate's doubt, and so harder than a typical point
    emphasis: float = 1.0  # its chance, over that in a fair sample of the limit state


# Its last argument says that it is the turn of a point where the members disagree.
LearningFunction = Callable[[SurrogateEstimate, Runs, np.random.Generator, bool], Choice]


def balanced(
    estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator, disagree: bool
) -> Choice:
    if disagree:
        return Choice(point_of_disagreement(estimate, runs, rng), True)
    return typical_point(estimate, runs, rng, runs.settings.allocate_by_mode)


def boundary_point(estimate: SurrogateEstimate, runs: Runs) -> Floats | None:
    """A point that may as well stand as collapse, and whose outcome says most about log Pf."""
    if not isinstance(fitted := estimate.fitted, WithCollapse):
        return None
    x = estimate.inputs.to_physical(estimate.u)
    collapses = fitted.boundaries(x)[1:] <= 0.0
    added = collapses @ (estimate.weights * (fitted.margins(x)[0] > 0.0))
    logs, chance = np.log(estimate.pf + added - added.min()), collapses.mean(axis=0)
    gain = ((logs - logs.mean()) @ collapses) ** 2 * (chance * (1.0 - chance)) ** _BALANCE
    gain *= np.exp(-_beyond_usual(estimate, estimate.u)) * runs.failed().allowed(estimate.u)
    for point in runs.pending:  # its outcome will tell much the same
        gain *= _unlike(estimate.u, point)
    return np.asarray(estimate.u[gain.argmax()]) if np.ptp(added) and gain.any() else None


def _unlike(u: Floats, point: Floats) -> Floats:
    """From 0 at the point to 1 far from it."""
    return np.asarray(1e-6 - np.expm1(-np.sum((u - point) ** 2, axis=1) / (0.5 * len(point))))


def _beyond_usual(estimate: SurrogateEstimate, u: Floats) -> Floats:
    usual = typical_radius(u.shape[1], estimate.beta) + _FARTHEST_BEYOND_USUAL
    return np.maximum(np.linalg.norm(u, axis=1) - usual, 0.0)


def wide_point(estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator) -> Floats:
    """A point on the limit state, with the variables that seem not to matter there far out.

    Members that carry the same loads fail close together, each by its own strength. Typical runs
    seldom make the second one weak enough to show.
    """
    u = surface_sample(estimate, runs, False, rng, _WIDE_CANDIDATES)
    normals, d = estimate.linearised(u)[1], u.shape[1]
    along = np.sum(u * normals, axis=1, keepdims=True) * normals
    signs = np.where(rng.uniform(-_LEAN, _LEAN, u.shape) > _lean(estimate, runs), 1.0, -1.0)
    across = signs * rng.uniform(0.6, 1.3, u.shape)
    across -= np.sum(across * normals, axis=1, keepdims=True) * normals
    u = along + min(_WIDEST, (1.0 + _ADDED_SQUARE / d) ** 0.5) * across
    u, reached = estimate.onto_surface(u)
    merit = cdist(u, runs.u).min(axis=1) / np.linalg.norm(u, axis=1) + reached
    return np.asarray(u[np.argmax(merit - 1e6 * ~runs.failed().allowed(u))])


def _lean(estimate: SurrogateEstimate, runs: Runs) -> Floats:
    """For each variable, how many more runs lie far out along the limit state above than below."""
    distances, normals = estimate.linearised(runs.u)
    across = runs.u - np.sum(runs.u * normals, axis=1, keepdims=True) * normals
    far = (np.abs(across) > _FAR_OUT) & (np.abs(distances) < _NEAR)[:, None]
    return np.sum(np.sign(across) * far, axis=0)


def lowest_u(
    estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator, disagree: bool
) -> Choice:
    """AK-MCS (Echard, Gayton & Lemaire 2011): the point likeliest to have the wrong sign."""
    return _best_of_population(estimate, runs, rng, lambda g, deviation: -np.abs(g) / deviation)


def highest_eff(
    estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator, disagree: bool
) -> Choice:
    return _best_of_population(estimate, runs, rng, expected_feasibility)


def expected_feasibility(g: Floats, deviation: Floats) -> Floats:
    """E[max(2 deviation - |G|, 0)] for a normal G (Bichon et al. 2008)."""

    def ramp(t: Floats) -> Floats:
        return t * ndtr(t) + np.exp(-0.5 * t * t) / np.sqrt(2.0 * np.pi)

    t = -np.minimum(np.abs(g) / deviation, 30.0)
    return deviation * (ramp(t + 2.0) - 2.0 * ramp(t) + ramp(t - 2.0))


def _best_of_population(
    estimate: SurrogateEstimate,
    runs: Runs,
    rng: np.random.Generator,
    merit: Callable[[Floats, Floats], Floats],
) -> Choice:
    """Thinning the importance sample gives the part of the population that lies near failure.

    The rest is never drawn, so a Pf of 1e-9 costs no more than one of 1e-2.
    """
    size = _POPULATION_FAILURES / min(estimate.pf, 1.0 - estimate.pf)
    kept = rng.random(len(estimate.u)) < size * estimate.weights
    u, values = estimate.u[kept], estimate.values[:, kept]
    deviation = estimate.deviation(values) + 1e-12 * np.abs(values[0]) + 1e-300
    for point in runs.pending:  # a run will remove most of the doubt around it
        deviation *= _unlike(u, point)
    wanted = runs.failed().allowed(u) & (cdist(u, runs.u).min(axis=1) > _LEAST_GAP)
    if not wanted.any():
        return Choice(point_of_disagreement(estimate, runs, rng), True)
    return Choice(u[wanted][np.argmax(merit(values[0], deviation)[wanted])], True)


def _uncertainty(estimate: SurrogateEstimate, u: Floats, local: Local) -> Floats:
    """How far the members' surfaces lie apart, in standard deviations."""
    return np.minimum(estimate.deviation(estimate.fields(u)) / local.slope, _MOST_UNCERTAINTY)


def surface_sample(
    estimate: SurrogateEstimate,
    runs: Runs,
    widen: bool,
    rng: np.random.Generator,
    count: int = _CHAINS,
) -> Floats:
    """Likely points on the limit state, by adaptive Metropolis on phi(u) times a kernel around it.

    The chains start in every failure region, and their rejections cost no true runs.
    With `widen`, the kernel is wider where the members disagree, which draws the chains there.
    """
    rarer_side = ((estimate.values <= 0.0) == (estimate.pf <= 0.5)) * estimate.weights
    shares = rarer_side / np.maximum(rarer_side.sum(axis=1, keepdims=True), 1e-300)
    starts = estimate.u[resample(shares[0] + widen * shares[1:].mean(axis=0), count, rng)]
    band = estimate.band
    if starts.shape[1] > _MOST_VARIABLES_FOR_CHAINS:  # the sample itself is then as good
        distances = estimate.values[0] / np.median(estimate.local(starts).slope)
        closeness = np.exp(-0.5 * np.clip(distances / band, -30, 30) ** 2)
        return estimate.u[resample(estimate.weights * closeness + 1e-300, count, rng)]
    # The chains are short, so each starts on the surface, and keeps its slope there.
    if not widen:
        starts, reached = estimate.onto_surface(starts)
        starts = starts[resample(np.where(reached, 1.0, 1e-9), count, rng)]
    slope = estimate.local(starts).slope

    def log_density(u: Floats) -> Floats:
        values = estimate.fields(u) if widen else estimate.g(u)[None]
        spread = np.minimum(estimate.deviation(values) / slope, _MOST_UNCERTAINTY) if widen else 0.0
        return -0.5 * (np.sum(u**2, axis=1) + (values[0] / slope) ** 2 / (band**2 + spread**2))

    adapts = runs.settings.adapt_chains
    initial_steps = _CHAIN_STEPS // 2 if adapts else _CHAIN_STEPS
    chains = adaptive_metropolis(
        log_density, starts, _CHAIN_STEPS, rng, 2.0 * band, initial_steps, every_step=adapts
    )
    return chains.states[-1]


def point_of_disagreement(
    estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator
) -> Floats:
    """A likely point on the limit state, where the members disagree and no run is near."""
    return _most_doubtful(estimate, runs, surface_sample(estimate, runs, True, rng))


def _most_doubtful(estimate: SurrogateEstimate, runs: Runs, candidates: Floats) -> Floats:
    local = estimate.local(candidates)
    uncertainty = _uncertainty(estimate, candidates, local)
    uncertainty += 0.5 * np.median(uncertainty) + 1e-4
    nearness = 1.0 / (1.0 + (local.distance / (2.0 * estimate.band + uncertainty)) ** 2)
    merit = uncertainty * nearness * cdist(candidates, runs.u).min(axis=1)
    # A chain that starts beside a pole of the surrogate can flee to a place of no probability.
    merit *= np.exp(-4.0 * _beyond_usual(estimate, candidates))
    return np.asarray(
        candidates[np.argmax(merit * np.where(runs.failed().allowed(candidates), 1.0, 1e-9))]
    )


def failing_in_members(estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator) -> Choice:
    """A likely point that the consensus calls safe, but that many members call failed.

    Runs on the limit state refute its false regions, but seldom reach one that it lacks.
    """
    failed = estimate.values <= 0.0
    votes = estimate.fitted.member_weights @ failed[1:] * ~failed[0]
    if not (chances := estimate.weights * votes**_VOTE_POWER).any():
        return Choice(point_of_disagreement(estimate, runs, rng), True)
    candidates = estimate.u[np.unique(resample(chances, _CHAINS, rng))]
    return Choice(_most_doubtful(estimate, runs, candidates), True, _VOTED_EMPHASIS)


def typical_point(
    estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator, by_mode: bool = False
) -> Choice:
    """The point that makes the runs on the limit state most like a fair sample of it.

    Least squares cancels the errors over its points. If those are a fair sample, the errors
    cancel in Pf too. The choice lowers the energy distance between the runs and the chains.
    `by_mode` keeps the sample fair within each mode, and gives more of it to the doubtful ones.
    """
    sample, on_surface = surface_sample(estimate, runs, False, rng), estimate.on_surface(runs.u)
    if (at_boundary := estimate.collapse_governs(sample)).any():  # no miss can be measured there
        sample = sample[resample(np.where(at_boundary, 1e-9, 1.0), len(sample), rng)]
        on_surface *= ~estimate.collapse_governs(runs.u)
    metric, astray = np.eye(sample.shape[1]), np.zeros(len(sample), bool)
    emphasis = np.ones(len(sample))
    if sample.shape[1] <= _MOST_VARIABLES_FOR_CHAINS:
        g, gradients = gradients_at(estimate.g, sample)
        local = Local.of(g, gradients)
        normals = gradients / local.slope[:, None]
        squares, axes = np.linalg.eigh(normals.T @ normals)
        metric = axes * np.maximum(squares / squares[-1], _LEAST_RELEVANCE) ** _RELEVANCE_POWER
        astray = np.abs(local.distance) > 3.0 * estimate.band
        if by_mode:
            emphasis = _neyman_allocation(_uncertainty(estimate, sample, local), normals)
    points = sample @ metric
    energy = cdist(points, points) @ emphasis / (len(sample) - emphasis)
    energy -= cdist(points, runs.u @ metric) @ on_surface / (on_surface.sum() + 1.0)
    energy += (
        1e2 * _too_central(sample, runs.u, on_surface)
        + 1e3 * astray
        + 1e6 * ~runs.failed().allowed(sample)
    )
    best = int(np.argmin(energy))
    return Choice(sample[best], False, float(emphasis[best]))


def _neyman_allocation(uncertainty: Floats, normals: Floats) -> Floats:
    """For each point, the members' spread over its mode, as a multiple of that over all modes."""
    alike = likeness(normals, normals) + 1e-9
    by_mode = alike @ uncertainty / alike.sum(axis=1) + 1e-9
    emphasis = np.clip(by_mode / by_mode.mean(), _LEAST_EMPHASIS, _MOST_EMPHASIS)
    return np.asarray(emphasis / emphasis.mean())


def _too_central(sample: Floats, u: Floats, on_surface: Floats) -> Bools:
    """In many variables the energy favours central points, which hide a response's curvature."""
    squares, of_runs = (np.sum((v - sample.mean(axis=0)) ** 2, axis=1) for v in (sample, u))
    mean, spread = squares.mean(), squares.std()
    # Other kinds of run go far out on purpose, and must not excuse a long row of central ones.
    excess = on_surface @ np.minimum(of_runs - mean, spread)
    return squares - mean + np.clip(excess, -spread, spread) < -_IMBALANCE * spread
