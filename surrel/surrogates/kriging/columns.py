"""Kriging's predictions of one response or of many, on a tuned kernel."""

from functools import cached_property

import numpy as np

from surrel._util.arrays import Floats
from surrel.surrogates.kriging.scales import Scale
from surrel.surrogates.kriging.trend_process import Predictor
from surrel.surrogates.kriging.tuning import Tuning


class Columns:
    """Several responses on one kernel. Its members are the jackknife's refits."""

    def __init__(self, tuning: Tuning, y: Floats, scale: Scale | None = None) -> None:
        self.tuning, self.scale = tuning, scale or tuning.scale(y).without_pole(y)
        self.t = self.scale.forward(y)

    @cached_property
    def _mean(self) -> Predictor:
        return self.tuning.kernel.conditioned(self.t)

    @cached_property
    def _all(self) -> Predictor:
        kernel = self.tuning.kernel
        # The mean keeps its own weights, since solving for them again would round differently.
        parts = [self._mean, *map(kernel.conditioned, kernel.jackknifed(self.t))]
        return Predictor(
            kernel,
            np.hstack([part.mean for part in parts]),
            np.hstack([part.weights for part in parts]),
            np.hstack([part.slopes for part in parts]),
        )

    def left_out_errors(self) -> Floats:
        """Each run's error if it were left out of the fit."""
        kernel = self.tuning.kernel
        t = self.t + self.offset(kernel.z)
        left_out = t - kernel.left_out_errors(self.t)
        return self.scale.backward(left_out) - self.scale.backward(t)

    def offset(self, z: Floats) -> Floats | float:
        """What is known of the values on their scale, and was taken out of `t`."""
        return 0.0

    def predict(self, x: Floats, members: bool) -> Floats:
        """(1, points, k), or with the `members` after the mean."""
        z = self.tuning.inputs(x)
        t = (self._all if members else self._mean)(z).reshape(len(x), -1, self.t.shape[1])
        return self.scale.backward(t.swapaxes(0, 1) + self.offset(z))
