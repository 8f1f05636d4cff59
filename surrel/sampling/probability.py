"""The failure probability of functions that are cheap to evaluate, such as surrogates.

Subset simulation finds the failure regions, however rare. Importance sampling around them then
measures the probability, far more precisely for the same effort.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from surrel._util.arrays import Field, Floats
from surrel._util.threads import thread_map
from surrel.sampling.importance import Mixture, fit_mixture
from surrel.sampling.subset import subset_simulation

# Below this, at beta = 9.3, no distribution's tail describes anything real.
RAREST = 1e-20

_PILOT_SIZE = 4096
_KNOWN = 0.3  # the share of the first density for the known points
_BATCH = 8192
_BATCHES_AT_ONCE = 4
_MOST_NUMBERS_DRAWN = 1.6e8


@dataclass(frozen=True)
class Probability:
    value: float
    standard_error: float


@dataclass(frozen=True, eq=False)
class Search:
    """A density around the failure regions, if any were found, and the worst point seen."""

    mixture: Mixture | None
    lowest: Floats


def find_failures(
    g: Field,
    d: int,
    rng: np.random.Generator,
    fields: Field | None = None,
    size: int = 1000,
    known: Floats | None = None,
) -> Search:
    """The search follows g. The density serves all rows of `fields`, whose first is g.

    The levels can pass by a thin region, so the density also covers `known` points of failure.
    """
    level = subset_simulation(g, d, size, rng, RAREST)
    lowest = level.u[np.argmin(level.g)]
    if level.pf == 0.0:
        return Search(_far_failures(g, d, rng), lowest)
    found = level.u[level.g <= 0.0]
    say = np.full(len(found), 1.0 / len(found))
    if known is not None and len(known):
        found = np.vstack([found, known])
        say = np.r_[(1.0 - _KNOWN) * say, np.full(len(known), _KNOWN / len(known))]
    mixture = fit_mixture(found, say, rng, g)
    u, weights = mixture.draw(max(_PILOT_SIZE, 4 * size), rng)
    failing = ((fields(u) if fields else g(u)[None]) <= 0.0) * weights
    totals = failing.sum(axis=1, keepdims=True)
    if totals[0] == 0.0:
        return Search(mixture, lowest)
    shares = failing / np.maximum(totals, 1e-300)
    # Keep the regions of the first fit too: a few heavy weights must not crowd them out.
    pooled = np.r_[0.5 * say, shares[0] + 0.5 * shares.mean(axis=0)]
    return Search(fit_mixture(np.vstack([found, u]), pooled, rng, g), lowest)


def _far_failures(g: Field, d: int, rng: np.random.Generator) -> Mixture | None:
    """Levels can end in a dip of g that never fails. Points at every distance see past it."""
    u = rng.standard_normal((_PILOT_SIZE, d))
    radii = np.sqrt(d - 1.0 + ndtri(RAREST) ** 2) * rng.random(len(u))
    u *= (radii / np.linalg.norm(u, axis=1))[:, None]
    failing = g(u) <= 0.0
    if not failing.any():
        return None
    return fit_mixture(
        u[failing], np.exp(-0.5 * radii[failing] ** 2) * radii[failing] ** (d - 1), rng
    )


def measure(
    g: Field, mixture: Mixture, cov: float, rng: np.random.Generator, threads: int
) -> Probability:
    """P(g <= 0), sampled until its coefficient of variation is `cov` or the effort is spent."""

    def batch(stream: np.random.Generator) -> tuple[float, float]:
        u, weights = mixture.draw(_BATCH, stream)
        return weighted_probability(g(u), weights)

    sums = np.empty((0, 2))
    while True:
        sums = np.vstack([sums, thread_map(batch, rng.spawn(_BATCHES_AT_ONCE), threads)])
        value, error = sums[:, 0].mean(), np.sqrt(sums[:, 1].sum()) / len(sums)
        drawn = len(sums) * _BATCH * np.clip(mixture.centres.shape[1], 10, 20)
        if error <= cov * value or drawn >= _MOST_NUMBERS_DRAWN:
            return Probability(float(value), float(error))


def weighted_probability(g: Floats, weights: Floats) -> tuple[float, float]:
    """P(g <= 0) from one weighted sample, and that estimate's variance.

    Above one half it is taken from the safe side, so that it never passes 1.
    """
    likely = weights[g <= 0.0].sum() > 0.5
    side = weights[(g <= 0.0) != likely]
    total = min(float(side.sum()), 1.0)
    return 1.0 - total if likely else total, max(float(side @ side) - total**2 / len(g), 0.0)
