"""An envelope's values, and the Gauss-Newton steps of its fit, as compiled kernels."""

import math
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Floats, Ints
from surrel._util.kernel_types import ByReference
from surrel.mggp.genes.elementary import exp, log
from surrel.mggp.genes.evaluate import add_scaled, dot
from surrel.mggp.genes.jit import kernel

# Each prior variance has this many degrees of freedom, about this share of its first value.
_FREEDOM, _SHRUNK, _MOST_GROWTH = 0.6, 0.02, 1.5
_LEAST_NOISE, _NOISE_KEPT, JITTER = 1e-6, 0.7, 1e-13
_STEP_SHARES = 1.0, 0.4, 0.1, 0.0
_LARGEST_EXPONENT, _LEAST_EXPONENT = 20.0, -50.0


@ByReference.register
class Work(NamedTuple):
    """For a table of p entries, at n points. The normal equations have the lesser size, m.

    All lie in one block. A loop is only vectorised if its arrays lie far enough apart, and it then
    rounds differently. So the same seed needs the same distances.
    """

    effects: Floats  # these three have a row for each of the table's
    factors: Floats  # the power laws
    shares: Floats  # in the rounded maximum, and 1 for the linear part
    values: Floats
    spare: Floats
    # Only a fit uses the others.
    table: Floats
    spreads: Floats  # of the entries' priors
    first: Floats  # their first values
    terms: Floats
    y: Floats
    weight: Floats
    residuals: Floats
    slopes: Floats  # (p, n)
    solved: Floats  # (m, p)
    right: Floats
    factor: Floats  # (m, m)
    start: Floats  # of a step, in units of the priors
    move: Floats
    determined: Floats  # how well the runs determine each entry, from 0 to 1

    @classmethod
    def of(cls, rows: int, n: int, columns: int = 0) -> "Work":
        """Without the table's `columns`, it only serves to predict."""
        size, places = _layout(rows, n, columns)
        block = np.empty(size)
        return cls(*[block[place].reshape(shape) for place, shape in places])


@lru_cache(maxsize=256)
def _layout(rows: int, n: int, columns: int) -> tuple[int, list[tuple[slice, tuple[int, ...]]]]:
    m = min(n, p := rows * columns)
    shapes: list[tuple[int, ...]] = [
        *[(rows, n)] * 3, (n,), (n,), *[(rows, columns)] * 3, (columns, n), (n,), (n,), (n,),
        (p, n), (m, p), (m,), (m, m), (p,), (p,), (p,),
    ]  # fmt: skip
    ends = [0, *accumulate(map(math.prod, shapes))]
    return ends[-1], list(zip(map(slice, ends, ends[1:]), shapes, strict=True))


@kernel
def evaluate(table: Floats, width: float, terms: Floats, start: int, work: Work) -> None:
    """At the points from `start` on. The maximum's corners are rounded by `width`."""
    split, top, total = (len(terms) + 1) // 2, work.values, work.spare
    top[:], total[:] = -np.inf, 0.0
    for k in range(len(table)):
        effect, factor = work.effects[k], work.factors[k]
        effect[:], factor[:] = 0.0, 0.0
        for j in range(len(terms) if k else split):
            add_scaled(effect if j < split else factor, table[k, j], terms[j][start:])
        for i in range(len(top)):
            factor[i] = exp(min(factor[i], _LARGEST_EXPONENT))
        for i in range(len(top)):
            effect[i] *= factor[i]
            top[i] = max(top[i], effect[i]) if k else top[i]
    for k in range(1, len(table)):
        effect, share = work.effects[k], work.shares[k]
        for i in range(len(top)):
            share[i] = exp(max((effect[i] - top[i]) * (1.0 / width), _LEAST_EXPONENT))
        add_scaled(total, 1.0, share)
    for k in range(len(table)):
        share = work.shares[k]
        for i in range(len(top)):
            share[i] = share[i] / total[i] if k else 1.0
    for i in range(len(top)):
        top[i] += width * log(total[i])
    add_scaled(top, 1.0, work.effects[0])


@kernel
def predict(
    tables: Floats, ends: Ints, widths: Floats, terms: Floats, work: Work, out: Floats
) -> None:
    """The tables lie between their `ends`. The points go in blocks, and the last one overlaps."""
    values, count = work.values, out.shape[1]
    for block in range(0, count, len(values)):
        start = min(block, count - len(values))
        for e in range(len(widths)):
            evaluate(tables[ends[e] : ends[e + 1]], widths[e], terms, start, work)
            row = out[e][start:]
            for i in range(len(values)):
                row[i] = values[i]


