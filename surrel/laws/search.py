"""The sums of power laws that fit rows of data best for their length."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from surrel._util.arrays import Floats, Ints
from surrel.laws.least_squares import MOST_POWER, Rows, gains, solve
from surrel.laws.power_sum import PowerSum

T = TypeVar("T")

MOST_INPUTS, _MOST_STEPS, _STARTS_FOLLOWED, _RESISTANCES_TRIED = 14, 14, 2, 3
_SIGNED_BASES = 3
# In a resistance, an input with this share of the largest slope has a power of about 1.
_MAIN = 0.3
# Plainer numbers may each add this share to the misfit, and as much as counts as none.
_ROUNDING = 0.04
# A row is a stray if its error is this many times the median.
_STRAY = 3.0
# A longer formula stays on the front if it has at most this share of the last one's misfit.
_WORTHWHILE = 0.9
# Characters that are worth a factor e in the misfit, and those of a coefficient and of a power.
_EXCHANGE, _COEFFICIENT, _POWER = 35.0, 8, 4


def most_relevant(x: Floats, y: Floats) -> Ints:
    """The inputs with the largest slopes, as many as a short formula can hold."""
    z = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300)
    slopes = np.linalg.solve(z.T @ z + np.eye(z.shape[1]), z.T @ y)
    return np.sort(np.argsort(-np.abs(slopes), kind="stable")[:MOST_INPUTS])


def power_law(rows: Rows) -> PowerSum:
    """One term, from a regression of the logarithms."""
    known = (rows.y != 0.0) & (rows.x != 0.0).all(axis=1)
    design = np.column_stack([np.ones(known.sum()), rows.centred_logs[known]])
    powers = np.clip(solve(design, np.log(np.abs(rows.y[known])))[1:], -MOST_POWER, MOST_POWER)
    powers = np.where(
        rows.positive, powers, np.maximum(powers.round(), -MOST_POWER * rows.invertible)
    )
    return rows.tuned(powers[None], rows.positive[None], 8)


def plane(rows: Rows) -> PowerSum:
    d = rows.x.shape[1]
    return rows.fitted(np.eye(d + 1, d, -1), np.zeros((d + 1, d), bool))


def main_plane(rows: Rows, floor: float) -> PowerSum:
    """The plane through most rows. Those that it misses by far belong to another mode."""
    for _ in range(4):
        misses = np.abs(plane(rows).predict(rows.x) - rows.y)
        near = misses <= _STRAY * np.median(misses)
        rows = Rows(rows.x[near], rows.y[near], rows.weight[near])
    return _tidied(rows, plane(rows), floor)


def _tidied(rows: Rows, law: PowerSum, floor: float, nominal: Floats | None = None) -> PowerSum:
    with np.errstate(all="ignore"):
        return rows.simplified(law, _ROUNDING * law.misfit + floor, nominal)


def starts(rows: Rows, resistances: int, steps: int) -> Iterator[PowerSum]:
    """The usual forms of a response or a margin, with powers from its slopes.

    They are a power law, a plane, a limit less a power law, a difference of two power laws, and
    one input less a power law. The last is tried for the inputs with the largest slopes.
    """
    d, positive = rows.x.shape[1], rows.positive
    none, each = np.zeros((1, d)), np.eye(d)
    yield power_law(rows)
    yield plane(rows)
    if not positive.any():
        return
    slopes = _slopes_by_logs(rows)
    largest = np.abs(slopes).max() + 1e-300

    def beside(fixed: Floats, *laws: Floats) -> PowerSum:
        powers = np.clip(np.vstack([*laws, fixed, each[~positive]]), -MOST_POWER, MOST_POWER)
        return rows.tuned(
            powers, (powers != 0.0) & (np.arange(len(powers)) < len(laws))[:, None], steps
        )

    yield from (beside(none, sign * slopes / largest) for sign in (-1.0, 1.0))
    if slopes.min() < 0.0 < slopes.max():
        up, down = np.maximum(slopes, 0.0), np.maximum(-slopes, 0.0)
        yield beside(none[:0], up / up.max(), down / up.max())
    for j in np.argsort(-slopes * rows.logs.std(axis=0))[:resistances]:
        if slopes[j] > 0.0:
            yield beside(each[j], -slopes * (1.0 - each[j]) / slopes[j])


def _slopes_by_logs(rows: Rows) -> Floats:
    """Zero for an input that has no logarithm."""
    columns = np.where(rows.positive, rows.centred_logs, rows.x)
    design = np.column_stack([np.ones(len(rows.y)), columns])
    return solve(design * rows.weight[:, None], rows.target)[1:] * rows.positive


def _design_checks(rows: Rows) -> Iterator[PowerSum]:
    """A resistance that is a power law, less a sum of loads."""
    slopes = _slopes_by_logs(rows)
    if (is_load := slopes <= 0.0).sum() > 1 and not is_load.all():
        usual = np.median(slopes[slopes > _MAIN * slopes.max()])
        powers = np.vstack([np.clip(slopes / usual, 0.0, MOST_POWER), np.eye(len(slopes))[is_load]])
        yield rows.tuned(powers, (powers != 0.0) & (np.arange(len(powers)) == 0)[:, None], 8)


def search(
    rows: Rows, names: Sequence[str], longest: int, floor: float, nominal: Floats | None = None
) -> list[PowerSum]:
    """Laws of rising length and falling misfit. A misfit below `floor` is as good as none."""
    letters = np.array([len(name) + 1 for name in names])

    def length(law: PowerSum) -> float:
        powered = (law.powers != 0.0) & (np.abs(law.powers) != 1.0)
        factors = np.sum((law.powers != 0.0) * letters)
        return _COEFFICIENT * len(law.powers) + factors + 2 * powered.sum() + 2 * law.free.sum()

    def cost(law: PowerSum) -> float:
        return np.log(law.misfit + floor) + length(law) / _EXCHANGE

    def shrinking(law: PowerSum) -> Iterator[PowerSum]:
        yield law
        while law.parameters > 1:
            yield (law := rows.pruned(law))

    def growing(law: PowerSum, freely: bool) -> Iterator[PowerSum]:
        for _ in range(_MOST_STEPS):
            if law.misfit <= floor or length(law) > longest or len(rows.y) < 2 * law.parameters:
                return
            yield (longer := _grown(rows, law, letters, freely))
            exchanged = rows.pruned(longer)
            yield (law := exchanged if exchanged.misfit < 0.95 * law.misfit else longer)

    with np.errstate(all="ignore"):
        constant = rows.fitted(np.zeros((1, len(names))), np.zeros((1, len(names)), bool))
        found = [constant, *growing(constant, freely=False)]
        usual = sorted(starts(rows, _RESISTANCES_TRIED, 5), key=cost)[:_STARTS_FOLLOWED]
        for start in (*usual, *_design_checks(rows)):
            shorter = list(shrinking(start))
            found += [*shorter, *growing(min(shorter, key=cost), freely=True)]
        found = [law for law in found if length(law) <= 1.25 * longest]
        found = pareto(found, length, lambda law: law.misfit + floor, _WORTHWHILE)
        found = [_tidied(rows, law, floor, nominal) for law in found]
    found = [law for law in found if len(law.text(names)) <= longest]
    return pareto(found, lambda law: len(law.text(names)), lambda law: law.misfit + floor, 1.0)


def pareto(
    items: Iterable[T], length: Callable[[T], float], error: Callable[[T], float], share: float
) -> list[T]:
    """By rising length, the items whose error is below this share of the last one's."""
    front: list[T] = []
    for item in sorted(items, key=lambda item: (length(item), error(item))):
        if error(item) < (share * error(front[-1]) if front else np.inf):
            front.append(item)
    return front


