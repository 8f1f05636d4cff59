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


class CurvedColumns(Columns):
    def __init__(self, tuning: Tuning, y: Floats) -> None:
        super().__init__(tuning, y)
        kernel, t = tuning.kernel, self.t
        slopes = kernel.conditioned(t).slopes
        # A load that moves all the elements alike is left to the response's power.
        self._slopes = slopes - np.median(slopes, axis=1, keepdims=True)
        squares = (kernel.z @ self._slopes) ** 2
        variances = np.einsum("ij,ij->j", kernel.precision @ t, t) / len(t)
        # The columns are far from independent, so together they count as the root of their number.
        weighted = kernel.precision @ squares / (np.maximum(variances, 1e-30) * y.shape[1] ** 0.5)
        self._curvature = np.vdot(weighted, t) / (np.vdot(weighted, squares) + _PRIOR_SPREAD**-2)
        self.t = t - self._curvature * squares

    def offset(self, z: Floats) -> Floats:
        return np.asarray(self._curvature * (z @ self._slopes) ** 2)
