"""An envelope's values, and the Gauss-Newton steps of its fit, as compiled kernels."""

import math
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Floats, Ints
from surrel._util.kernel_types import ByReference
from surrel.mggp.genes.elementary import exp, log
from surrel.mggp.genes.jit import kernel

# Each prior variance has this many degrees of freedom, about this share of its first value.
_FREEDOM, _SHRUNK, _MOST_GROWTH = 0.6, 0.02, 1.5
_LEAST_NOISE, _NOISE_KEPT, JITTER = 1e-6, 0.7, 1e-13
_STEP_SHARES = 1.0, 0.4, 0.1, 0.0
_LARGEST_EXPONENT, _LEAST_EXPONENT = 20.0, -50.0


@ByReference.register
class Parts(NamedTuple):
    """A row for each row of a table, and a column for each point."""

    effects: Floats
    factors: Floats  # the power laws
    shares: Floats  # in the rounded maximum, and 1 for the linear part
    sums: Floats  # the envelope's values, and a spare row

    @classmethod
    def of(cls, rows: int, points: int) -> "Parts":
        effects, factors, shares = np.empty((3, rows, points))
        return cls(effects, factors, shares, np.empty((2, points)))


@ByReference.register
class Fit(NamedTuple):
    """Of p entries to n runs. The normal equations take the lesser of those sizes, m."""

    inputs: Floats  # (1 + 2 d, n)
    y: Floats
    weight: Floats
    residuals: Floats
    slopes: Floats  # (p, n)
    solved: Floats  # (m, p)
    right: Floats  # (m,)
    factor: Floats  # (m, m)
    vectors: Floats  # (3, p): the start of a step, its move, and how well each entry is determined

    @classmethod
    def of(cls, inputs: Floats, y: Floats, weight: Floats, p: int) -> "Fit":
        m = min(n := len(y), p)
        shapes = n, (p, n), (m, p), m, (m, m), (3, p)
        return cls(inputs, np.array(y, float), np.array(weight, float), *map(np.empty, shapes))


