"""The least of a cheap function with steps and walls, where no gradient would help."""

import numpy as np

from surrel._util.arrays import Field, Floats

_ROUNDS, _KEPT, _STEP = 10, 12, 0.6


def least_of(
    cost: Field, u: Floats, radius: float, bounded: Field, trials: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """The best point within `radius` and its cost, from the starts u. `bounded` moves each trial.

    Each round keeps the best points, and tries steps from them in about half of the variables.
    """
    for _ in range(_ROUNDS):
        u = bounded(u * np.minimum(radius / np.linalg.norm(u, axis=1, keepdims=True), 1.0))
        costs = cost(u)
        order = np.argsort(costs)[:_KEPT]
        best, least = u[order], float(costs[order[0]])
        u = best[np.arange(trials) % _KEPT]
        u[_KEPT:] += (_STEP * rng.standard_normal(u.shape) * (rng.random(u.shape) < 0.5))[_KEPT:]
    return best[0], least