@kernel
def _cost(noise: float, work: Work) -> float:
    """Twice minus the log posterior. It leaves the residuals, in units of each run's noise."""
    table, spreads = work.table, work.spreads
    evaluate(table, noise, work.terms, 0, work)
    for i in range(len(work.y)):
        work.residuals[i] = (work.y[i] - work.values[i]) * work.weight[i] / noise
    total = dot(work.residuals, work.residuals)
    for k in range(len(table)):
        for j in range(table.shape[1]):
            total += (table[k, j] / spreads[k, j]) ** 2
    return total


@kernel
def linearise(noise: float, work: Work) -> float:
    """`_cost`, and the slopes by each entry in units of its prior and of each run's noise."""
    cost, spreads, size, common = _cost(noise, work), work.spreads, len(work.terms), work.spare
    for k in range(len(spreads)):
        for j in range(size):
            if j == 0 or 2 * j == size + 1:
                own = work.effects[k] if j else work.factors[k]
                for i in range(len(common)):
                    common[i] = work.shares[k, i] * own[i] * work.weight[i] / noise
            row, spread, values = work.slopes[k * size + j], spreads[k, j], work.terms[j]
            for i in range(len(row)):
                row[i] = spread * common[i] * values[i]
    return cost


@kernel
def _whiten(rows: Floats, work: Work) -> float:
    """Divide `solved` and `right` by the Cholesky factor of 1 + rows rows^T. Gives its log volume.

    That is NaN if rounding has left the matrix indefinite.
    """
    factor, solved, right, volume = work.factor, work.solved, work.right, 0.0
    for a in range(len(rows)):
        own = factor[a]
        for b in range(a):
            own[b] = (dot(rows[a], rows[b]) - dot(own[:b], factor[b])) / factor[b, b]
        own[a] = math.sqrt(1.0 + (1.0 + JITTER) * dot(rows[a], rows[a]) - dot(own[:a], own))
        volume += math.log(own[a])
    is_triangular = len(solved) == solved.shape[1]
    for a in range(len(rows)):
        row, own = solved[a], factor[a]
        for b in range(a):
            add_scaled(row[: b + 1] if is_triangular else row, -own[b], solved[b])
        right[a] = (right[a] - dot(own[:a], right)) / own[a]
        for j in range(len(row)):
            row[j] *= 1.0 / own[a]
    return volume


@kernel
def _solve(work: Work) -> float:
    """The move from the start, and how well each entry is determined. Gives `_whiten`'s volume.

    With fewer runs than entries, Woodbury's identity gives the same from a smaller matrix.
    """
    start, move, determined = work.start, work.move, work.determined
    slopes, solved, by_runs = work.slopes, work.solved, len(work.solved) < len(start)
    for a in range(len(solved)):
        row = solved[a]
        for j in range(len(row)):
            row[j] = slopes[j, a] if by_runs else 1.0 * (j == a)
        if by_runs:
            work.right[a] = work.residuals[a] + dot(row, start)
        else:
            work.right[a] = dot(slopes[a], work.residuals) - start[a]
    volume, sign = _whiten(solved if by_runs else slopes, work), 1.0 if by_runs else -1.0
    move[:], determined[:] = 0.0, 0.0 if by_runs else 1.0
    add_scaled(move, -1.0 if by_runs else 0.0, start)
    for a in range(len(solved)):
        row = solved[a]
        add_scaled(move, work.right[a], row)
        for j in range(len(row)):
            determined[j] += sign * row[j] * row[j]
    return volume


@kernel
def step(noise: float, adapt: bool, work: Work) -> tuple[float, float]:
    """Moves the table, and with `adapt` its priors. Gives the noise, and minus the log evidence."""
    table, spreads, first = work.table, work.spreads, work.first
    start, move, determined = work.start, work.move, work.determined
    size, n = table.shape[1], len(work.y)
    before, after = linearise(noise, work), 0.0
    for k in range(len(table)):
        for j in range(size):
            start[k * size + j] = table[k, j] / spreads[k, j]
    volume = _solve(work)
    if not math.isfinite(volume):
        return noise, np.inf
    for share in _STEP_SHARES:
        for k in range(len(table)):
            for j in range(size):
                table[k, j] = spreads[k, j] * (start[k * size + j] + share * move[k * size + j])
        after = _cost(noise, work)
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
    scatter = noise * math.sqrt(dot(work.residuals, work.residuals) / max(freedom, 1.0))
    return max(scatter, _NOISE_KEPT * noise, _LEAST_NOISE), misfit
