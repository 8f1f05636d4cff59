"""Train independent islands side by side."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain

import numpy as np

from surrel._util.threads import Ahead
from surrel.mggp.island import Island, TrainingSet, training_set
from surrel.mggp.model import Genes, Model
from surrel.mggp.settings import Settings
from surrel.mggp.starts import starting_models

_NURSERY_SIZE, _NURSERY_TOURNAMENT, _NURSERY_GENERATIONS = 10, 3, 30
# The chance that a nursery begins with each of the textbook forms.
_HEAD_START = 0.4


class Restarts:
    """So many small fresh populations for each island, which begin to evolve on spare threads.

    A new structure needs several steps to pay off, and would not survive them in a mature
    population. The islands themselves go on for some `generations`, on the rows that they have.
    """

    def __init__(
        self,
        islands: Sequence[Island],
        training: TrainingSet,
        count: int,
        threads: int,
        generations: int = 0,
    ) -> None:
        starts = starting_models(training.data, islands[0].rules) if count else []
        settings = replace(
            islands[0].settings, population_size=_NURSERY_SIZE, tournament_size=_NURSERY_TOURNAMENT
        )
        self.count = count
        self._nurseries = [[Island(settings, r) for r in each.rng.spawn(count)] for each in islands]
        for nursery in chain(*self._nurseries):
            for genes in starts:
                if nursery.rng.random() < _HEAD_START:
                    nursery.receive(genes)
            nursery.prepare(training)
        self._mature = _evolving(islands if generations else [], generations, threads)
        self._fresh = _evolving([*chain(*self._nurseries)], _NURSERY_GENERATIONS, threads)

    @property
    def is_under_way(self) -> bool:
        return self._fresh.is_under_way or self._mature.is_under_way

    def best_for_each_island(self) -> list[list[Genes]]:
        self._fresh.outcomes()
        self._mature.outcomes()
        return [[nursery.best().genes for nursery in each] for each in self._nurseries]


def _evolving(islands: Sequence[Island], generations: int, threads: int) -> Ahead[Island, None]:
    return Ahead(partial(Island.evolve, generations=generations), islands, threads)


def train_islands(
    islands: Sequence[Island],
    training: TrainingSet,
    generations: int,
    restarts: int,
    threads: int,
    earlier: Restarts | None = None,
    meanwhile: Callable[[], object] = lambda: None,
) -> list[Model]:
    """Each island's best model. The `earlier` restarts count towards its `restarts`.

    The calling thread runs `meanwhile` whenever it would wait, so that should do its work once.
    """
    load_kernels()
    fresh = Restarts(
        islands, training, max(restarts - (earlier.count if earlier else 0), 0), threads
    )
    starts = starting_models(training.data, islands[0].rules)
    if earlier and earlier.is_under_way:
        meanwhile()
    newcomers = [each.best_for_each_island() for each in (earlier, fresh) if each]
    for island, *own in zip(islands, *newcomers, strict=True):
        for genes in chain(starts, *own):
            island.receive(genes)
        island.prepare(training)
    # With the slowest first, the threads end at about the same time.
    evolving = _evolving(sorted(islands, key=lambda island: -island.seconds), generations, threads)
    evolving.outcomes(meanwhile)
    return [island.best() for island in islands]


@cache
def load_kernels() -> None:
    """Compile on the calling thread, since Ctrl-C cannot interrupt any other."""
    x, ends = np.ones((1, 1)), np.ones(1)
    training = training_set(x, ends, ends, np.ones((2, 2)), ends, ends)
    Island(Settings(population_size=4), np.random.default_rng(0)).train(training, 1)
