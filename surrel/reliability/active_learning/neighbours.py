"""Runs that test for a neighbouring mode, which shares a known mode's loads.

An idle strength may lead it, or a minor load, or a wind or an imperfection of either sign.
It shows only where the known modes are strong, or only by a collapse. A random run seldom lies
there, but one chosen run can test many such modes at once.
"""

import numpy as np
from scipy.special import ndtr

from surrel._util.arrays import Bools, Floats
from surrel.reliability.active_learning.exploration import scouts_reach
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.sampling.gradients import unit_rows
from surrel.sampling.random_search import least_of
from surrel.surrogates.kriging.scales import InputScale

_MODES, _MORE_DRAWS = 768, 16
# A mode's normal is partly a known one's. Its slopes scatter by lognormal factors, and it lacks any
# one of them, or the main strength, by these chances.
_MOST_SCATTER, _LACKS_SLOPE, _LACKS_STRENGTH = 1.1, 0.2, 0.75
# Between these shares are its own. Those slopes scatter so widely that a few variables lead.
_OWN_SHARE, _OWN_SCATTER = (0.4, 1.0), 1.2
# They go by each variable's coefficient of variation, up to the first. One that changes its sign
# has the second, and a law of maxima counts by the third.
_LARGEST_COV, _SIGNED_COV, _LONGER_TAIL = 0.3, 0.2, 1.5
# The user gave each variable for a reason. So one with under this share in every known normal
# counts so many times as much.
_UNUSED, _UNUSED_EMPHASIS = 0.1, 2.5
# Unless a variable has a clear slope, its distribution gives the chance that it is a load.
_CLEAR_SLOPE, _LOAD_IF_EXTREME, _LOAD_OTHERWISE = 0.04, 0.9, 0.1
_EXTREMES = "gumbel(", "gev(", "frechet(", "maximum_of"
# A mode counts by what it would add to Pf between these shares, as judged at this depth in it.
_NEGLIGIBLE, _LARGEST_SHARE, _USUAL_DEPTH = 0.04, 0.5, 0.25
# A run tests more modes the further out it lies. Each variable adds this to its squared radius.
_SQUARE_PER_VARIABLE = 3.0
_TRIALS, _COST_OF_DISTANCE = 128, 1e-4


def neighbour_point(
    estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator, least_gain: float
) -> Floats | None:
    """The point, predicted safe, that rules out most of what such a mode could add to Pf.

    On average over the modes, that must be over `least_gain` of Pf.
    """
    modes, reach = _plausible_normals(estimate, runs, _MODES, rng), scouts_reach(estimate)
    if not runs.has_value.all():
        modes = np.vstack([_behind_collapses(estimate, runs, rng), modes])
    exposure = _exposure(estimate, runs, modes, rng)
    radius, failed = np.sqrt(reach**2 + _SQUARE_PER_VARIABLE * runs.in_model.sum()), runs.failed()
    starts = modes[:_TRIALS] * (estimate.beta + 0.5)
    modes, exposure = modes[exposure > _NEGLIGIBLE], exposure[exposure > _NEGLIGIBLE]

    def bounded(u: Floats) -> Floats:
        return estimate.inputs.kept_positive(np.clip(u, -reach, reach))

    def gains(u: Floats) -> Floats:
        left = np.maximum(ndtr(-u @ modes.T) / estimate.pf, _NEGLIGIBLE)
        wanted = (estimate.g(u) > 0.0) & failed.allowed(u)
        return np.asarray(np.maximum(exposure - left, 0.0).sum(axis=1) / _MODES * wanted)

    def cost(u: Floats) -> Floats:
        return np.asarray(_COST_OF_DISTANCE * np.sum(u**2, axis=1) - gains(u))

    point = least_of(cost, starts, radius, bounded, _TRIALS, rng)[0]
    return point if gains(point[None])[0] > least_gain else None


