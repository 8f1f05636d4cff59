"""Runs that test for a neighbouring mode, which shares a known mode's loads.

It may have a strength of its own that seems idle, or an imperfection or a wind with the other sign.
It shows only where the known modes are strong, or only by a collapse. A random run seldom lies
there, but one chosen run can test many such modes at once.
"""

import numpy as np
from scipy.special import ndtr

from surrel._util.arrays import Bools, Floats
from surrel.reliability.active_learning.exploration import exploration_radius
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.sampling.gradients import unit_rows
from surrel.surrogates.kriging.scales import InputScale
from surrel.variables.inputs import Inputs

_MODES = 384  # of each kind
# A mode's own variable is positive, has less than this share in every known unit normal, and a
# coefficient of variation above the least. It is the likelier the more it varies.
_UNUSED, _LEAST_COV, _LARGEST_COV = 0.25, 0.055, 0.3
# It has between these shares in the mode's normal. The other slopes scatter by lognormal factors.
_OWN_SHARE, _MOST_SCATTER = (0.3, 0.9), 1.1
# The chances that a mode lacks the known one's main strength, and that it has two own variables
_LACKS_STRENGTH, _TWO_OWN = 0.75, 0.5
# Unless a variable has a clear slope, its distribution gives the chance that it is a load.
_CLEAR_SLOPE, _LOAD_IF_EXTREME, _LOAD_OTHERWISE = 0.04, 0.8, 0.15
_EXTREMES = "gumbel(", "gev(", "frechet(", "maximum_of"
# A mode counts by what it would add to Pf between these shares, as judged at this depth in it.
_NEGLIGIBLE, _LARGEST_SHARE, _USUAL_DEPTH = 0.04, 0.5, 0.25
_ROUNDS, _TRIALS, _KEPT, _STEP, _COST_OF_DISTANCE = 10, 128, 12, 0.6, 1e-4


def neighbour_point(
    estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator, least_gain: float
) -> Floats | None:
    """The point, predicted safe, that rules out most of what such a mode could add to Pf.

    On average over the modes, that must be over `least_gain` of Pf.
    """
    if not len(modes := _plausible_normals(estimate, runs, rng)):
        return None
    exposure = _exposure(estimate, runs, modes, rng)
    radius, failed = exploration_radius(estimate, int(runs.in_model.sum())), runs.failed()
    u = modes[np.arange(_TRIALS) % len(modes)] * (estimate.beta + 0.5)
    modes, exposure = modes[exposure > _NEGLIGIBLE], exposure[exposure > _NEGLIGIBLE]
    for _ in range(_ROUNDS):
        u *= np.minimum(radius / np.linalg.norm(u, axis=1, keepdims=True), 1.0)
        u = estimate.inputs.kept_positive(u)
        left = np.maximum(ndtr(-u @ modes.T) / estimate.pf, _NEGLIGIBLE)
        gains = np.maximum(exposure - left, 0.0).sum(axis=1) / _MODES
        gains *= (estimate.g(u) > 0.0) & failed.allowed(u)
        order = np.argsort(_COST_OF_DISTANCE * np.sum(u**2, axis=1) - gains)[:_KEPT]
        best, gain = u[order], gains[order[0]]
        u = best[np.arange(_TRIALS) % _KEPT]
        u[_KEPT:] += (_STEP * rng.standard_normal(u.shape) * (rng.random(u.shape) < 0.5))[_KEPT:]
    return np.asarray(best[0]) if gain > least_gain else None


def _exposure(
    estimate: SurrogateEstimate, runs: Runs, modes: Floats, rng: np.random.Generator
) -> Floats:
    """What each mode would add to Pf if it lay just beyond the runs.

    A safe run's margin does not count, since a collapse can come without warning.
    """
    margins = np.minimum(runs.g / estimate.local(runs.u).slope, 0.0)
    betas = (modes @ runs.u.T + margins).max(axis=1)
    u = rng.standard_normal(modes.shape)
    u += modes * (betas + _USUAL_DEPTH - np.sum(u * modes, axis=1))[:, None]
    shares = np.minimum(ndtr(-betas) / estimate.pf, _LARGEST_SHARE)
    return np.asarray(shares * (estimate.g(u) > 0.0))


def _plausible_normals(estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator) -> Floats:
    """Unit vectors in u. They are drawn by variable, since a correlation mixes those."""
    inputs = estimate.inputs
    by_u = inputs.transform.jacobian(np.zeros(inputs.dimension))
    known = unit_rows(estimate.normals @ np.linalg.pinv(by_u))
    kinds = (kind(known, inputs, runs.in_model, rng) for kind in (_with_own_variable, _mirrored))
    return unit_rows(rng.permutation(np.vstack([*kinds])) @ by_u)


def _with_own_variable(
    known: Floats, inputs: Inputs, in_model: Bools, rng: np.random.Generator
) -> Floats:
    """Some have two, such as a load and a strength."""
    scale, rows = InputScale.of(inputs, 0.0), np.arange(_MODES)
    cov = np.minimum(scale.cov(0.0), _LARGEST_COV) * in_model
    odds = cov * (cov > _LEAST_COV) * (np.abs(known).max(axis=0) < _UNUSED)
    if not odds.any():
        return known[:0]
    normals = _scattered(known, rng)
    strength = np.argmin(normals * scale.positive, axis=1)
    lacks = (rng.random(_MODES) < _LACKS_STRENGTH) & (normals[rows, strength] < 0.0)
    normals[rows[lacks], strength[lacks]] = 0.0
    is_extreme = [any(word in m.label for word in _EXTREMES) for m in inputs.marginals]
    chances, slopes = np.where(is_extreme, _LOAD_IF_EXTREME, _LOAD_OTHERWISE), known.mean(axis=0)
    chances = np.where(np.abs(slopes) > _CLEAR_SLOPE, slopes > 0.0, chances)
    for taken in (rng.random(_MODES) < _TWO_OWN, True):
        own = rng.choice(len(odds), _MODES, p=odds / odds.sum())
        shares = taken * rng.uniform(*_OWN_SHARE, _MODES)
        normals[rows, own] = 0.0
        normals = unit_rows(normals) * np.sqrt(1.0 - shares**2)[:, None]
        normals[rows, own] = np.where(rng.random(_MODES) < chances[own], shares, -shares)
    return normals


def _mirrored(known: Floats, inputs: Inputs, in_model: Bools, rng: np.random.Generator) -> Floats:
    """Half of them reverse all the variables that act either way, and half a random share."""
    either_way = (np.prod(np.sign(inputs.box(1.0)), axis=0) < 0.0) & in_model
    normals = unit_rows(_scattered(known, rng))
    shares = rng.choice([0.5, 1.0], (_MODES, 1))
    reversed_ = either_way & (rng.random(normals.shape) < shares)
    matters = np.linalg.norm(normals * reversed_, axis=1) > _UNUSED
    return np.asarray(np.where(reversed_, -normals, normals)[matters])


def _scattered(known: Floats, rng: np.random.Generator) -> Floats:
    drawn = known[rng.integers(len(known), size=_MODES)]
    spreads = rng.uniform(0.0, _MOST_SCATTER, (_MODES, 1))
    return np.asarray(drawn * rng.lognormal(0.0, spreads, drawn.shape))
