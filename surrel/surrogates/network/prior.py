"""The network's priors, for inputs and outputs with spreads of about 1.

Each weight is a normal number times three lognormal scales: its own, one that the units of its
layer share for that feature, and one of the whole layer. So a mode can use a few inputs that no
other mode uses, as a member does with its own strength.
"""

from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Floats, Singles
from surrel.surrogates.kriging.scales import InputScale
from surrel.surrogates.network.shape import (
    BENDS,
    CORNER_WIDTH,
    EXPONENT,
    FIRST_MODE,
    KNEE_WIDTH,
    SHARED,
    WARP,
    Shape,
    kernel,
)

LAYERS = 4
_KNEES, _EXPONENT, _LINEAR, _OWN_EXPONENTS = range(LAYERS)

# An input matters more the more it varies, by this power of its coefficient of variation over the
# usual one, up to the largest. One that changes its sign counts as the last.
_COV_POWER, _USUAL_COV, _LARGEST_COV, _SIGNED_COV = 0.4, 0.15, 0.4, 0.3
# In an exponent it matters in proportion to that coefficient, plus this.
_LEAST_COV = 0.01
# The means and spreads of the logarithms of the scales
_OWN_SCALE, _FEATURE_SCALE, _LAYER_SCALE = (-0.5, 1.1), (-0.5, 1.3), (0.0, 0.8)
_KNEE_WIDTH, _BEND = (-0.6, 1.0), (0.5, 0.7)


class Spreads(NamedTuple):
    """Of a unit's weights."""

    on_one: float = 0.0
    on_input: float = 0.0
    on_knee: float = 0.0


# A peak is as narrow as its unit is steep. All ways to collapse share the first limit, and each of
# the others mostly lies beyond the runs. A response leans on both more than on a knee.
_PEAK, _SHARED_LIMIT, _OWN_LIMIT = (
    Spreads(3.0, 1.0, 0.3),
    Spreads(0.5, 0.25, 0.3),
    Spreads(0.5, 0.15, 0.2),
)
_SHARED_MARGIN, _OWN_MARGIN, _OVER_KNEE = 0.3, 1.3, 2.0


class Beliefs(NamedTuple):
    """A pair is a mean and a spread. Those of the corners and the noise are of logarithms."""

    knee: Spreads
    shared: Spreads
    exponent: Spreads
    mode: Spreads
    corner_width: tuple[float, float]
    noise: tuple[float, float]
    least_noise: float  # a closer fit would freeze the chain
    shared_on_knee: float = 0.0  # the mean, since a structure softens
    warp: tuple[float, float] = (0.0, 0.0)
    own_knee: Spreads = Spreads()
    own_knee_mean: float = 0.0
    own_exponent: Spreads = Spreads()
    own_noise: float = 0.0


OF_ONE_NUMBER = Beliefs(
    knee=Spreads(1.0, 0.27),
    shared=Spreads(1.5, 0.2, 0.28),
    exponent=Spreads(0.0, 0.5),
    mode=Spreads(0.35, 0.18, 0.11),
    corner_width=(-2.5, 1.0),
    noise=(-6.0, 1.0),
    least_noise=0.005,
    shared_on_knee=0.1,
    warp=(0.0, 0.3),
)
OF_ELEMENTS = Beliefs(
    knee=Spreads(1.0, 0.3),
    shared=Spreads(0.3, 0.25, 0.25),
    exponent=Spreads(0.0, 0.5, 0.05),
    mode=Spreads(1.0, 0.25, 0.25),
    corner_width=(-2.0, 1.0),
    noise=(-5.0, 1.0),
    least_noise=0.002,
    own_knee=Spreads(1.0, 0.25, 0.15),
    own_knee_mean=-0.5,
    own_exponent=Spreads(0.0, 0.3),
    own_noise=0.7,
)


@kernel
def layer_of(shape: Shape, unit: int) -> int:
    if unit < shape.hidden:
        return _KNEES
    if unit >= shape.hidden + FIRST_MODE + 2 * shape.modes:
        return _OWN_EXPONENTS
    return _EXPONENT if unit == shape.hidden + EXPONENT else _LINEAR


