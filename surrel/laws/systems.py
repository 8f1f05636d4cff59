"""Join the laws for the parts of a limit state by min or max."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Floats
from surrel.laws.piecewise import Piecewise

# A parallel system is tried only if no series system has less error than this.
_SERIES = 0.15
_PRICES = (5e-4, 5e-4, 5e-4, 2e-3, 6e-3, 2e-2)


class Candidate(NamedTuple):
    text: str
    fails: Floats  # 1 or 0 at each point of a sample, and NaN where it is undefined
    error: float  # on its own part of the limit state, as a share of that part's Pf
    distance: Piecewise  # the law, as about the distance to its zero in standard deviations


class Joined(NamedTuple):
    error: float
    modes: Sequence[Candidate] = ()  # if they are in series


def failing(values: Floats) -> Floats:
    return np.where(np.isnan(values), np.nan, values <= 0.0).astype(np.float32)


def joined(
    parts: Sequence[Sequence[Candidate]], error_of: Callable[[Floats], float], longest: int
) -> dict[str, Joined]:
    """Series and parallel systems of the parts, with one law or none of each.

    A descent changes one part at a time, for each of several prices of a character.
    """
    if len(parts) == 1:
        return {law.text: Joined(error_of(law.fails), [law]) for law in parts[0]}
    found: dict[str, Joined] = {}

    def cost(name: str, laws: Sequence[Candidate | None], price: float) -> float:
        if not (used := [law for law in laws if law]):
            return np.inf
        text = f"{name}({', '.join(law.text for law in used)})" if used[1:] else used[0].text
        if text not in found:
            join = np.maximum if name == "min" else np.minimum
            error = error_of(reduce(join, (law.fails for law in used)))
            found[text] = Joined(error, used if name == "min" else ())
        return found[text].error + price * len(text) + 0.01 * max(len(text) - longest, 0)

    for name in ("min", "max"):
        taken = [laws[-1] if laws and name == "max" else None for laws in parts]
        for price, (p, laws) in product(_PRICES, enumerate(parts)):
            trials = ([*taken[:p], law, *taken[p + 1 :]] for law in (*laws, None))
            taken = min(trials, key=partial(cost, name, price=price))
        if min((each.error for each in found.values()), default=0.0) < _SERIES:
            break
    return found
