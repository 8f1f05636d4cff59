"""Responses that rest on one value in many runs, as a slack cable's force or a plastic strain does.

Such a run says only that a smooth quantity, like the cable's stretch, has not passed that value.
So kriging takes it as censored. Taken as data, the ties would bend the fit, and make the
likelihood choose a power with a pole.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from surrel._util.arrays import Floats
from surrel.surrogates.kriging.trend_process import smooth_kernel

_LEAST_TIES, _LEAST_SHARE = 3, 0.05
# A plateau keeps this share of the slope, so that a search for failure can cross it.
_SLOPE_KEPT = 0.02


class Plateaus(NamedTuple):
    """The values that each column rests on, and infinity where there is none."""

    low: Floats
    high: Floats

    @classmethod
    def of(cls, y: Floats) -> "Plateaus | None":
        ends = np.array([y.min(axis=0), y.max(axis=0)])
        ties = np.sum(y == ends[:, None], axis=1)
        rests = (ties >= max(_LEAST_TIES, _LEAST_SHARE * len(y))) & (ties < len(y))
        return cls(*np.where(rests, ends, [[-np.inf], [np.inf]])) if rests.any() else None

    def continued(self, z: Floats, y: Floats) -> Floats:
        """The smoothest values at the standardised runs z that give y once they are clipped."""
        precision, smooth = smooth_kernel(z).precision, y.copy()
        sides = 1.0 * (y == self.high) - (y == self.low)
        for column, side in zip(smooth.T, sides.T, strict=True):
            if len(rows := np.flatnonzero(side)):
                pull = side[rows, None] * precision[rows]
                block = pull[:, rows] * side[rows]
                root = np.linalg.cholesky(block + 1e-8 * np.diag(block.diagonal()))
                target = -np.linalg.solve(root, pull @ (column - column.mean()))
                column[rows] += side[rows] * nnls(root.T, target, maxiter=30 * len(rows))[0]
        return smooth

    def clipped(self, values: Floats) -> Floats:
        inside = np.clip(values, self.low, self.high)
        return inside + _SLOPE_KEPT * (values - inside)
