"""Runs on the failure modes that few runs have reached.

A surrogate places such a mode too far out, since it does not yet know the mode's own strength. A
fair sample of its limit state then never goes there, and Pf comes out low.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from surrel._util.arrays import Floats
from surrel.reliability.active_learning.exploration import EXACT, FARTHEST, scouts_reach, untested
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.training_runs import Runs, smooth_part
from surrel.sampling.gradients import likeness, most_different
from surrel.surrogates.responses import Combined

# A minor mode seems to hold under the first share of Pf, and gets a run if it may add the second.
_MINOR, _WORTH_A_RUN = 0.2, 0.025
# The loop does not stop while one, however many runs it has, may add this share.
_TOO_MUCH_TO_STOP = 0.2
# It is known after so many runs this near to its limit state, or one more than there are variables.
_KNOWN, _NEAR = 8, 0.6
# The mean miss on a new mode is first taken as this many standard deviations. Each run replaces
# this share of the mean.
_FIRST_MISS, _UPDATE = 0.7, 0.35
_DEVIATION_PER_MISS = (0.5 * np.pi) ** 0.5
_MOST_NAMED = 4  # the modes of a system that were missed worst
# Good predictions of safe runs do not place a mode. Until one run fails in it, all its misses count
# in full, unless so many runs collapsed near it, or beat their prediction by this share of its
# usual margin.
_MOST_REFUTED, _REFUTING = 12, 0.25
# The candidates lie beside the design point by these spreads, so as to show the mode's direction.
_SPREADS = np.linspace(0.6, 1.4, 12)
_UNLOADED_STEPS = 4  # of the search without the main load


def point_on_named_mode(
    estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator, is_last: bool = False
) -> Floats | None:
    """Each of a system's modes is judged by its own margin, which every run shows.

    A run can come close to a resonance while g, which another mode governs, is predicted exactly.
    """
    collapsed = runs.u[np.flatnonzero(~runs.has_value)]
    for mode, margins, missed in _inexact_modes(estimate, runs):
        misses = mode.distance_to(runs.u, mode.g(runs.u) - missed)
        refuted = np.sum(missed > _REFUTING * np.median(np.abs(margins)))
        # Concrete can crush just as the column gives way, and then no run ever fails in that mode.
        if len(collapsed):
            refuted += np.sum(mode.local(collapsed).distance < _NEAR)
        if is_last and not (margins <= 0.0).any() and refuted < _MOST_REFUTED:
            misses = np.where(np.isnan(misses), np.nan, 1.0)
        point = minor_mode_point(mode, runs, misses, rng, is_last, is_named=True)
        # Another mode may fail first there, or in a parallel system not at all.
        if point is not None and abs(estimate.local(point[None]).distance[0]) < _NEAR:
            return point
    return None


def unloaded_point(
    estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator
) -> Floats | None:
    """Far out where a named mode is weakest, with the variable that moves it most at its median.

    A load that scales a response leads every search to its own tail, past a resonance.
    """
    reach = scouts_reach(estimate)
    for mode, *_ in _inexact_modes(estimate, runs):
        normals = mode.linearised(runs.u)[1]
        others = runs.in_model.copy()
        others[np.argmax(np.mean(normals**2, axis=0) * others)] = False
        for _ in range(_UNLOADED_STEPS):
            normals *= others / (np.linalg.norm(normals * others, axis=1, keepdims=True) + 1e-300)
            u = estimate.inputs.kept_positive(reach * normals)
            normals += mode.linearised(u)[1]
        if len(u := untested(estimate, runs, u)):
            return np.asarray(u[mode.g(u).argmin()])
    return None


def _inexact_modes(
    estimate: SurrogateEstimate, runs: Runs
) -> Iterator[tuple[SurrogateEstimate, Floats, Floats]]:
    """Those of a system that were lately missed worst, each with its margins and its misses."""
    smooth = smooth_part(estimate.fitted)
    if not isinstance(smooth, Combined) or len(smooth.balanced.scales) < 2:
        return
    margins, missed = runs.missed_margins()
    usual = np.median(np.abs(margins), axis=1) + 1e-100
    sizes = np.abs(np.nan_to_num(missed[:, -_KNOWN:])).mean(axis=1) / usual
    for k in np.argsort(-sizes)[: min(np.sum(sizes > EXACT), _MOST_NAMED)]:
        yield estimate.of_margin(partial(smooth.margin, k)), margins[k], missed[k]


def minor_mode_point(
    estimate: SurrogateEstimate,
    runs: Runs,
    misses: Floats,
    rng: np.random.Generator,
    is_last: bool = False,
    is_named: bool = False,
) -> Floats | None:
    """A point on the minor mode that may add most to Pf. `misses` has one for each run.

    Unless g is one mode that `is_named`, its normals tell the modes apart. The check before
    stopping `is_last`. It also takes a minor mode whose misses belie the interval.
    """
    u, d = runs.u, runs.u.shape[1]
    distances, normals = estimate.distance_to(u, 0.0), estimate.linearised(u)[1]
    predicted, sizes = np.isfinite(misses), np.nan_to_num(np.minimum(np.abs(misses), 1.0))
    near = predicted / (1.0 + (distances / _NEAR) ** 4)
    betas, directions = _modes_from(estimate, u[most_different(normals)])
    support = np.maximum(likeness(directions, normals), is_named) * near
    # The runs that were the first on their modes show how wrong a new mode can be.
    earlier = np.tril(np.maximum(likeness(normals, normals), is_named) * near, -1).sum(axis=1)
    first = _moving_average(_FIRST_MISS, sizes, predicted / (1.0 + earlier**2))
    miss, count = _moving_average(first, sizes, support), support.sum(axis=1)
    # A miss is partly an offset, and partly the slopes of variables that the mode still lacks.
    lowest = (betas - miss / np.sqrt(1.0 + count)) / np.hypot(1.0, _DEVIATION_PER_MISS * miss)
    gains = (ndtr(-betas) < _MINOR * estimate.pf) * (ndtr(-lowest) - ndtr(-betas))
    gains *= (count < min(d + 1, _KNOWN)) | (is_last & (gains > _TOO_MUCH_TO_STOP * estimate.pf))
    if gains.max() < _WORTH_A_RUN * estimate.pf:
        return None
    beta, direction = min(betas[gains.argmax()], FARTHEST), directions[gains.argmax()]
    beside = _SPREADS[:, None] * rng.standard_normal((len(_SPREADS), d))
    points, reached = estimate.onto_surface(beside + np.outer(beta - beside @ direction, direction))
    on_mode = likeness(estimate.linearised(points)[1], direction[None])[:, 0]
    merit = reached * runs.failed().allowed(points) * on_mode * cdist(points, u).min(axis=1)
    return np.asarray(points[merit.argmax()]) if merit.any() else None


def _modes_from(estimate: SurrogateEstimate, u: Floats) -> tuple[Floats, Floats]:
    """The beta and the normal of the mode that governs at each point.

    A full search for its design point would slide on to a likelier mode.
    """

    def tangent_planes(points: Floats) -> tuple[Floats, Floats]:
        distances, normals = estimate.linearised(points)
        return distances + np.sum(points * normals, axis=1), normals

    for _ in range(2):
        betas, normals = tangent_planes(u)
        u = np.clip(betas, 0.0, FARTHEST)[:, None] * normals
    return tangent_planes(estimate.onto_surface(u)[0])


def _moving_average(start: Floats | float, sizes: Floats, say: Floats) -> Floats:
    """Of `sizes`, for each row of `say`, which is how much each of them counts."""
    level = np.asarray(start)
    for size, share in zip(sizes, _UPDATE * say.T, strict=True):
        level = level + share * (size - level)
    return level
