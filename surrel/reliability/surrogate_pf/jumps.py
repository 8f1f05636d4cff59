"""Where the limit state is a jump in g.

A run beside a jump says on which side it lies, but not how far away. So a surrogate can predict
every run exactly and still have the jump in the wrong place. Only runs on it narrow that down.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from surrel._util.arrays import Floats
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.surrogates.collapse import WithCollapse

_LINES, _STEPS, _STEP = 384, 12, 0.08
# A step across g = 0 is a jump if g changes this many times more than two steps before and after.
_STEEPER = 4.0
_BISECTIONS = 5
# How far a jump may be from its place, in standard deviations, and what each run on it leaves.
_FIRST_ERROR, _ERROR_LEFT = 0.4, 0.67
_LEAST_SHARE = 0.02
# One run beside a jump leaves it free to tilt, so the gap reaches to the second on each side.
_RUNS_BESIDE, _GAPS = 2, np.geomspace(0.002, 2.0 * _FIRST_ERROR, 20)


@dataclass(frozen=True, eq=False)
class Jumps:
    half_width: float = 0.0  # of log Pf
    point: Floats | None = None  # the run that would narrow it


def find_jumps(
    estimate: SurrogateEstimate, runs: Runs, runs_on_jumps: int, rng: np.random.Generator
) -> Jumps:
    points, share = _on_jumps(estimate, rng)
    if not share:
        return Jumps()
    merit = cdist(points, runs.u).min(axis=1) * np.exp(-0.25 * np.sum(points**2, axis=1))
    best = np.argmax(merit * runs.failed().allowed(points))
    # A formula may put its jump anywhere between the runs, so the next run halves the wider gap.
    across, (below, above) = _gaps(estimate, points, runs.u)
    point = points[best] + 0.5 * across[best] * (above if above > below else -below)
    error = max(2.0 * _FIRST_ERROR * _ERROR_LEFT**runs_on_jumps, below, above)
    return Jumps(estimate.sensitivity * error * share, point)


def uncertainty_between_runs(
    estimate: SurrogateEstimate, u: Floats, rng: np.random.Generator
) -> float:
    """The half-width of log Pf if no run can be added: a jump lies anywhere between runs `u`."""
    points, share = _on_jumps(estimate, rng)
    return share and estimate.sensitivity * float(np.mean(_gaps(estimate, points, u)[1])) * share


def _gaps(estimate: SurrogateEstimate, points: Floats, u: Floats) -> tuple[Floats, list[float]]:
    """The direction in which g rises at each point, and how far the runs are below and above."""
    steps = _STEP * np.eye(points.shape[1])
    rises = np.array([estimate.g(points + step) - estimate.g(points - step) for step in steps]).T
    heights = np.abs(rises).max(axis=1)
    across = rises / (np.linalg.norm(rises, axis=1, keepdims=True) + 1e-300)
    nearest, g, gaps = cdist(u, points).argmin(axis=1), estimate.g(u), []
    for side in (across[nearest], -across[nearest]):
        met = [np.abs(estimate.g(u + gap * side) - g) > 0.5 * heights[nearest] for gap in _GAPS]
        enough = np.sum(met, axis=1) >= _RUNS_BESIDE
        gaps.append(float(_GAPS[enough.argmax() if enough.any() else -1]))
    return across, gaps


def _on_jumps(estimate: SurrogateEstimate, rng: np.random.Generator) -> tuple[Floats, float]:
    """Points on the jumps, and the share of the limit state that is one.

    Short random lines from failure points cross each part of the limit state by its weight.
    """
    starts = estimate.typical_failures(_LINES, rng)
    moves = rng.standard_normal(starts.shape) * _STEP
    u = starts + np.arange(-2, _STEPS - 2)[:, None, None] * moves
    g = estimate.g(u.reshape(-1, starts.shape[1])).reshape(_STEPS, _LINES)
    change, crosses = np.abs(np.diff(g, axis=0)), np.diff(g <= 0.0, axis=0)[2:-2]
    steep = crosses & (change[2:-2] > _STEEPER * np.maximum(change[:-4], change[4:]))
    if steep.any() and isinstance(estimate.fitted, WithCollapse):  # its boundary has its own term
        stands = estimate.margins_with_collapse(u.reshape(-1, starts.shape[1]))[1] > 0.0
        steep &= ~np.diff(stands.reshape(g.shape), axis=0)[2:-2]
    step, line = np.nonzero(steep)
    if len(line) <= _LEAST_SHARE * crosses.sum():
        return starts[:0], 0.0
    before, after = u[step + 2, line], u[step + 3, line]
    for _ in range(_BISECTIONS):
        middle = 0.5 * (before + after)
        same = ((estimate.g(middle) <= 0.0) == (g[step + 2, line] <= 0.0))[:, None]
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    return middle, len(line) / crosses.sum()
