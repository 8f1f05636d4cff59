"""Runs before stopping, which test what lies behind the limit state: safety again, or collapse."""

import numpy as np

from surrel._util.arrays import Floats
from surrel.reliability.active_learning.learning_functions import surface_sample
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.surrogates.collapse import WithCollapse

# These shares of Pf lie deeper than a deep point, and of the limit state nearer to collapse than a
# collapse point. So little can be wrong if the runs there come out as predicted.
_DEEPER, _NEARER_COLLAPSE, _DEEP_CANDIDATES = 0.04, 0.02, 400
# With a smaller share left to the responses, the boundary is known to cut the limit state.
_UNCUT = 0.85
# A test on the way to a collapse stops short by this share of how far it lies beyond beta.
_SHORT_PER_BETA, _ALONG_RAY = 0.25, np.linspace(0.3, 1.0, 50)


def deep_point(estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator) -> Floats | None:
    """A likely point far inside failure. Beyond a resonance, the structure is safe again."""
    u = estimate.typical_failures(_DEEP_CANDIDATES, rng)
    u = u[runs.failed().allowed(u)]
    return u[np.argsort(estimate.g(u))[int(_DEEPER * len(u))]] if len(u) else None


def collapse_point(
    estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator
) -> Floats | None:
    """A likely point, just on the safe side of the limit state, that nearly collapses.

    A few collapses show on which side their boundary lies, but not whether it cuts the limit state.
    Right on the limit state, a limit point that lies close behind it would fail the test for ever.
    """
    if not isinstance(estimate.fitted, WithCollapse) or estimate.smooth_share < _UNCUT:
        return None
    u = surface_sample(estimate, runs, False, rng)
    smooth, boundary = estimate.margins_with_collapse(u)
    wanted = runs.failed().allowed(u) & (np.maximum(smooth, 0.0) < boundary)
    if not wanted.any():
        return None
    point = u[wanted][np.argsort(boundary[wanted])[int(_NEARER_COLLAPSE * wanted.sum())]][None]
    distance, normal = estimate.linearised(point)
    return (point + np.clip(distance - estimate.band, -2.0 * estimate.band, 0.0) * normal)[0]


def short_of_collapse(
    estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator
) -> Floats | None:
    """A point that is predicted safe, on the way to the collapse that standing runs bound least.

    A collapse inside predicted failure surprises nobody, yet its region may reach far out of it.
    """
    done = runs.u[: len(runs.has_value)]
    stood, collapsed = done[runs.has_value], done[~runs.has_value]
    if not len(collapsed):
        return None
    radii = np.linalg.norm(collapsed, axis=1) + 1e-300
    g = estimate.g((_ALONG_RAY[:, None, None] * collapsed).reshape(-1, done.shape[1]))
    failed = g.reshape(len(_ALONG_RAY), -1) <= 0.0
    failed[-1] = True
    rays, radii = collapsed / radii[:, None], radii * _ALONG_RAY[failed.argmax(axis=0)]
    radii -= estimate.band + _SHORT_PER_BETA * np.maximum(radii - estimate.beta, 0.0)
    points = radii[:, None] * rays
    unbounded = (radii - (rays @ stood.T).max(axis=1)) * runs.failed().allowed(points)
    if unbounded.max() <= 0.0:
        return collapse_point(estimate, runs, rng)
    return np.asarray(points[unbounded.argmax()])
