"""The inputs as an envelope takes them, and the priors that go with them."""

import numpy as np

from surrel._util.arrays import Floats
from surrel.surrogates.envelope.model import Data
from surrel.surrogates.kriging.scales import InputScale
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

# In fewer inputs kriging does as well. In more, two parameters for each need too many runs.
DIMENSIONS = range(4, 31)
# Prior spreads, in standard deviations of the response.
_CONSTANT, _SLOPE, _LOAD = 6.0, 0.3, 1.5
# An input is likelier to be a load the more it varies, up to this coefficient of variation.
_LOAD_COV, _LOAD_POWER = 0.5, 1.2
# The prior spread of an exponent. An input that changes its sign is hardly ever a factor.
_EXPONENT, _SIGNED_FACTOR, _FIXED = 0.8, 0.01, 1e-9
_WEIGHT_POWER = 0.25


class Basis:
    def __init__(self, inputs: Inputs) -> None:
        self._logs, d = InputScale.of(inputs, 0.0), inputs.dimension
        cov = self._logs.cov(_LOAD_COV)
        loads = _LOAD * np.minimum(cov / _LOAD_COV, 1.0) ** _LOAD_POWER
        exponents = np.where(self._logs.positive, _EXPONENT * cov, _SIGNED_FACTOR)
        linear_part = np.r_[_CONSTANT, np.full(d, _SLOPE), np.full(d, _FIXED)]
        self.spreads = np.array([linear_part, np.r_[_CONSTANT, loads, exponents]])

    def __call__(self, x: Floats) -> Floats:
        terms, d = np.ones((1 + 2 * x.shape[1], len(x))), x.shape[1]
        terms[1 : 1 + d], terms[1 + d :] = self._logs.standardise(x).T, self._logs(x).T
        return terms

    def data(self, observations: Observations) -> Data:
        weight = observations.weight**_WEIGHT_POWER
        return Data(self(observations.x), observations.y, weight / weight.mean())
