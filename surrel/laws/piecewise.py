"""Sums of power laws under min and abs, such as min(A1, A2 + abs(B)) - abs(C) + S.

Each term belongs to one sum. Sum 0 is the whole formula, so what its failure modes share is
written only once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surrel._util.arrays import Bools, Floats, Ints
from surrel.laws.power_sum import PowerSum


@dataclass(frozen=True, eq=False)
class Piecewise:
    coefficients: Floats  # (terms,)
    powers: Floats  # (terms, inputs)
    free: Bools  # the powers that a fit may still move
    sums: Ints  # the one that each term belongs to
    signs: Floats  # of each sum's absolute value; 0 for the whole formula, and for a mode
    parents: Ints  # the sum that each absolute value is added to
    misfit: float = np.inf

    @classmethod
    def of_mode(cls, law: PowerSum, inside: Bools | bool = False, sign: float = 1.0) -> "Piecewise":
        """The terms that are `inside` enter by the absolute value of their sum, with that sign."""
        sums = np.ones(len(law.powers), int) + inside
        signs, parents = np.array([0.0, 0.0, sign]), np.array([0, 0, 1])
        return cls(law.coefficients, law.powers, law.free, sums, signs, parents)

    @classmethod
    def least_of(cls, modes: Sequence["Piecewise"]) -> "Piecewise":
        """Each comes from `of_mode`."""
        rows = [
            (m.coefficients, m.powers, m.free, m.sums + 3 * k, m.signs, m.parents * (1 + 3 * k))
            for k, m in enumerate(modes)
        ]
        coefficients, powers, free, sums, signs, parents = map(
            np.concatenate, zip(*rows, strict=True)
        )
        return cls(coefficients, powers, free, sums, signs, parents)

    @cached_property
    def _used(self) -> Bools:
        return np.bincount(self.sums, minlength=len(self.signs)) > 0

    @cached_property
    def modes(self) -> list[int]:
        return [k for k in np.flatnonzero(self._used & (self.signs == 0.0)).tolist() if k]

    @cached_property
    def magnitudes(self) -> list[int]:
        """The sums that enter by their absolute values."""
        return [*np.flatnonzero(self._used * self.signs).tolist()]

    def predict(self, x: Floats) -> Floats:
        """NaN where a negative input has a fractional power."""
        return self.joined(np.array([self._sum(k).predict(x) for k in range(len(self.signs))]))[0]

    def joined(self, totals: Floats) -> tuple[Floats, Floats]:
        """The values, and their derivatives by the `totals` of the sums, which it overwrites."""
        slopes = np.ones(totals.shape)
        for k in self.magnitudes:
            slopes[k] = self.signs[k] * np.sign(totals[k])
            totals[self.parents[k]] += slopes[k] * totals[k]
        if self.modes:
            least = totals[self.modes].min(axis=0)
            slopes[self.modes] = totals[self.modes] == least
            totals[0] += least
        slopes[self.magnitudes] *= slopes[self.parents[self.magnitudes]]
        return totals[0], slopes

    def scaled(self, factors: Floats | float) -> "Piecewise":
        return replace(self, coefficients=self.coefficients * factors)

    def with_inputs(self, choice: Floats) -> "Piecewise":
        """`choice` has a 1 at each pair of an input's old and new number."""
        return replace(self, powers=self.powers @ choice, free=self.free @ choice > 0.0)

    def only(self, kept: Bools) -> "Piecewise":
        """A mode that loses all its terms takes its absolute values along."""
        parents = self.parents[self.sums]
        alive = np.bincount(self.sums[kept], minlength=len(self.signs)) > 0
        kept = kept & ((parents == 0) | alive[parents])
        own = self.coefficients[kept], self.powers[kept], self.free[kept], self.sums[kept]
        return Piecewise(*own, self.signs, self.parents)

    def with_term(self, powers: Floats, free: Bools, within: int) -> "Piecewise":
        """Its coefficient is 0."""
        own = np.r_[self.coefficients, 0.0], np.vstack([self.powers, powers])
        sums = np.r_[self.sums, within]
        return Piecewise(*own, np.vstack([self.free, free]), sums, self.signs, self.parents)

    def with_mode(self, coefficients: Floats, powers: Floats) -> "Piecewise":
        own = np.r_[self.coefficients, coefficients], np.vstack([self.powers, powers])
        free = np.vstack([self.free, np.zeros(powers.shape, bool)])
        sums = np.r_[self.sums, np.full(len(powers), len(self.signs))]
        return Piecewise(*own, free, sums, np.r_[self.signs, 0.0], np.r_[self.parents, 0])

    def _sum(self, k: int, nominal: Floats | None = None) -> PowerSum:
        own = PowerSum(self.coefficients, self.powers, self.free).only(self.sums == k)
        return replace(own, nominal=nominal)

    def text(self, names: Sequence[str], nominal: Floats | None = None) -> str:
        def magnitude(k: int) -> str:
            inside = self._sum(k, nominal)
            if inside.coefficients.max() < 0.0:
                inside = replace(inside, coefficients=-inside.coefficients)
            return f"{'-' if self.signs[k] < 0.0 else ''}abs({inside.text(names)})"

        def written(k: int, *first: str) -> str:
            magnitudes = [magnitude(j) for j in self.magnitudes if self.parents[j] == k]
            added, taken = ([m for m in magnitudes if m[0] == start] for start in "a-")
            texts = [*first, *added, self._sum(k, nominal).text(names), *taken]
            return " + ".join(text for text in texts if text != "0").replace("+ -", "- ") or "0"

        modes = [written(k) for k in self.modes]
        return written(0, *([f"min({', '.join(modes)})"] if len(modes) > 1 else modes))
