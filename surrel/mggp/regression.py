"""Symbolic regression of one table, without scikit-learn, which is slow to import."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Floats
from surrel.mggp.metrics import Metrics, metrics, split
from surrel.mggp.model import Model
from surrel.mggp.search import Search
from surrel.mggp.settings import Settings
from surrel.mggp.symbolic import formula_text

_AGREEMENT = 1e-10
_MOST_ROWS_CHECKED = 2000


class Table(NamedTuple):
    names: Sequence[str]
    x: Floats
    y: Floats
    weight: Floats


@dataclass(frozen=True)
class Effort:
    generations: int = 60
    islands: int = 2
    restarts: int = 3
    validation_fraction: float = 0.0


@dataclass(frozen=True, eq=False)
class FrontModel:
    """One model on the front of accuracy against size."""

    size: int
    rmse: float
    _model: Model = field(repr=False)
    _names: Sequence[str] = field(repr=False)
    _x: Floats = field(repr=False)
    _spread: float = field(repr=False)

    @cached_property
    def formula(self) -> str:
        return self.rounded_formula(_AGREEMENT)

    def rounded_formula(self, tolerance: float = 1e-3) -> str:
        """The formula with the fewest digits that stay within `tolerance` times y's spread."""
        return formula_text(self._model, self._names, self._x, tolerance * self._spread)


def model_of(entry: FrontModel) -> Model:
    return entry._model  # noqa: SLF001


def regress(
    table: Table, rng: np.random.Generator, threads: int, settings: Settings, effort: Effort
) -> tuple[list[FrontModel], Metrics | None]:
    """The front, and the errors on the held-out rows before they were learnt."""
    x, y, weight = _merge_repeats(table.x, table.y, table.weight)
    learn, held_out = split(len(x), effort.validation_fraction, rng)
    search = Search(settings, x, y, weight, effort.islands, rng, threads)
    final_generations, validation = effort.generations // 3, None
    best = search.run(learn, effort.generations - final_generations, effort.restarts)[0]
    if len(held_out):
        validation = metrics(y[held_out], best.predict(x[held_out]), weight[held_out])
    models = search.run(np.r_[held_out, learn], final_generations, 0)
    return _front(models, table.names, x, y, weight), validation


def _merge_repeats(x: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Keep one row for each point, since a repeat would leak into the validation errors."""
    x, y, weight = x[weight > 0.0], y[weight > 0.0], weight[weight > 0.0]
    resolution = 1e-10 * np.where(np.ptp(x, axis=0) > 0.0, np.ptp(x, axis=0), 1.0)
    cells = np.round((x - x.min(axis=0)) / resolution)
    _, first, group = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    group, total = group.ravel(), np.bincount(group.ravel(), weight).astype(float)
    return x[first], y[first] + np.bincount(group, weight * (y - y[first][group])) / total, total


def _front(
    models: Sequence[Model], names: Sequence[str], x: Floats, y: Floats, weight: Floats
) -> list[FrontModel]:
    """`models` fall in size from the best-scoring one, which stays last on the front."""
    checked, spread = x[:: -(-len(x) // _MOST_ROWS_CHECKED)], float(y.std() or np.abs(y).max())
    errors = [metrics(y, model.predict(x), weight).rmse for model in models]
    front: list[FrontModel] = []
    for model, rmse in zip(models[::-1], errors[::-1], strict=True):
        if model is models[0] or errors[0] < rmse < (front[-1].rmse if front else np.inf):
            front.append(FrontModel(model.size, rmse, model, names, checked, spread))
    return front
