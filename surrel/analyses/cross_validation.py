"""MGGP's formula for a table, and how well it predicts unseen rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from surrel._util.arrays import Floats, Ints
from surrel._util.threads import thread_map
from surrel.formula.parser import Formula
from surrel.laws.exact import exact_law, noise_floor, noisy_power_law, printed_step
from surrel.laws.least_squares import Rows
from surrel.laws.power_sum import PowerSum
from surrel.mggp.settings import Settings, default_max_genes
from surrel.mggp.symbolic import exact_text
from surrel.reliability.core.saved import values_of
from surrel.surrogates.portable import LearntResponse
from surrel.surrogates.scaling import response_scale

if TYPE_CHECKING:
    from surrel.mggp.regression import FrontModel

FOLDS = 5
# A node counts as this many parameters. The shorter formula may have this many times the error.
_NODE_COST, _AS_GOOD = 1.5, 1.05
# Rounding may change the formula by this share of its error, or by this share of the spread.
_ROUNDING, _FINEST = 0.02, 1e-10
# Values span decades if their 90% and 10% points differ by this factor.
_WIDE = 30.0


@dataclass(frozen=True, eq=False)
class Validated:
    learnt: LearntResponse
    front: list[tuple[int, float]]  # the size and the RMSE of each formula
    size: int


def folds_of(x: Floats, rng: np.random.Generator) -> Ints:
    """Each row's fold. Rows with equal inputs share a fold, or they would leak into the test."""
    group = np.unique(x, axis=0, return_inverse=True)[1].ravel()
    return rng.permutation(group.max() + 1)[group] % FOLDS


def validated_formula(
    names: Sequence[str],
    x: Floats,
    y: Floats,
    folds: Ints,
    rng: np.random.Generator,
    threads: int,
    on_fit: Callable[[], None],
) -> Validated:
    """An exact law if there is one. Otherwise MGGP's formula, unless a power law does as well."""
    if law := exact_law(x, y):
        return _validated_law(law, exact_law, names, x, y, folds)
    evolved = _evolved(names, x, y, folds, rng, threads, on_fit)
    if not (law := noisy_power_law(x, y)):
        return evolved
    powered = _validated_law(law, noisy_power_law, names, x, y, folds)
    weight = error_weights(y)
    own, other = (np.linalg.norm(weight * (v.learnt.unseen - y)) for v in (powered, evolved))
    shorter = len(powered.learnt.formula) <= len(evolved.learnt.formula)
    return powered if own <= (_AS_GOOD if shorter else 1.0 / _AS_GOOD) * other else evolved


def error_weights(y: Floats) -> Floats:
    """Errors count against the spread, or against each value if the values span decades."""
    sizes = np.abs(y)
    if ((y > 0.0).all() or (y < 0.0).all()) and np.divide(*np.percentile(sizes, [90, 10])) > _WIDE:
        return 1.0 / sizes
    return np.full(len(y), 1.0 / response_scale(y)[1])


def _validated_law(
    law: PowerSum,
    find: Callable[[Floats, Floats], PowerSum | None],
    names: Sequence[str],
    x: Floats,
    y: Floats,
    folds: Ints,
) -> Validated:
    """A fold that has too few rows to find a law fits the coefficients of this one."""
    unseen, others, weight = np.empty(len(y)), [], 1.0 / noise_floor(y)
    for seen in (folds != fold for fold in range(FOLDS)):
        own = find(x[seen], y[seen])
        own = own or Rows(x[seen], y[seen], weight[seen]).fitted(law.powers, law.free)
        unseen[~seen] = own.predict(x[~seen])
        others.append((1.0 / FOLDS, own.text(names)))
    rmse = float(np.sqrt(np.mean((law.predict(x) - y) ** 2)))
    front = [(1, float(y.std()))] * (law.size > 1) + [(law.size, rmse)]
    return Validated(LearntResponse(law.text(names), y, unseen, tuple(others)), front, law.size)


def _evolved(
    names: Sequence[str],
    x: Floats,
    y: Floats,
    folds: Ints,
    rng: np.random.Generator,
    threads: int,
    on_fit: Callable[[], None],
) -> Validated:
    """Each fold has a whole search of its own, which never sees the rows that it predicts.

    The folds make one choice together: between each search's best formula and its shorter one.
    """
    from surrel.mggp.archipelago import load_kernels
    from surrel.mggp.regression import Effort, Table, model_of, regress  # slow to import

    def searched(left_out: int) -> tuple[list["FrontModel"], list["FrontModel"]]:
        rows, each = np.flatnonzero(folds != left_out), -(-threads // len(streams))
        table = Table(names, x[rows], y[rows], np.ones(len(rows)))
        settings = Settings(max_genes=default_max_genes(len(names)))
        front, _ = regress(table, streams[left_out], each, settings, Effort())
        # Terms beyond the first formula that matches the printed digits only fit their rounding.
        misses = (np.abs(model_of(entry).predict(x[rows]) - y[rows]) for entry in front)
        matching = (i for i, miss in enumerate(misses) if np.all(miss <= step[rows]))
        front = front[: next(matching, len(front)) + 1]
        return front, _shortened(front, len(rows), spread)

    spread, box = response_scale(y)[1], np.array([x.min(axis=0), x.max(axis=0)])
    step = np.maximum(printed_step(y), _FINEST * spread)
    unseen, texts = np.empty((2, len(y))), np.empty((2, FOLDS), object)
    streams = rng.spawn(FOLDS + 1)  # the last leaves no fold out
    load_kernels()
    *by_fold, fronts = thread_map(searched, range(len(streams)), threads, on_fit)
    for fold, both in enumerate(by_fold):
        held_out = folds == fold
        for kind, found in enumerate(both):
            texts[kind, fold] = text = exact_text(model_of(found[-1]), names)
            unseen[kind, held_out] = values_of(Formula(text, names), names, x[held_out], box)
    best, shorter = np.linalg.norm(unseen - y, axis=1)
    kind = int(shorter <= _AS_GOOD * best)
    chosen, others = fronts[kind][-1], tuple((1.0 / FOLDS, text) for text in texts[kind])
    formula = chosen.rounded_formula(max(_ROUNDING * chosen.rmse / spread, _FINEST))
    front = [(model.size, model.rmse) for model in fronts[0]]
    return Validated(LearntResponse(formula, y, unseen[kind], others), front, chosen.size)


def _shortened(front: list["FrontModel"], rows: int, spread: float) -> list["FrontModel"]:
    """The front up to its best model by Schwarz's criterion. Larger models only fit noise."""
    costs = [
        2.0 * rows * np.log(model.rmse + 1e-12 * spread) + _NODE_COST * model.size * np.log(rows)
        for model in front
    ]
    return front[: int(np.argmin(costs)) + 1]
