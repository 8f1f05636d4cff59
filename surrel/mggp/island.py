"""One population, kept warm while its training data grow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from surrel._arrays import Floats, Records
from surrel._threads import thread_map
from surrel.mggp import state
from surrel.mggp.evolution import evolve, reassess
from surrel.mggp.least_squares import EXACT, solve
from surrel.mggp.model import Model, to_columns
from surrel.mggp.pool import store
from surrel.mggp.settings import Settings
from surrel.mggp.starts import starting_models

_SIMD_ROWS = 8
# Control returns to Python this often, so that Ctrl-C is heard and an exact fit ends early.
_GENERATIONS_AT_ONCE = 15
_NURSERY_SIZE, _NURSERY_GENERATIONS = 10, 30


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
    vectors[:] = np.pad(
        [root_weight, centred / spread if varies else 0 * y], ((0, 0), (0, padding))
    )
    box = np.ascontiguousarray(np.sort(to_columns(np.array([lower, upper]), scaling), axis=1))
    return TrainingSet(
        state.Data(columns, box, vectors[0], vectors[1], rows), scaling, mean, spread
    )


class Island:
    def __init__(self, settings: Settings, rng: np.random.Generator) -> None:
        self._rules = settings.rules()
        self._size = settings.population_size
        self._population = state.new_population(self._size, settings.max_genes)
        self._pool = state.new_pool(self._size, settings.max_genes)
        self._seed = rng.integers(2**63, size=1).astype(np.uint64)
        self._immigrants: list[list[Records]] = []
        self._rng = rng
        self._nursery_settings = replace(settings, population_size=_NURSERY_SIZE, tournament_size=3)

    def receive(self, model: Model) -> None:
        """Let another population's model replace one of the worst parents at the next `train`."""
        self._immigrants.append([t[:n] for t, n in zip(model.trees, model.lengths, strict=True)])

    def train(self, training: TrainingSet, generations: int, restarts: int = 0) -> list[Model]:
        """Evolve on these rows. Returns the front of size against score, the best model first.

        Each restart is a small fresh population whose best model joins this one. A new structure
        needs several steps to pay off, and would not survive them among mature rivals.
        """
        starts = starting_models(training.data, self._rules)
        self._immigrants += starts
        for _ in range(restarts):
            nursery = Island(self._nursery_settings, self._rng)
            nursery._immigrants = [m for m in starts if self._rng.random() < 0.4]
            work = nursery._evolve(training, _NURSERY_GENERATIONS)
            self.receive(nursery._model(nursery._front()[0], training, work))
        work = self._evolve(training, generations)
        return [self._model(row, training, work) for row in self._front()]

    def _evolve(self, training: TrainingSet, generations: int) -> state.Work:
        work = state.new_work(training.data, self._rules, self._pool, self._seed)
        self._settle(work.pool)
        reassess(self._population, work)
        for done in range(0, generations, _GENERATIONS_AT_ONCE):
            before = self._best_record()
            evolve(self._population, min(_GENERATIONS_AT_ONCE, generations - done), work)
            after = self._best_record()
            if after["error"] < 10 * EXACT and after["score"] > before["score"] - 1e-2:
                break
        return work

    def _best_record(self) -> Records:
        return np.array(self._population.individuals[self._population.order[0]])

    def _settle(self, pool: state.Pool) -> None:
        population = self._population
        worst_first = population.order[: self._size][::-1]
        for row, trees in zip(worst_first[:-1], self._immigrants, strict=False):
            stored = [
                store(pool, t.copy(), 0, len(t)) for t in trees[: population.members.shape[1]]
            ]
            slots = [slot for slot in stored if slot >= 0]
            population.members[row, : len(slots)] = slots
            population.individuals["count"][row] = len(slots)
        self._immigrants = []

    def _front(self) -> list[int]:
        individuals, parents = self._population.individuals, self._population.order[: self._size]
        front: list[int] = []
        for row in parents[np.argsort(individuals["score"][parents], kind="stable")]:
            if not front or individuals["size"][row] < individuals["size"][front[-1]]:
                front.append(int(row))
        return front

    def _model(self, row: int, training: TrainingSet, work: state.Work) -> Model:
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


def train_islands(
    islands: Sequence[Island], training: TrainingSet, generations: int, restarts: int, threads: int
) -> list[list[Model]]:
    """Each island's front."""
    _load_kernels()
    return thread_map(
        lambda island: island.train(training, generations, restarts), islands, threads
    )


@cache
def _load_kernels() -> None:
    """Compile on the calling thread, which is the only one that Ctrl-C can interrupt."""
    x, ends = np.ones((1, 1)), np.ones(1)
    training = training_set(x, ends, ends, np.ones((2, 2)), ends, ends)
    Island(Settings(population_size=4), np.random.default_rng(0)).train(training, 1)
