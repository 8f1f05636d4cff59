"""The text of a sum of power laws, as an engineer would write it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Floats, Ints

# No textbook law has a higher power than this. An empirical law is written over nominal values if
# its units would otherwise move its coefficient by more than this many decades.
_TEXTBOOK_POWER, _MOST_DECADES = 4.0, 5.0


class Ratio(NamedTuple):
    """Inputs that are raised to a power together, over their `nominal` value.

    If all are below, the ratio is that value over them.
    """

    above: Ints
    below: Ints
    power: float
    nominal: float


def ratios_of(powers: Floats, nominal: Floats | None) -> list[Ratio]:
    """Inputs with the same fractional power share one ratio. A `nominal` value of 1 is left out."""
    sizes = np.abs(powers)
    whole = sizes % 1.0 == 0.0
    empirical = (sizes % 0.5 != 0.0).any() or sizes.max(initial=0.0) > _TEXTBOOK_POWER
    decades = np.zeros(len(powers)) if nominal is None else np.log10(nominal)
    decades *= empirical and abs(decades @ powers) > _MOST_DECADES
    ratios, left = [], sizes > 0.0
    while left.any():
        first = int(left.argmax())
        shared = np.arange(len(sizes)) == first if whole[first] else sizes == sizes[first]
        signs, left = np.sign(powers) * shared, left & ~shared
        above, below = np.flatnonzero(signs > 0.0), np.flatnonzero(signs < 0.0)
        decade = float(np.clip(decades @ signs if len(above) else -decades @ signs, -30.0, 30.0))
        ratios.append(Ratio(above, below, float(sizes[first]), float(f"{10.0**decade:.1e}")))
    return ratios


def unit_of(ratios: Sequence[Ratio]) -> float:
    """The coefficient that is written, over the law's own."""
    return math.prod(r.nominal ** (r.power if len(r.above) else -r.power) for r in ratios)


def sum_text(terms: Sequence[tuple[float, Sequence[Ratio]]], names: Sequence[str]) -> str:
    """Terms with the same coefficient share it, where that is shorter."""
    alike = defaultdict[tuple[str, str], list[Sequence[Ratio]]](list)
    for coefficient, ratios in terms:
        sign = " - " if coefficient < 0.0 else " + "
        alike[sign, number_text(abs(coefficient) * unit_of(ratios))].append(ratios)
    written = ""
    for (sign, number), group in alike.items():
        apart = sign.join(_term(number, ratios, names) for ratios in group)
        together = f"{number}*({' + '.join(_term('1', ratios, names) for ratios in group)})"
        written += sign + min(apart, together, key=len)
    return ("-" * written.startswith(" -") + written[3:]) or "0"


def _term(number: str, ratios: Sequence[Ratio], names: Sequence[str]) -> str:
    above: list[str] = []
    below: list[str] = []
    for ratio in ratios:
        up, down = ([names[j] for j in side] for side in (ratio.above, ratio.below))
        if ratio.nominal != 1.0:
            (down if up else up).insert(0, number_text(ratio.nominal))
        (above if up else below).append(_raised(up or down, down if up else [], ratio.power))
    return _fraction(above if number == "1" and above else [number, *above], below)


def _raised(above: Sequence[str], below: Sequence[str], power: float) -> str:
    text = _fraction(above, below)
    if power == 0.5:
        return f"sqrt({text})"
    text = f"({text})" if len(above) + len(below) > 1 else text
    return text if power == 1.0 else f"{text}^{number_text(power)}"


def _fraction(above: Sequence[str], below: Sequence[str]) -> str:
    if len(below) > 1:
        return f"{'*'.join(above)}/({'*'.join(below)})"
    return "/".join(["*".join(above), *below])


def number_text(value: float) -> str:
    mantissa, exponent = f"{value:.14e}".split("e")
    scientific = f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"
    plain = f"{float(scientific):.15g}"
    return plain if "e" not in plain and len(plain) <= len(scientific) + 2 else scientific
