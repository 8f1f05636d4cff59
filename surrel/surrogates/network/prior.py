"""The network's prior, for inputs and a response with spreads of about 1.

Each weight is a normal number times three lognormal scales: its own, one that the units of its
layer share for that feature, and one of the whole layer. So a mode can use a few inputs that no
other mode uses, as a member does with its own strength.
"""

from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Bools, Floats, Singles
from surrel.surrogates.network.layers import (
    BENDS,
    CORNER_WIDTH,
    EXPONENT,
    FIRST_MODE,
    KNEE_WIDTH,
    KNEES,
    SHARED,
    UNITS,
    WARP,
    width_for,
)

LAYERS = 3  # the knees, the exponent, and the other units

# The spreads of the weights on 1, on an input, and on a knee
_KNEE, _SHARED, _MODE = (1.0, 0.27, 0.0), (1.5, 0.2, 0.28), (0.35, 0.18, 0.11)
_SHARED_ON_KNEE = 0.1  # the mean, since a structure softens
# An exponent's spread per coefficient of variation, and the least such coefficient
_EXPONENT, _LEAST_COV = 0.5, 0.01
# An input matters more the more it varies, by this power of its coefficient of variation over the
# usual one, up to the largest.
_COV_POWER, _USUAL_COV, _LARGEST_COV = 0.4, 0.15, 0.4
# The means and spreads of the logarithms of the scales, the widths and the noise
_OWN_SCALE, _FEATURE_SCALE, _LAYER_SCALE = (-0.3, 0.8), (-0.2, 1.0), (0.0, 0.8)
_KNEE_WIDTH, _CORNER_WIDTH, _NOISE = (-1.0, 1.0), (-3.0, 1.0), (-6.0, 1.0)
_WARP, _BEND = (0.0, 0.3), (0.5, 0.7)


class Prior(NamedTuple):
    """Independent normal numbers.

    They are the network's parameters, with the weights unscaled. Then come the logarithms of each
    weight's own scale, of those of each layer's features, of the layers' scales, and of the noise.
    """

    mean: Singles
    spread: Singles

    @classmethod
    def of(cls, cov: Floats, positive: Bools) -> "Prior":
        """`cov` holds the inputs' coefficients of variation."""
        d, width = len(cov), width_for(len(cov))
        sizes = (np.minimum(cov, _LARGEST_COV) / _USUAL_COV) ** _COV_POWER
        weights = np.zeros((UNITS, width, 2))
        spreads, inputs, knees = weights[..., 1], slice(1, 1 + d), slice(-KNEES, None)
        for units, (constant, on_input, on_knee) in (
            (slice(KNEES), _KNEE),
            (slice(SHARED, SHARED + 1), _SHARED),
            (slice(FIRST_MODE, None), _MODE),
        ):
            spreads[units, 0], spreads[units, inputs] = constant, on_input * sizes
            spreads[units, knees] = on_knee
        spreads[EXPONENT, inputs] = _EXPONENT * (cov * positive + _LEAST_COV)
        weights[SHARED, knees, 0] = _SHARED_ON_KNEE
        others = np.tile(_BEND, (BENDS + d, 1))
        others[[KNEE_WIDTH, CORNER_WIDTH, WARP]] = _KNEE_WIDTH, _CORNER_WIDTH, _WARP
        scales = np.repeat([_OWN_SCALE, _FEATURE_SCALE], [UNITS, LAYERS], axis=0)
        scales = scales[:, None] * (np.arange(width) > 0)[:, None]  # a constant has none
        parts = weights, others, scales, np.tile(_LAYER_SCALE, (LAYERS, 1)), np.array(_NOISE)
        table = np.vstack([part.reshape(-1, 2) for part in parts])
        return cls(*np.ascontiguousarray(table.T, np.float32))