@kernel
def _add(target: Floats, multiple: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += multiple * source[i]


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def evaluate(table: Floats, width: float, inputs: Floats, start: int, parts: Parts) -> None:
    """At the points from `start` on. The maximum's corners are rounded by `width`."""
    split, top, total = (len(inputs) + 1) // 2, parts.sums[0], parts.sums[1]
    top[:], total[:] = -np.inf, 0.0
    for k in range(len(table)):
        effect, factor = parts.effects[k], parts.factors[k]
        effect[:], factor[:] = 0.0, 0.0
        for j in range(len(inputs) if k else split):
            _add(effect if j < split else factor, table[k, j], inputs[j][start:])
        for i in range(len(top)):
            factor[i] = exp(min(factor[i], _LARGEST_EXPONENT))
        for i in range(len(top)):
            effect[i] *= factor[i]
            top[i] = max(top[i], effect[i]) if k else top[i]
    for k in range(1, len(table)):
        effect, share = parts.effects[k], parts.shares[k]
        for i in range(len(top)):
            share[i] = exp(max((effect[i] - top[i]) * (1.0 / width), _LEAST_EXPONENT))
        _add(total, 1.0, share)
    for k in range(len(table)):
        share = parts.shares[k]
        for i in range(len(top)):
            share[i] = share[i] / total[i] if k else 1.0
    for i in range(len(top)):
        top[i] += width * log(total[i])
    _add(top, 1.0, parts.effects[0])


@kernel
def predict(
    tables: Floats, ends: Ints, widths: Floats, inputs: Floats, parts: Parts, out: Floats
) -> None:
    """The tables lie between their `ends`. The points go in blocks, and the last one overlaps."""
    values, count = parts.sums[0], out.shape[1]
    for block in range(0, count, len(values)):
        start = min(block, count - len(values))
        for e in range(len(widths)):
            evaluate(tables[ends[e] : ends[e + 1]], widths[e], inputs, start, parts)
            row = out[e][start:]
            for i in range(len(values)):
                row[i] = values[i]


@kernel
def _cost(table: Floats, spreads: Floats, noise: float, parts: Parts, fit: Fit) -> float:
    """Twice minus the log posterior. It leaves the residuals, in units of each run's noise."""
    evaluate(table, noise, fit.inputs, 0, parts)
    for i in range(len(fit.y)):
        fit.residuals[i] = (fit.y[i] - parts.sums[0, i]) * fit.weight[i] / noise
    total = _dot(fit.residuals, fit.residuals)
    for k in range(len(table)):
        for j in range(table.shape[1]):
            total += (table[k, j] / spreads[k, j]) ** 2
    return total


@kernel
def linearise(table: Floats, spreads: Floats, noise: float, parts: Parts, fit: Fit) -> float:
    """`_cost`, and the slopes by each entry in units of its prior and of each run's noise."""
    cost, size, common = _cost(table, spreads, noise, parts, fit), table.shape[1], parts.sums[1]
    for k in range(len(table)):
        for j in range(size):
            if j == 0 or 2 * j == size + 1:
                own = parts.effects[k] if j else parts.factors[k]
                for i in range(len(common)):
                    common[i] = parts.shares[k, i] * own[i] * fit.weight[i] / noise
            row, spread, values = fit.slopes[k * size + j], spreads[k, j], fit.inputs[j]
            for i in range(len(row)):
                row[i] = spread * common[i] * values[i]
    return cost


@kernel
def _whiten(rows: Floats, fit: Fit) -> float:
    """Divide `solved` and `right` by the Cholesky factor of 1 + rows rows^T. Gives its log volume.

    That is NaN if rounding has left the matrix indefinite.
    """
    factor, solved, right, volume = fit.factor, fit.solved, fit.right, 0.0
    for a in range(len(rows)):
        own = factor[a]
        for b in range(a):
            own[b] = (_dot(rows[a], rows[b]) - _dot(own[:b], factor[b])) / factor[b, b]
        own[a] = math.sqrt(1.0 + (1.0 + JITTER) * _dot(rows[a], rows[a]) - _dot(own[:a], own))
        volume += math.log(own[a])
    is_triangular = len(solved) == solved.shape[1]
    for a in range(len(rows)):
        row, own = solved[a], factor[a]
        for b in range(a):
            _add(row[: b + 1] if is_triangular else row, -own[b], solved[b])
        right[a] = (right[a] - _dot(own[:a], right)) / own[a]
        for j in range(len(row)):
            row[j] *= 1.0 / own[a]
    return volume


@kernel
def _solve(fit: Fit) -> float:
    """The move from the start, and how well each entry is determined. Gives `_whiten`'s volume.

    With fewer runs than entries, Woodbury's identity gives the same from a smaller matrix.
    """
    start, move, determined = fit.vectors[0], fit.vectors[1], fit.vectors[2]
    slopes, solved, by_runs = fit.slopes, fit.solved, len(fit.solved) < len(start)
    for a in range(len(solved)):
        row = solved[a]
        for j in range(len(row)):
            row[j] = slopes[j, a] if by_runs else 1.0 * (j == a)
        if by_runs:
            fit.right[a] = fit.residuals[a] + _dot(row, start)
        else:
            fit.right[a] = _dot(slopes[a], fit.residuals) - start[a]
    volume, sign = _whiten(solved if by_runs else slopes, fit), 1.0 if by_runs else -1.0
    move[:], determined[:] = 0.0, 0.0 if by_runs else 1.0
    _add(move, -1.0 if by_runs else 0.0, start)
    for a in range(len(solved)):
        row = solved[a]
        _add(move, fit.right[a], row)
        for j in range(len(row)):
            determined[j] += sign * row[j] * row[j]
    return volume


@kernel
def step(
    table: Floats, spreads: Floats, first: Floats, noise: float, adapt: bool, parts: Parts, fit: Fit
) -> tuple[float, float]:
    """Moves the `table` in place, and with `adapt` its priors' `spreads`.

    `first` holds their first values. It gives the new noise, and minus the log evidence.
    """
    start, move, determined = fit.vectors[0], fit.vectors[1], fit.vectors[2]
    size, n = table.shape[1], len(fit.y)
    before, after = linearise(table, spreads, noise, parts, fit), 0.0
    for k in range(len(table)):
        for j in range(size):
            start[k * size + j] = table[k, j] / spreads[k, j]
    volume = _solve(fit)
    if not math.isfinite(volume):
        return noise, np.inf
    for share in _STEP_SHARES:
        for k in range(len(table)):
            for j in range(size):
                table[k, j] = spreads[k, j] * (start[k * size + j] + share * move[k * size + j])
        after = _cost(table, spreads, noise, parts, fit)
        if after <= before:
            break
    misfit, freedom = 0.5 * after + n * math.log(noise) + volume, float(n)
    for k in range(len(table)):
        for j in range(size):
            usual, known = _SHRUNK * first[k, j] ** 2, determined[k * size + j]
            ratio = spreads[k, j] ** 2 / usual
            misfit += 0.5 * _FREEDOM * (log(ratio) + 1.0 / ratio - 1.0)
            freedom -= known
            if adapt:
                variance = (table[k, j] ** 2 + _FREEDOM * usual) / (known + _FREEDOM)
                spreads[k, j] = min(math.sqrt(variance), _MOST_GROWTH * first[k, j])
    scatter = noise * math.sqrt(_dot(fit.residuals, fit.residuals) / max(freedom, 1.0))
    return max(scatter, _NOISE_KEPT * noise, _LEAST_NOISE), misfit
