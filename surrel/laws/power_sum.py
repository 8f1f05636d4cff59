"""A sum of power laws, c1 * x1^a * x2^b + c2 * ..., with its values and its text."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surrel._util.arrays import Bools, Floats
from surrel.laws.writing import Ratio, ratios_of, sum_text, unit_of

_LARGEST_LOG = 300.0


def log_sizes(x: Floats) -> Floats:
    return np.log(np.maximum(np.abs(x), 1e-300))


def products(logs: Floats, negative: Floats | None, powers: Floats) -> Floats:
    """Each term without its coefficient, (n, terms). `negative` is 1 where an input is below 0."""
    values = np.exp(np.minimum(logs @ powers.T, _LARGEST_LOG))
    if negative is None:
        return values
    return values * (1.0 - 2.0 * ((negative @ np.round(powers).T).astype(np.int64) & 1))


@dataclass(frozen=True, eq=False)
class PowerSum:
    coefficients: Floats  # (terms,)
    powers: Floats  # (terms, inputs)
    free: Bools  # the powers that a fit may still move
    misfit: float = np.inf  # the weighted sum of squared errors
    nominal: Floats | None = None  # each input's usual value, for the text

    def predict(self, x: Floats) -> Floats:
        """NaN where a negative input has a fractional power."""
        values = np.zeros(len(x))
        with np.errstate(all="ignore"):
            for coefficient, powers in zip(self.coefficients, self.powers, strict=True):
                term = np.full(len(x), coefficient)
                for j in np.flatnonzero(powers):
                    term *= x[:, j] ** powers[j]
                values += term
        return values

    @property
    def parameters(self) -> int:
        return len(self.coefficients) + int(self.free.sum())

    @property
    def size(self) -> int:
        """In nodes, as MGGP counts them."""
        return len(self.coefficients) + int(np.count_nonzero(self.powers))

    def only(self, terms: Bools) -> "PowerSum":
        return PowerSum(self.coefficients[terms], self.powers[terms], self.free[terms])

    def shifted(self, offset: float) -> "PowerSum":
        constant = ~self.powers.any(axis=1)
        powers = np.vstack([np.zeros(self.powers.shape[1]), self.powers[~constant]])
        total = offset + self.coefficients[constant].sum()
        return PowerSum(np.r_[total, self.coefficients[~constant]], powers, powers != 0.0)

    def rounded(self, digits: int) -> "PowerSum":
        values = [float(f"{c:.{digits - 1}e}") for c in self.coefficients]
        return replace(self, coefficients=np.array(values))

    @cached_property
    def _ratios(self) -> list[list[Ratio]]:
        return [ratios_of(powers, self.nominal) for powers in self.powers]

    @property
    def units(self) -> Floats:
        """Each coefficient as it is written, over its own value."""
        return np.array([unit_of(ratios) for ratios in self._ratios])

    def text(self, names: Sequence[str]) -> str:
        """In the formula language, with the positive terms first."""
        order = np.lexsort([*(self.powers == 0.0).T[::-1], self.coefficients < 0.0])
        terms = [(float(self.coefficients[k]), self._ratios[k]) for k in order]
        return sum_text([term for term in terms if term[0]], names)
