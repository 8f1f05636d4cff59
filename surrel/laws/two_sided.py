"""Laws of the form B + abs(A) or B - abs(A), for a resonance or for a load with either sign.

With s = 1 on one side and -1 on the other, such a law is B + s A, a sum of power laws in s too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Bools, Floats
from surrel.laws.least_squares import Rows
from surrel.laws.piecewise import Piecewise
from surrel.laws.power_sum import PowerSum
from surrel.laws.search import search


class TwoSided(NamedTuple):
    law: Piecewise
    nominal: Floats  # for its text
    at_rows: Floats  # each side is continued beyond the kink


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
        assert law.nominal is not None
        inside, powers = (law.powers[:, 0] % 2.0 == 1.0) != opposed, law.powers[:, 1:]
        if not inside.all() and powers[inside].any():
            terms = PowerSum(law.coefficients, powers, powers != 0.0)
            outside, sided = terms.only(~inside).predict(rows.x), terms.only(inside).predict(rows.x)
            mode = Piecewise.of_mode(terms, inside, -1.0 if np.median(s * sided) < 0.0 else 1.0)
            found.append(TwoSided(mode, law.nominal[1:], outside + s * sided))
    return found