@kernel
def sections(shape: Shape, vector: Singles) -> tuple[Singles, Singles, Singles, Singles]:
    """What follows the parameters in a vector like the prior's. All are logarithms.

    They are each weight's own scale, those of each layer's features, the layers' scales, and the
    noise. The first noise is shared, and each output has a factor on it.
    """
    features = shape.parameters + shape.units * shape.width
    layers = features + LAYERS * shape.width
    noise = layers + LAYERS
    own = vector[shape.parameters : features]
    return own, vector[features:layers], vector[layers:noise], vector[noise:]


class Prior(NamedTuple):
    """Independent normal numbers: the parameters, with the weights unscaled, and the `sections`."""

    shape: Shape
    mean: Singles
    spread: Singles
    least_noise: float

    @classmethod
    def of(
        cls, shape: Shape, beliefs: Beliefs, inputs: InputScale, centre: Floats, levels: Floats
    ) -> "Prior":
        """`centre` is that of the inputs' logarithms, and the first modes lie at these `levels`."""
        others = np.tile(_BEND, (BENDS + shape.inputs, 1))
        others[[KNEE_WIDTH, CORNER_WIDTH, WARP]] = _KNEE_WIDTH, beliefs.corner_width, beliefs.warp
        scales = np.repeat([_OWN_SCALE, _FEATURE_SCALE], [shape.units, LAYERS], axis=0)
        parts = (
            _weights(shape, beliefs, inputs, levels),
            others,
            np.outer(centre, [1.0, 0.0]),
            scales[:, None] * (np.arange(shape.width) > 0)[:, None],  # a constant has none
            np.tile(_LAYER_SCALE, (LAYERS, 1)),
            np.array([beliefs.noise, *[(0.0, beliefs.own_noise)] * shape.outputs]),
        )
        mean, spread = np.vstack([part.reshape(-1, 2) for part in parts]).T
        return cls(shape, mean.astype(np.float32), spread.astype(np.float32), beliefs.least_noise)


def _weights(shape: Shape, beliefs: Beliefs, inputs: InputScale, levels: Floats) -> Floats:
    """Their means and spreads, (units, features, 2)."""
    cov, hidden, modes = inputs.cov(_SIGNED_COV), shape.hidden, shape.modes
    limits, knees = (
        hidden - shape.limits,
        slice(shape.width - hidden, shape.width - hidden + shape.knees),
    )
    as_term = (np.minimum(cov, _LARGEST_COV) / _USUAL_COV) ** _COV_POWER
    as_factor = cov * inputs.positive + _LEAST_COV
    weights = np.zeros((shape.units, shape.width, 2))
    first = hidden + FIRST_MODE
    own_knees = slice(first + modes, first + 2 * modes)
    shared_limit, own_limits = slice(limits, min(limits + 1, hidden)), slice(limits + 1, hidden)
    for units, spreads, sizes in (
        (slice(shape.knees), beliefs.knee, as_term),
        (slice(shape.knees, limits), _PEAK, as_term),
        (shared_limit, _SHARED_LIMIT, as_term),
        (own_limits, _OWN_LIMIT, as_term),
        (hidden + SHARED, beliefs.shared, as_term),
        (hidden + EXPONENT, beliefs.exponent, as_factor),
        (slice(first, own_knees.start), beliefs.mode, as_term),
        (own_knees, beliefs.own_knee, as_term),
        (slice(own_knees.stop, None), beliefs.own_exponent, as_factor),
    ):
        weights[units, 0, 1], weights[units, -hidden:, 1] = spreads.on_one, spreads.on_knee
        weights[units, 1 : 1 + shape.inputs, 1] = spreads.on_input * sizes
    weights[:, knees.stop :, 1] *= _OVER_KNEE * (np.arange(shape.units) >= hidden)[:, None]
    weights[hidden + SHARED, knees, 0] = beliefs.shared_on_knee
    weights[shared_limit, 0, 0], weights[own_limits, 0, 0] = _SHARED_MARGIN, _OWN_MARGIN
    weights[first : first + len(levels), 0, 0] = levels
    weights[own_knees, 0, 0] = beliefs.own_knee_mean
    return weights
