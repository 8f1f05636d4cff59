"""Importance sampling from a mixture of unit normals, fitted to known failure points."""

from dataclasses import dataclass

import numpy as np

from surrel._util.arrays import Field, Floats, Ints
from surrel.sampling.gradients import normals_at

_MOST_CENTRES, _MOST_TANGENT_CENTRES, _LEAST_SQUARED_GAP = 16, 24, 1.0
# Each normal costs a prediction for every variable. Their span keeps directions with this share.
_PREDICTIONS_FOR_NORMALS, _FEWEST_NORMALS, _MOST_NORMALS = 5000, 24, 96
_LEAST_SHARE_OF_NORMALS, _MOST_VARIABLES_WITHOUT_NORMALS = 0.002, 12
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
    u: Floats, weights: Floats, rng: np.random.Generator, g: Field | None = None
) -> Mixture:
    """Expectation-maximisation on weighted points, from centres that are spread among them.

    In many variables, most of a fitted centre is noise, which makes the weights uneven. Given
    `g`, the fit then keeps to the span of its normals. Each tangent plane also lends its
    design point, so that one point is enough to cover a failure mode.
    """
    chosen, counts = np.unique(resample(weights, _FITTED_POINTS, rng), return_counts=True)
    u, d = u[chosen], u.shape[1]
    if g is None or d <= _MOST_VARIABLES_WITHOUT_NORMALS:
        centres, mass = _fitted_centres(u, counts, rng)
    else:
        count = int(np.clip(_PREDICTIONS_FOR_NORMALS // d, _FEWEST_NORMALS, _MOST_NORMALS))
        some = u[np.unique(resample(np.sqrt(counts), count, rng))]
        directions = normals_at(g, some)
        _, sizes, axes = np.linalg.svd(directions, full_matrices=False)
        axes = axes[sizes**2 >= _LEAST_SHARE_OF_NORMALS * np.sum(sizes**2)]
        centres = _fitted_centres(u @ axes.T, counts, rng)[0] @ axes
        centres = np.vstack([centres, _tangent_centres(some, directions)])
        mass = _memberships(u, counts, centres, np.ones(len(centres))).sum(axis=1) + 1e-9
    shares = np.sqrt(mass) / np.sqrt(mass).sum()  # small regions get more than their due
    wide = np.sqrt(1.0 + np.max(np.sum(centres**2, axis=1)) / d)
    shares = np.r_[(1.0 - _PLAIN - _WIDE) * shares, _PLAIN, _WIDE]
    return Mixture(np.vstack([centres, np.zeros(d)]), float(wide), shares)


def _fitted_centres(u: Floats, counts: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
    # A centre fitted to few points in many dimensions is noisy, and makes the weights noisy.
    size = int(np.clip(len(u) // (4 * u.shape[1]), 3, _MOST_CENTRES))
    centres, gap = u[:1], _squared_lengths(u - u[0])
    while len(centres) < size and gap.any():
        centres = np.vstack([centres, u[resample(gap**2, 1, rng)]])
        gap = np.minimum(gap, _squared_lengths(u - centres[-1]))
    mass = np.ones(len(centres))
    for _ in range(_EM_STEPS):
        share = _memberships(u, counts, centres, mass)
        mass = share.sum(axis=1) + 1e-9
        centres = share @ u / mass[:, None]
    return centres, mass


def _squared_lengths(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _memberships(u: Floats, counts: Ints, centres: Floats, mass: Floats) -> Floats:
    """A row for each centre."""
    share = centres @ u.T + (np.log(mass) - 0.5 * np.sum(centres**2, axis=1))[:, None]
    np.exp(share - share.max(axis=0), out=share)
    return np.asarray(share * (counts / share.sum(axis=0)))


def _tangent_centres(u: Floats, normals: Floats) -> Floats:
    """The points' projections onto their normals, thinned to those that differ most."""
    centres = np.sum(u * normals, axis=1, keepdims=True) * normals
    median = int(np.argsort(np.sum(centres**2, axis=1))[len(u) // 2])
    gap, chosen = np.full(len(u), np.inf), [median]
    while len(chosen) < _MOST_TANGENT_CENTRES:
        gap = np.minimum(gap, np.sum((centres - centres[chosen[-1]]) ** 2, axis=1))
        if gap.max() < _LEAST_SQUARED_GAP:
            break
        chosen.append(int(gap.argmax()))
    return centres[chosen]
