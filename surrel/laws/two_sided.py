"""Laws of the form B + abs(A) or B - abs(A), for a resonance or for a load with either sign.

With s = 1 on one side and -1 on the other, such a law is B + s A, a sum of power laws in s too.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Bools, Floats
from surrel.laws.least_squares import Rows
from surrel.laws.power_sum import PowerSum
from surrel.laws.search import search


class TwoSided(NamedTuple):
    outside: PowerSum
    inside: PowerSum
    sign: float  # of the absolute value
    at_rows: Floats  # each side is continued beyond the kink

    def predict(self, x: Floats) -> Floats:
        return self.outside.predict(x) + self.sign * np.abs(self.inside.predict(x))

    def text(self, names: Sequence[str]) -> str:
        inside = self.inside
        if inside.coefficients.max() < 0.0:
            inside = replace(inside, coefficients=-inside.coefficients)
        outside, magnitude = self.outside.text(names), f"abs({inside.text(names)})"
        if self.sign < 0.0:
            return f"{outside} - {magnitude}"
        return f"{magnitude} - {outside[1:]}" if outside[0] == "-" else f"{magnitude} + {outside}"


def two_sided(
    rows: Rows,
    on_first: Bools,
    opposed: bool,
    names: Sequence[str],
    longest: int,
    floor: float,
    nominal: Floats,
) -> list[TwoSided]:
    """If the sides' slopes are `opposed`, A matters more than B, and the search begins with it."""
    s = np.where(on_first, 1.0, -1.0)
    x, y = np.column_stack([s, rows.x]), rows.y * s if opposed else rows.y
    both = Rows(x, y, rows.weight, np.r_[True, rows.whole], np.r_[True, ~rows.invertible])
    found = []
    for law in search(both, ["s", *names], longest, floor, np.r_[1.0, nominal]):
        within = (law.powers[:, 0] % 2.0 == 1.0) != opposed
        outside, inside = _terms(law, ~within), _terms(law, within)
        if len(outside.powers) and inside.powers.any():
            sided = s * inside.predict(rows.x)
            at_rows = outside.predict(rows.x) + sided
            found.append(
                TwoSided(outside, inside, -1.0 if np.median(sided) < 0.0 else 1.0, at_rows)
            )
    return found


def _terms(law: PowerSum, chosen: Bools) -> PowerSum:
    """These terms, without s."""
    assert law.nominal is not None
    powers = law.powers[chosen, 1:]
    return PowerSum(law.coefficients[chosen], powers, powers != 0.0, nominal=law.nominal[1:])
