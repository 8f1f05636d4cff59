"""Kriging of an array's elements, with a curvature that they all share along their own slopes.

Each element fails in its own direction, which few runs have followed. Kriging alone goes on
straight there, and so makes the same error in every element. Together they show the bend.
"""

import numpy as np

from surrel._util.arrays import Floats
from surrel.surrogates.kriging.columns import Columns
from surrel.surrogates.kriging.tuning import Tuning

# Fewer elements cannot tell a shared curvature from their own.
LEAST_COLUMNS = 8
_PRIOR_SPREAD = 0.3  # of the curvature, in a response whose scale is about its logarithm
_SPREAD_WHERE_NEEDED = 0.1  # of the curvature near failure, about that over all the runs


class CurvedColumns(Columns):
    """`needed` (n, k) is how much each run says about each element's failure."""

    def __init__(self, tuning: Tuning, y: Floats, needed: Floats) -> None:
        super().__init__(tuning, y)
        kernel, t = tuning.kernel, self.t
        slopes = kernel.conditioned(t).slopes
        # A load that moves all the elements alike is left to the response's power.
        self._slopes = slopes - np.median(slopes, axis=1, keepdims=True)
        squares = (kernel.z @ self._slopes) ** 2
        variances = np.einsum("ij,ij->j", kernel.precision @ t, t) / len(t)
        # The columns are far from independent, so together they count as the root of their number.
        weighted = kernel.precision @ squares / (np.maximum(variances, 1e-30) * y.shape[1] ** 0.5)
        overall = np.vdot(weighted, t) / (np.vdot(weighted, squares) + _PRIOR_SPREAD**-2)
        # Most runs leave an element far from failure, and the bend that they show is too slight.
        # The errors that remain have one sign, so the left-out errors near failure correct it.
        effects, errors = map(kernel.left_out_errors, (squares, t - overall * squares))
        weighted = needed * effects / np.maximum(errors.var(axis=0), 1e-30)
        precision = np.vdot(weighted, effects) + _SPREAD_WHERE_NEEDED**-2
        self._curvature = overall + np.vdot(weighted, errors) / precision
        self.t = t - self._curvature * squares

    def offset(self, z: Floats) -> Floats:
        return np.asarray(self._curvature * (z @ self._slopes) ** 2)
