"""Piecewise laws with every input in every mode, from which a search can prune."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Bools, Floats, Ints
from surrel.laws.least_squares import solve
from surrel.laws.piecewise import Piecewise
from surrel.laws.power_sum import log_sizes

# A load is linear in a design check if it has this share in the normal of some mode.
_LEAST_LOAD = 0.1
# A power law starts with powers up to this, and with at least this multiple of any mode's offset.
_LARGEST_POWER, _OVER_OFFSET = 4.0, 1.5


class Fold(NamedTuple):
    """Inputs that act together with either sign, and so enter by one absolute value."""

    inputs: Bools
    sides: Floats  # 1 or -1 at each row


class Distances(NamedTuple):
    """Rows near the limit state."""

    z: Floats  # the inputs, of about unit size
    values: Floats  # in standard deviations, towards safety
    say: Floats
    whole: Bools  # the inputs that take only whole powers
    signed: Bools


def starts(rows: Distances, modes: Ints, folds: Sequence[Fold]) -> Iterator[Piecewise]:
    """Each row lies on one of the `modes`. The laws give about the distances.

    A mode is a plane, a difference of two power laws, or a power law less a sum of loads. Each
    absolute value is shared by all modes, or else their own.
    """
    counts = np.bincount(modes)
    kept = np.flatnonzero(counts > rows.z.shape[1] + 3)
    if not len(kept):
        return
    folded = np.any([0 * rows.whole, *(fold.inputs for fold in folds)], axis=0)
    for in_logs, has_loads in ((False, False), (True, False), (True, True)):
        powered = ~rows.whole & ~folded & in_logs
        if in_logs and not powered.any():
            return
        planes = np.array([_plane(rows, modes == k, folds, powered) for k in kept])
        for shared in (True, False)[: 1 + bool(folds and len(kept) > 1)]:
            terms = _Terms(len(kept), len(folded))
            terms.add_modes(rows, planes, ~folded, powered, has_loads)
            mean = np.average(planes, axis=0, weights=counts[kept])
            own = [(1 + m, planes[m], modes == k) for m, k in enumerate(kept)]
            for parent, plane, chosen in [(0, mean, modes >= 0)] if shared else own:
                terms.add_magnitudes(rows, plane, folds, parent, chosen)
            yield terms.law()


def _plane(rows: Distances, chosen: Bools, folds: Sequence[Fold], powered: Bools) -> Floats:
    """Its offset, each input's slope, and the offset inside each fold."""
    columns = np.where(powered, log_sizes(rows.z), rows.z)
    for fold in folds:
        columns[:, fold.inputs] *= fold.sides[:, None]
    inner = [fold.sides * (fold.inputs & ~rows.signed).any() for fold in folds]
    design = np.column_stack([np.ones(len(columns)), columns, *inner]) * rows.say[:, None]
    return solve(design[chosen], (rows.values * rows.say)[chosen])


class _Terms:
    def __init__(self, modes: int, inputs: int) -> None:
        self._terms: list[tuple[float, Floats, Bools, int]] = []
        self._signs, self._parents, self._inputs = [0.0] * (1 + modes), [0] * (1 + modes), inputs

    def _add_plane(self, within: int, offset: float, slopes: Floats, chosen: Bools) -> None:
        for j in np.flatnonzero(chosen):
            self._terms.append((slopes[j], np.eye(self._inputs)[j], chosen & False, within))
        if offset:
            self._terms.append((offset, 0.0 * slopes, chosen & False, within))

    def _add_power_law(self, within: int, size: float, slopes: Floats, chosen: Bools) -> None:
        self._terms.append((size, slopes * chosen / size, chosen, within))

    def add_modes(
        self, rows: Distances, planes: Floats, used: Bools, powered: Bools, has_loads: bool
    ) -> None:
        offsets, slopes = planes[:, 0], planes[:, 1 : 1 + self._inputs]
        shared, effects = np.median(slopes, axis=0), np.abs(slopes).max(axis=0) * rows.z.std(axis=0)
        loads = powered & (shared < 0.0) & (effects > _LEAST_LOAD) & has_loads
        offsets, powered = offsets - slopes[:, loads].sum(axis=1), powered & ~loads
        linear, is_difference = used & ~powered, powered.any() and not has_loads
        if len(planes) == 1:
            shared = np.minimum(shared, 0.0) * powered
        else:
            self._add_plane(0, 0.0, shared, linear)
        size = 1e-9 + np.abs(slopes[:, np.argmax(effects * powered)]).max()
        size = max(size, _OVER_OFFSET * np.abs(offsets).max())
        if is_difference:
            self._add_power_law(0, -size, shared, powered)
        for k, (offset, own) in enumerate(zip(offsets, slopes, strict=True), start=1):
            rest, steepest = offset, 1e-9 + np.abs(own * powered).max()
            if is_difference:
                rest = 0.0
                self._add_power_law(k, size + offset, own - shared, powered)
            elif powered.any():
                resistance = offset if _LARGEST_POWER * abs(offset) > steepest else steepest
                rest -= resistance
                self._add_power_law(k, resistance, own, powered)
            self._add_plane(k, rest, own - shared, linear)

    def add_magnitudes(
        self, rows: Distances, plane: Floats, folds: Sequence[Fold], parent: int, chosen: Bools
    ) -> None:
        slopes, offsets = np.split(plane[1:], [self._inputs])
        for fold, offset in zip(folds, offsets, strict=True):
            values = (rows.z @ (slopes * fold.inputs) + offset) * fold.sides
            self._signs.append(1.0 if np.median(values[chosen]) > 0.0 else -1.0)
            self._parents.append(parent)
            offset *= (fold.inputs & ~rows.signed).any()
            self._add_plane(len(self._signs) - 1, offset, slopes, fold.inputs)

    def law(self) -> Piecewise:
        coefficients, powers, free, sums = map(np.array, zip(*self._terms, strict=True))
        signs, parents = np.array(self._signs), np.array(self._parents)
        return Piecewise(coefficients, powers, free, sums, signs, parents)
