"""Formulas of rising length and falling error, and the one that is worth its length."""

import re
from collections.abc import Collection, Mapping
from itertools import count
from typing import Any

from surrel.laws.search import pareto

# The most characters of a short formula in up to so many variables. More get twice as many.
_LONGEST, _FEW_VARIABLES = 140, 10
# A formula this short needs no shorter one.
SHORT_ENOUGH = 60
# A character costs as much as this error. Each counts double beyond what a reader accepts.
# The surrogate has an error too, which adds to this one.
_CHARACTER, _ACCEPTED_LENGTH, _ACCEPTED_ERROR = 8e-4, 80, 0.06
# A character of the user's own formula needs no reading.
_FAMILIAR_CHARACTER = 1e-4
# A response is taken to oscillate if no formula without a wave has less error than this.
_OSCILLATES = 0.25
_MOST_ENTRIES = 12

Front = tuple[dict[str, Any], ...]


def longest_for(variables: int) -> int:
    return _LONGEST if variables <= _FEW_VARIABLES else 2 * _LONGEST


def has_wave(formula: str) -> bool:
    return bool(re.search(r"\b(sin|cos|tanh?)\(", formula))


def is_short(formula: str) -> bool:
    return len(formula) <= SHORT_ENOUGH and not has_wave(formula)


def cost_of(formula: str, error: float, is_familiar: bool = False) -> float:
    length = len(formula) + max(len(formula) - _ACCEPTED_LENGTH, 0)
    price = _FAMILIAR_CHARACTER if is_familiar else _CHARACTER
    return error + max(error - _ACCEPTED_ERROR, 0.0) + price * length


def front_of(errors: Mapping[str, float], longest: int, familiar: Collection[str] = ()) -> Front:
    """Each entry has a `formula`, its `length` and `error`, and whether it is the `chosen` one."""
    readable = [text for text in errors if len(text) <= longest]
    plain = [text for text in readable if not has_wave(text)]
    if min(map(errors.__getitem__, plain), default=1.0) < _OSCILLATES:
        readable = plain
    chosen = min(readable or errors, key=lambda text: cost_of(text, errors[text], text in familiar))
    # A formula that is wrong on all of Pf, or by the target's whole spread, is worse than none.
    useful = [text for text in errors if errors[text] < 1.0]
    fronts = (pareto(useful, len, errors.__getitem__, 0.95**k) for k in count(1))
    front = dict.fromkeys([*next(f for f in fronts if len(f) < _MOST_ENTRIES), chosen])
    return tuple(
        {"formula": text, "length": len(text), "error": errors[text], "chosen": text == chosen}
        for text in sorted(front, key=len)
    )


def chosen_of(front: Front) -> dict[str, Any]:
    """It is empty if the front is."""
    return next((entry for entry in front if entry["chosen"]), {})
