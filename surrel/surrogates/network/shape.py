"""The network's sizes, and where its parameters and its working rows lie."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Singles
from surrel._util.kernels import Compiler

_SOURCES = "shape", "activations", "layers", "outputs", "prior"
kernel = Compiler(*(Path(__file__).with_name(f"{name}.py") for name in _SOURCES))

# The units that follow the hidden ones
SHARED, EXPONENT, FIRST_MODE = range(3)
# The parameters that follow the weights. Then come the inputs' bends, and their centres.
KNEE_WIDTH, CORNER_WIDTH, WARP, BENDS = range(4)
LANES = 32  # the number of points is a multiple of this
SPARE_ROWS = 7
_LIMITS = 8


class Shape(NamedTuple):
    """The products take four rows at a time, so each kind of unit and `width` are multiples of 4.

    The `hidden` units are the knees, the peaks and the limits. The features are 1, the inputs,
    zeros, and those. The workspace has a row for each unit, the spare rows, the values, the pulls
    on those, the features, and the pulls on those. The values are the outputs, and last the margin
    against collapse.
    """

    inputs: int
    knees: int
    limits: int
    hidden: int
    modes: int
    outputs: int
    units: int
    width: int  # the number of features
    parameters: int

    @classmethod
    def of(
        cls, inputs: int, knees: int, peaks: int, modes: int, by_element: bool, may_collapse: bool
    ) -> "Shape":
        modes, limits = modes + (2 - modes) % 4, _LIMITS * may_collapse
        hidden = knees + peaks + limits
        units = hidden + FIRST_MODE + modes * (3 if by_element else 1)
        width, outputs = 4 * (inputs // 4 + 1) + hidden, modes if by_element else 1
        parameters = units * width + BENDS + 2 * inputs
        return cls(inputs, knees, limits, hidden, modes, outputs, units, width, parameters)

    def workspace(self, points: int) -> Singles:
        rows = self.units + SPARE_ROWS + 2 * (self.outputs + 1 + self.width)
        return np.zeros((rows, points), np.float32)


@kernel
def values_and_pulls(shape: Shape, work: Singles) -> tuple[Singles, Singles]:
    first, count = shape.units + SPARE_ROWS, shape.outputs + 1
    return work[first : first + count], work[first + count : first + 2 * count]
