"""The power transform of Box & Cox (1964) and its inverse, in loops that vectorise.

numpy's log and exp are several times slower, and every prediction needs them.
"""

from surrel._util.arrays import Bools, Floats
from surrel.mggp.genes.elementary import exp, log
from surrel.mggp.genes.jit import kernel

# Below this power, rounding would spoil the formula, and a series takes its place.
_NEAR_ZERO = 1e-5
# A result's logarithm stays below this, since the inverse of a negative power has a pole.
_LARGEST_LOG = 20.0


@kernel
def forward(values: Floats, power: float, floor: float) -> None:
    """In place, (r^power - 1) / power. r counts as at least `floor`."""
    for i in range(len(values)):
        values[i] = log(max(values[i], floor))
    if abs(power) < _NEAR_ZERO:
        for i in range(len(values)):
            values[i] *= 1.0 + power * values[i] * (0.5 + power * values[i] / 6.0)
    else:
        for i in range(len(values)):
            values[i] = (exp(power * values[i]) - 1.0) * (1.0 / power)


@kernel
def standardise(
    rows: Floats, centres: Floats, spreads: Floats, chosen: Bools, powers: Floats, floor: float
) -> None:
    """In place. The `chosen` rows take their powers, and keep their slopes at their centres."""
    for j in range(len(rows)):
        row, centre, spread = rows[j], centres[j], spreads[j]
        if chosen[j]:
            for i in range(len(row)):
                row[i] /= centre
            forward(row, powers[j], floor)
            for i in range(len(row)):
                row[i] *= centre / spread
        else:
            for i in range(len(row)):
                row[i] = (row[i] - centre) / spread


@kernel
def backward(values: Floats, power: float) -> None:
    """In place. A positive power is mirrored beyond r = 0, so that the result keeps rising."""
    if abs(power) < _NEAR_ZERO:
        for i in range(len(values)):
            t = min(max(values[i], -100.0), _LARGEST_LOG)
            values[i] = exp(t * (1.0 - power * t * (0.5 - power * t / 3.0)))
        return
    mirror = -1.0 if power > 0.0 else 0.0
    for i in range(len(values)):
        base = 1.0 + power * values[i]
        size = log(max(max(base, mirror * base), 1e-16)) * (1.0 / power)
        size = exp(min(max(size, -100.0), _LARGEST_LOG))
        values[i] = -size if mirror * base > 0.0 else size