def _grown(rows: Rows, law: PowerSum, letters: Floats, freely: bool) -> PowerSum:
    """With the new term, or if `freely` the new factor, that gains most for its characters."""
    each = np.eye(len(letters))
    factors = np.vstack([each, -each[rows.invertible], 2.0 * each, np.zeros(len(each))])
    # A product of two signed inputs can matter where neither does alone.
    bases = np.vstack([np.zeros(len(each)), law.powers, each[~rows.invertible][:_SIGNED_BASES]])
    new = (bases[:, None] + factors).reshape(-1, len(each))
    columns = rows.terms(bases)[:, :, None] * (rows.terms(factors) / rows.weight[:, None])[:, None]
    columns = columns.reshape(len(rows.y), -1)
    characters = _COEFFICIENT + (new != 0.0) @ letters + _POWER * np.sum(new % 1.0 != 0.0, axis=1)
    terms, (k, j) = rows.terms(law.powers), np.nonzero(~law.free & ~rows.whole & freely)
    columns = np.hstack([columns, terms[:, k] * rows.centred_logs[:, j]])
    characters = np.r_[characters, letters[j] + _POWER]
    basis = np.linalg.qr(np.nan_to_num(rows.jacobian(law)))[0]
    best = int(np.argmax(gains(basis.T, rows.target, columns.T, 1e-9) / np.sqrt(characters)))
    if best < len(new):
        free = (new[best] % 1.0 != 0.0) & freely
        return rows.tuned(np.vstack([law.powers, new[best]]), np.vstack([law.free, free]))
    free = law.free.copy()
    free[k[best - len(new)], j[best - len(new)]] = True
    return rows.tuned(law.powers, free)
