"""The scales of a response and of the inputs, on which kriging works."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Bools, Floats
from surrel.surrogates.kriging import box_cox
from surrel.surrogates.scaling import Standardiser
from surrel.variables.inputs import Inputs

_SMALLEST = 1e-8
# An origin this many times the largest value away leaves a response as good as linear.
_FAR = 1e4
# An input is taken as at least this share of its median.
_INPUT_FLOOR = 1e-3


class Scale(NamedTuple):
    """t = (r^power - 1) / power, with r = (y - origin) / unit. A power of 0 is the logarithm."""

    power: float = 1.0
    origin: Floats | float = 0.0  # one for each column
    unit: Floats | float = 1.0  # likewise; negative where y lies below the origin
    last: Floats | None = None  # beyond this t, the scale goes on along its tangent

    def forward(self, y: Floats) -> Floats:
        r = np.ascontiguousarray((y - self.origin) / self.unit)
        if self.power == 1.0:
            return r - 1.0
        box_cox.forward(r.reshape(-1), self.power, _SMALLEST)
        return r

    def backward(self, t: Floats) -> Floats:
        if self.power == 1.0:
            return self.origin + self.unit * (1.0 + t)
        r = np.array(t if self.last is None else np.minimum(t, self.last), order="C")
        box_cox.backward(r.reshape(-1), self.power)
        if self.last is not None:
            r *= 1.0 + np.maximum(t - self.last, 0.0) / (1.0 + self.power * self.last)
        r *= self.unit
        r += self.origin
        return r

    def without_pole(self, y: Floats) -> "Scale":
        """A negative power has a pole beyond the runs. There, any element could seem to govern."""
        return self._replace(last=self.forward(y).max(axis=0)) if self.power < 0.0 else self

    def log_jacobian(self, y: Floats) -> float:
        """The sum over the runs of log |dt/dy|, as a mean over the columns."""
        logs = np.log(np.maximum((y - self.origin) / self.unit, _SMALLEST))
        each = (self.power - 1.0) * logs - np.log(np.abs(self.unit))
        return float(each.sum()) / y.shape[1]


class Origin(Enum):
    """Where a response's scale begins. g = limit - response hides the natural zero."""

    ZERO = auto()
    BELOW = auto()
    ABOVE = auto()


class Spread(NamedTuple):
    """Of each column of a response."""

    least: Floats
    median: Floats
    most: Floats

    @classmethod
    def of(cls, y: Floats) -> "Spread":
        return cls(y.min(axis=0), np.median(y, axis=0), y.max(axis=0))

    @property
    def has_one_sign(self) -> Bools:
        return (self.least > 0.0) | (self.most < 0.0)

    def scale(self, origin: Origin, power: float, gap: float) -> Scale:
        return self.scales(origin)(power, gap)

    def scales(self, origin: Origin) -> Callable[[float, float], Scale]:
        """By power and gap. The origin lies beyond the extreme by `gap` times its own distance."""
        # A member that yields in compression is the mirror image of one that yields in tension.
        mirrored = (self.median < 0.0) & (len(self.median) > 1)
        extreme = np.where(mirrored ^ (origin is Origin.ABOVE), self.most, self.least)
        start, beyond, usable = extreme, extreme - self.median, extreme != self.median
        if origin is Origin.ZERO:
            start, beyond, usable = 0.0 * extreme, 0.0 * extreme, self.has_one_sign
        far = -_FAR * np.maximum(self.most, -self.least) - 1e-100
        start, beyond = np.where(usable, start, far), beyond * usable

        def scale(power: float, gap: float) -> Scale:
            return Scale(power, at := start + gap * beyond, self.median - at)

        return scale


@dataclass(frozen=True, eq=False)
class InputScale:
    """Each input that is positive enters by a power, and all have a spread of about 1."""

    standardise: Standardiser
    positive: Bools
    powers: Floats

    @classmethod
    def of(cls, inputs: Inputs, power: float) -> "InputScale":
        positive = inputs.box(4.0)[0] > 0.0
        return cls(Standardiser.of(inputs), positive, np.full(inputs.dimension, power))

    def with_powers(self, powers: Floats) -> "InputScale":
        return InputScale(self.standardise, self.positive, powers)

    def cov(self, of_signed: float) -> Floats:
        """Each input's coefficient of variation, or `of_signed` if it changes its sign."""
        centre = np.where(self.positive, self.standardise.centre, 1.0)
        return np.where(self.positive, self.standardise.spread / centre, of_signed)

    def __call__(self, x: Floats) -> Floats:
        z, scale = np.array(x.T, float, order="C"), self.standardise
        box_cox.standardise(z, scale.centre, scale.spread, self.positive, self.powers, _INPUT_FLOOR)
        return z.T
