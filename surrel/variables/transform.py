"""The map between independent standard normal u and physical x.

It takes two steps. The copula turns u into z, which holds each variable's normal score. Each
distribution then turns its score into a value. Points are the rows of an array.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surrel._util.arrays import Floats
from surrel.variables.distribution import Distribution, moves

DENSITY_STEP = 2e-3


@dataclass(frozen=True, eq=False)
class Transform:
    """The Nataf transform, z = L u. Another transform overrides the steps in which it differs."""

    marginals: Sequence[Distribution]
    cholesky: Floats | None = None  # L, or None for independent variables

    def to_physical(self, u: Floats) -> Floats:
        return self.values(self.correlated(u))

    def to_standard(self, x: Floats) -> Floats:
        return self.decorrelated(self.scores(x))

    def correlated(self, u: Floats) -> Floats:
        return u if self.cholesky is None else (self.cholesky @ u.T).T

    def decorrelated(self, z: Floats) -> Floats:
        return z if self.cholesky is None else np.asarray(np.linalg.solve(self.cholesky, z.T).T)

    def values(self, z: Floats) -> Floats:
        """x from z. The result is stored by column, as models read it."""
        x = np.empty(z.shape[::-1])
        with np.errstate(all="ignore"):
            for j, scores in enumerate(np.asarray(z, float).T):
                x[j] = self.marginals[j].physical(scores)
        return x.T

    def scores(self, x: Floats) -> Floats:
        """z from x."""
        return np.array([m.to_standard(x[:, j]) for j, m in enumerate(self.marginals)]).T

    def jacobian(self, u: Floats) -> Floats:
        """dz/du at one point. Unlike dx/du, it does not depend on the variables' units."""
        return np.eye(len(u)) if self.cholesky is None else self.cholesky

    def slope(self, u: Floats, by_z: Floats) -> Floats:
        """The length in u of gradients that were taken in z, one at each point."""
        return np.linalg.norm(by_z if self.cholesky is None else by_z @ self.cholesky, axis=1)

    def with_score(self, x: Floats, z: Floats, j: int, step: Floats | float) -> Floats:
        """The points x, whose scores are z, after a step in the score of variable j."""
        moved = np.copy(x)
        moved[:, j] = self.marginals[j].from_standard(z[:, j] + step)
        return moved

    def stretches(self, z: Floats, step: float = DENSITY_STEP) -> Floats:
        """Each variable's dx/dz, (d, n)."""
        return (self.values(z + step) - self.values(z - step)).T / (2.0 * step)

    def moves(self, z: Floats) -> Floats:
        """Each variable's change with its stated mean and standard deviation, (d, 2, n)."""
        return np.array([moves(marginal, z[:, j]) for j, marginal in enumerate(self.marginals)])

    def log_density(self, z: Floats) -> Floats:
        """Of the joint density of x, at the points whose scores are z."""
        d = z.shape[1]
        diagonal = np.ones(d) if self.cholesky is None else np.diag(self.cholesky)
        volume = np.log(diagonal).sum() + 0.5 * d * np.log(2.0 * np.pi)
        in_z = -0.5 * np.sum(self.decorrelated(z) ** 2, axis=1) - volume
        return in_z - np.log(np.maximum(self.stretches(z), 1e-300)).sum(axis=0)