def _exposure(
    estimate: SurrogateEstimate, runs: Runs, modes: Floats, rng: np.random.Generator
) -> Floats:
    """What each mode would add to Pf if it lay just beyond the runs."""
    betas, u = _least_betas(estimate, runs, modes), rng.standard_normal(modes.shape)
    u += modes * (betas + _USUAL_DEPTH - np.sum(u * modes, axis=1))[:, None]
    shares = np.minimum(ndtr(-betas) / estimate.pf, _LARGEST_SHARE)
    return np.asarray(shares * (estimate.g(u) > 0.0))


def _least_betas(estimate: SurrogateEstimate, runs: Runs, modes: Floats) -> Floats:
    """A safe run's margin does not count, since a collapse can come without warning."""
    margins = np.minimum(runs.g / estimate.local(runs.u).slope, 0.0)
    margins[np.flatnonzero(~runs.has_value)] = -np.inf
    return np.asarray((modes @ runs.u.T + margins).max(axis=1))


def _behind_collapses(estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator) -> Floats:
    """Normals of the planes that have every collapse on one side, and the other runs on the other.

    A far collapse proves a mode, but does not show which of its many extreme values caused it.
    """
    modes = _plausible_normals(estimate, runs, _MORE_DRAWS * _MODES, rng)
    nearest = (modes @ runs.u[np.flatnonzero(~runs.has_value)].T).min(axis=1)
    return np.asarray(modes[nearest > _least_betas(estimate, runs, modes)][:_MODES])


def _plausible_normals(
    estimate: SurrogateEstimate, runs: Runs, count: int, rng: np.random.Generator
) -> Floats:
    """Unit vectors in u. They are drawn by variable, since a correlation mixes those."""
    inputs = estimate.inputs
    by_u = inputs.transform.jacobian(np.zeros(inputs.dimension))
    known, scale = estimate.normals_by_variable, InputScale.of(inputs, 0.0)
    either_way = inputs.either_way
    shared = _altered(known[rng.integers(len(known), size=count)], scale.positive, either_way, rng)
    is_extreme = np.array([any(word in m.label for word in _EXTREMES) for m in inputs.marginals])
    is_load = rng.random(shared.shape) < _load_chances(known, is_extreme, either_way)
    signs = np.where(is_load, 1.0, -1.0)
    signs = np.where(either_way & (shared != 0.0), np.sign(shared), signs)
    sizes = scale.cov(_SIGNED_COV) * np.where(is_extreme, _LONGER_TAIL, 1.0)
    sizes = np.minimum(sizes, _LARGEST_COV) * runs.in_model
    sizes *= np.where(np.abs(known).max(axis=0) < _UNUSED, _UNUSED_EMPHASIS, 1.0)
    own = unit_rows(signs * sizes * rng.lognormal(0.0, _OWN_SCATTER, shared.shape))
    shares = rng.uniform(*_OWN_SHARE, (count, 1))
    return unit_rows((np.sqrt(1.0 - shares**2) * shared + shares * own) @ by_u)


def _altered(known: Floats, positive: Bools, either_way: Bools, rng: np.random.Generator) -> Floats:
    """Known normals with scattered slopes. Some are lost, and some change their signs."""
    rows, scatter = np.arange(len(known)), rng.uniform(0.0, _MOST_SCATTER, (len(known), 1))
    drawn = known * rng.lognormal(0.0, scatter, known.shape)
    drawn *= rng.random(drawn.shape) > _LACKS_SLOPE
    strength = np.argmin(drawn * positive, axis=1)
    lacks = (rng.random(len(drawn)) < _LACKS_STRENGTH) & (drawn[rows, strength] < 0.0)
    drawn[rows[lacks], strength[lacks]] = 0.0
    return unit_rows(np.where(either_way & (rng.random(drawn.shape) < 0.5), -drawn, drawn))


def _load_chances(known: Floats, is_extreme: Bools, either_way: Bools) -> Floats:
    """That a higher value of each variable weakens the structure."""
    chances, slopes = np.where(is_extreme, _LOAD_IF_EXTREME, _LOAD_OTHERWISE), known.mean(axis=0)
    chances = np.where(np.abs(slopes) > _CLEAR_SLOPE, slopes > 0.0, chances)
    return np.where(either_way, 0.5, chances)
