"""Runs that confirm each failure mode which a run has touched.

A surrogate can explain one far failure by a mode of no probability, and then no run returns to it.
So the loop follows each such run to a design point of the surrogate, and tests that point.
"""

import numpy as np
from scipy.spatial.distance import cdist

from surrel._util.arrays import Floats
from surrel.reliability.active_learning.exploration import SURPRISE
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.sampling.gradients import most_different

_ITERATIONS, _LONGEST_STEP = 10, 1.0
# A mode is confirmed by this many runs that were predicted well, this near to its limit state.
# Each run that missed it asks for one more, up to the second number.
_CONFIRMING_RUNS, _MOST_CONFIRMING_RUNS, _NEAR = 2, 5, 0.6
# A miss below this is no luck, and counts as so many good ones.
_SHARP, _SHARP_COUNTS = 0.01, 3
# A run is on a mode if its normal has this cosine to that at the design point.
_ALIGNED = 0.7
# The miss that counts as good, in standard deviations, and its growth with the mode's excess beta.
GOOD, _GOOD_PER_BETA = 0.15, 0.1
# A run goes this far beside the design point, so that it also tests the mode's direction.
_BESIDE = 1.8
# A ridge is followed by random steps of this length, while g is within so many of the members'
# deviations of failure.
_RIDGE_STEPS, _RIDGE_TRIALS, _RIDGE_STEP, _DOUBT = 30, 64, 0.4, 2.0
_ON_RIDGE = 1.5  # a run this near to its likeliest point can confirm it


class TouchedModes:
    def __init__(self) -> None:
        self._misses: dict[bytes, float] = {}

    def record(self, point: Floats, error: float) -> None:
        self._misses[point.tobytes()] = error

    def misses(self, runs: Runs) -> Floats:
        """For each run: NaN if it was not predicted, and none if it is only planned."""
        misses = np.array([self._misses.get(point.tobytes(), np.nan) for point in runs.u])
        misses[len(misses) - len(runs.pending) :] = 0.0
        return misses

    def unconfirmed(
        self, estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator
    ) -> Floats | None:
        """A point on the likeliest mode that is not yet confirmed."""
        u, misses = runs.u, self.misses(runs)
        touched = (runs.g <= 0.0) & ~(np.abs(misses) < GOOD) | (misses < -SURPRISE)
        if not touched.any():
            return None
        distances, normals = estimate.linearised(u)
        starts = np.flatnonzero(touched)[most_different(normals[touched])]
        points = design_points(estimate, u[starts])
        betas, directions = np.linalg.norm(points, axis=1), estimate.linearised(points)[1]
        good = GOOD + _GOOD_PER_BETA * np.maximum(betas - estimate.beta, 0.0)
        on_mode = directions @ normals.T > _ALIGNED
        wanted = _CONFIRMING_RUNS + np.sum(on_mode & (np.abs(misses) > SURPRISE), axis=1)
        confirms = on_mode & (np.abs(misses) < good[:, None]) & (np.abs(distances) < _NEAR)
        open_ = confirms @ np.where(np.abs(misses) < _SHARP, _SHARP_COUNTS, 1) < np.minimum(
            wanted, _MOST_CONFIRMING_RUNS
        )
        # A search can end on a plateau of g, where no run would confirm anything.
        reached = estimate.onto_surface(points)[1]
        open_ &= reached & runs.failed().allowed(points)
        if not open_.any():
            failures = u[starts[~reached & (runs.g[starts] <= 0.0)]]
            foreseen = u[(np.abs(misses) < GOOD) & (np.abs(distances) < _NEAR)]
            return _along_ridge(estimate, runs, failures, foreseen, rng)
        chosen = np.flatnonzero(open_)[betas[open_].argmin()]
        beside = rng.standard_normal(u.shape[1])
        beside -= directions[chosen] * (directions[chosen] @ beside)
        point = points[chosen] + _BESIDE * beside / (np.linalg.norm(beside) + 1e-9)
        return np.asarray(estimate.onto_surface(point[None])[0][0])


def _along_ridge(
    estimate: SurrogateEstimate,
    runs: Runs,
    failures: Floats,
    foreseen: Floats,
    rng: np.random.Generator,
) -> Floats | None:
    """The likeliest untried point that may fail, and that joins one of these failed runs.

    On a thin ridge, such as a resonance, the search for a design point falls off to one side.
    A ridge is confirmed by the `foreseen` runs beside that point, as any mode is.
    """
    for point in failures:
        for _ in range(_RIDGE_STEPS):
            tried = (
                point
                + _RIDGE_STEP * rng.standard_normal((_RIDGE_TRIALS, len(point))) / len(point) ** 0.5
            )
            values = estimate.fields(tried)
            tried = np.vstack([point, tried[values[0] <= _DOUBT * estimate.deviation(values)]])
            point = tried[np.linalg.norm(tried, axis=1).argmin()]
        is_new = cdist(point[None], runs.u).min() > _RIDGE_STEP
        is_open = np.sum(cdist(point[None], foreseen) < _ON_RIDGE) < _CONFIRMING_RUNS
        if is_new and is_open and runs.failed().allowed(point[None])[0]:
            return point
    return None


def design_points(estimate: SurrogateEstimate, u: Floats) -> Floats:
    """By short steps of Hasofer and Lind's iteration, which stay with the mode of their start."""
    best, least = u.copy(), np.full(len(u), np.inf)
    for _ in range(_ITERATIONS):
        distances, normals = estimate.linearised(u)
        merit = np.linalg.norm(u, axis=1) + 2.0 * np.abs(distances)
        best[merit < least], least = u[merit < least], np.minimum(merit, least)
        across = np.clip(distances, -_LONGEST_STEP, _LONGEST_STEP)[:, None] * normals
        along = np.sum(u * normals, axis=1, keepdims=True) * normals - u
        lengths = np.linalg.norm(along, axis=1, keepdims=True)
        u = u + across + along * np.minimum(0.6, _LONGEST_STEP / (lengths + 1e-300))
    return best
