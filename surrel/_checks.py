"""Checks of single values, with messages that name the field."""

import math
from numbers import Integral, Real
from typing import Any

from surrel.errors import InputError


def _refusal(field: str, wanted: str, value: object) -> InputError:
    hint = " Write it without quotes, as in 1.5 or 2e-3." if isinstance(value, str) else ""
    return InputError(f"{field} must be {wanted}, not {repr(value)[:60]}.{hint}")


def _is_moderate(value: Any) -> bool:
    return bool(abs(value) < 1e300)


def finite_number(field: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not _is_moderate(value):
        raise _refusal(field, "a finite number", value)
    return float(value)


def positive_number(field: str, value: object) -> float:
    number = finite_number(field, value)
    if number <= 0.0:
        raise _refusal(field, "above 0", value)
    return number


def whole_number(field: str, value: object, least: int, most: int | None = None) -> int:
    """1e6 counts as whole, since that is how people write a million."""
    if isinstance(value, float) and math.isfinite(value) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise _refusal(field, f"a whole number of at least {least}", value)
    if most is not None and int(value) > most:
        raise _refusal(field, f"at most {most:,}", value)
    return int(value)
