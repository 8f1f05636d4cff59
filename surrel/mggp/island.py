"""One population, which is kept from fit to fit while its training data grow."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surrel._util.arrays import Floats, Records
from surrel.mggp.evolution.loop import advance
from surrel.mggp.genes import state
from surrel.mggp.genes.least_squares import solve
from surrel.mggp.genes.pool import install
from surrel.mggp.model import Genes, Model, to_columns
from surrel.mggp.settings import Settings

_SIMD_ROWS = 8
# Control returns to Python this often, so that Ctrl-C works. Each return waits for the interpreter.
_GENERATIONS_AT_ONCE = 30


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Rows prepared for the kernels, and what undoes the scaling of the response."""

    data: state.Data
    scaling: Floats
    mean: float
    spread: float


def training_set(
    x: Floats, y: Floats, weight: Floats, scaling: Floats, lower: Floats, upper: Floats
) -> TrainingSet:
    """Genes must be defined from `lower` to `upper`, which should hold every row of x."""
    rows, padding = len(y), -len(y) % _SIMD_ROWS
    root_weight = np.sqrt(weight / weight.sum())
    mean = float(root_weight**2 @ y)
    centred = root_weight * (y - mean)
    largest = float(np.abs(centred).max())
    varies = largest > 1e-14 * abs(mean)
    spread = largest * float(np.linalg.norm(centred / largest)) if varies else 0.0
    columns = state.aligned(3 * x.shape[1], rows + padding)
    columns[:] = np.pad(to_columns(x, scaling), ((0, 0), (0, padding)), mode="edge")
    vectors = state.aligned(2, rows + padding)
    target = centred / spread if varies else 0 * y
    vectors[:] = np.pad([root_weight, target], ((0, 0), (0, padding)))
    box = np.ascontiguousarray(np.sort(to_columns(np.array([lower, upper]), scaling), axis=1))
    data = state.Data(columns, box, vectors[0], vectors[1], rows)
    return TrainingSet(data, scaling, mean, spread)


class Island:
    def __init__(self, settings: Settings, rng: np.random.Generator) -> None:
        self.settings, self.rng, self.rules = settings, rng, settings.rules()
        self._size = settings.population_size
        self._population = state.new_population(self._size, settings.max_genes)
        self._pool = state.new_pool(self._size, settings.max_genes)
        self._seed = rng.integers(2**63, size=1).astype(np.uint64)
        self._immigrants: list[Genes] = []
        self.seconds = 0.0  # of the last `evolve`

    def receive(self, genes: Genes) -> None:
        """An individual from elsewhere replaces one of the worst parents in the next `prepare`."""
        self._immigrants.append(genes)

    def train(self, training: TrainingSet, generations: int) -> Model:
        """Evolve on these rows, and return the best model."""
        self.prepare(training)
        self.evolve(generations)
        return self.best()

    def prepare(self, training: TrainingSet) -> None:
        self._training = training
        self._work = work = state.new_work(training.data, self.rules, self._pool, self._seed)
        worst_first = self._population.order[1 : self._size][::-1]
        for row, (trees, lengths) in zip(worst_first, self._immigrants, strict=False):
            install(work.pool, self._population, row, trees, lengths)
        self._immigrants = []

    def evolve(self, generations: int) -> None:
        """It hardly needs the interpreter, so it can run beside Python code without slowing it."""
        start = time.perf_counter()
        for done in range(0, max(generations, 1), _GENERATIONS_AT_ONCE):
            count = min(_GENERATIONS_AT_ONCE, generations - done)
            if advance(self._population, count, done == 0, self._work):
                break
        self.seconds = time.perf_counter() - start

    def best(self) -> Model:
        return self._model(self._population.order[0])

    def models(self) -> list[Model]:
        """Every parent after the last `evolve`."""
        return [self._model(row) for row in self._population.order[: self._size]]

    def records(self) -> Records:
        """Every parent's size, error and score."""
        return self._population.individuals[self._population.order[: self._size]]

    def _model(self, row: int) -> Model:
        training, work = self._training, self._work
        individual = self._population.individuals[row]
        slots = self._population.members[row, : individual["count"]].copy()
        count = solve(slots, len(slots), work.pool.outputs, work.data.target, work.fit)
        genes = work.pool.genes[slots[:count]]
        weights = training.spread * work.fit.weights[:count] / genes["norm"]
        return Model(
            trees=work.pool.trees[slots[:count]],
            lengths=genes["length"].copy(),
            weights=weights,
            intercept=float(training.mean - weights @ genes["mean"]),
            scaling=training.scaling,
            score=float(individual["score"]),
            error=float(np.sqrt(individual["error"])),
        )


def front_of(islands: Sequence[Island]) -> Floats:
    """The Pareto front of the parents, up to the best-scoring one: rows of size and error."""
    records = np.concatenate([island.records() for island in islands])
    best = records[records["score"].argmin()]
    smaller = records[(records["size"] < best["size"]) & (records["error"] > best["error"])]
    records = np.sort(np.r_[smaller, [best]], order=["size", "error"])
    kept = records["error"] < np.r_[np.inf, np.minimum.accumulate(records["error"])[:-1]]
    return np.column_stack([records["size"], np.sqrt(records["error"])])[kept]
