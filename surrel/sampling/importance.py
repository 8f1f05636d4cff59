"""Importance sampling from a mixture of unit normals, fitted to known failure points."""

from dataclasses import dataclass

import numpy as np

from surrel._util.arrays import Field, Floats, Ints

_MOST_CENTRES = 16
_FITTED_POINTS = 1500
_EM_STEPS = 5
_BLOCK = 768
# Shares drawn from the inputs' own density, and from a widened one. They bound the weights, and
# find failure regions that the fit has missed.
_PLAIN, _WIDE = 0.05, 0.15


@dataclass(frozen=True, eq=False)
class Mixture:
    """Unit normals about `centres`, and last a normal of spread `wide` about the origin."""

    centres: Floats  # (k, d)
    wide: float
    shares: Floats  # (k + 1,)

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Points u, and weights whose sum over an event estimates its probability."""
        d = self.centres.shape[1]
        ends = np.minimum(np.cumsum(self.shares) * size + rng.random(), size).astype(int)
        u = rng.standard_normal((d, size))
        u[:, ends[-2] :] *= self.wide
        for centre, start, end in zip(self.centres, [0, *ends], ends, strict=False):
            u[:, start:end] += centre[:, None]
        # The mixture's density over phi(u).
        stretch = 0.5 * (1.0 - self.wide**-2) * np.einsum("jn,jn->n", u, u) - d * np.log(self.wide)
        ratio = self.shares[-1] * np.exp(np.minimum(stretch, 600.0))
        scaled = self.shares[:-1] * np.exp(-0.5 * np.sum(self.centres**2, axis=1))
        for start in range(0, size, _BLOCK):
            tilt = self.centres @ u[:, start : start + _BLOCK]
            ratio[start : start + _BLOCK] += scaled @ np.exp(
                np.minimum(tilt, 600.0, out=tilt), out=tilt
            )
        return u.T, 1.0 / (size * ratio)


def resample(weights: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Indices in proportion to the weights, by systematic sampling."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(size) + rng.random()) / size * cumulative[-1])


def fit_mixture(
    u: Floats, weights: Floats, rng: np.random.Generator, subspace: Field | None = None
) -> Mixture:
    """Expectation-maximisation on weighted points, from centres that are spread among them.

    `subspace` gives, for some of the points, orthonormal columns that hold all the centres.
    """
    chosen, counts = np.unique(resample(weights, _FITTED_POINTS, rng), return_counts=True)
    u, d = u[chosen], u.shape[1]
    basis = subspace(u) if subspace else None
    u = u if basis is None else u @ basis
    # A centre fitted to few points in many dimensions is noisy, and makes the weights noisy.
    size = int(np.clip(len(u) // (4 * u.shape[1]), 3, _MOST_CENTRES))
    centres = u[:1]
    gap = np.sum((u - u[0]) ** 2, axis=1)
    while len(centres) < size and gap.any():
        centres = np.vstack([centres, u[resample(gap**2, 1, rng)]])
        gap = np.minimum(gap, np.sum((u - centres[-1]) ** 2, axis=1))
    mass = np.ones(len(centres))
    for _ in range(_EM_STEPS):
        log_share = u @ centres.T - 0.5 * np.sum(centres**2, axis=1) + np.log(mass)
        share = np.exp(log_share - log_share.max(axis=1, keepdims=True))
        share *= (counts / share.sum(axis=1))[:, None]
        mass = share.sum(axis=0) + 1e-9
        centres = share.T @ u / mass[:, None]
    centres = centres if basis is None else centres @ basis.T
    shares = np.sqrt(mass) / np.sqrt(mass).sum()  # small regions get more than their due
    wide = np.sqrt(1.0 + np.max(np.sum(centres**2, axis=1)) / d)
    shares = np.r_[(1.0 - _PLAIN - _WIDE) * shares, _PLAIN, _WIDE]
    return Mixture(np.vstack([centres, np.zeros(d)]), float(wide), shares)
