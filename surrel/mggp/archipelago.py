"""Train independent islands side by side."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from operator import call

import numpy as np

from surrel._util.threads import thread_map
from surrel.mggp.island import Island, TrainingSet, training_set
from surrel.mggp.model import Genes, Model
from surrel.mggp.settings import Settings
from surrel.mggp.starts import starting_models

_NURSERY_SIZE, _NURSERY_TOURNAMENT, _NURSERY_GENERATIONS = 10, 3, 30
# The chance that a nursery begins with each of the textbook forms.
_HEAD_START = 0.4


def restart_jobs(
    islands: Sequence[Island], training: TrainingSet, restarts: int
) -> list[Callable[[], Genes]]:
    """So many for each island. Each evolves a small fresh population, and gives its best model.

    A new structure needs several steps to pay off, and would not survive them in a mature
    population.
    """
    starts = starting_models(training.data, islands[0].rules) if restarts else []
    settings = replace(
        islands[0].settings, population_size=_NURSERY_SIZE, tournament_size=_NURSERY_TOURNAMENT
    )

    def restart(rng: np.random.Generator) -> Genes:
        nursery = Island(settings, rng)
        for genes in starts:
            if rng.random() < _HEAD_START:
                nursery.receive(genes)
        return nursery.train(training, _NURSERY_GENERATIONS).genes

    return [partial(restart, stream) for island in islands for stream in island.rng.spawn(restarts)]


def train_islands(
    islands: Sequence[Island],
    training: TrainingSet,
    generations: int,
    restarts: int,
    threads: int,
    restarted: Sequence[Genes] = (),
) -> list[Model]:
    """Each island's best model. Those `restarted` earlier count towards its `restarts`."""
    load_kernels()
    starts = starting_models(training.data, islands[0].rules)
    jobs = restart_jobs(islands, training, max(restarts - len(restarted) // len(islands), 0))
    newcomers, count = [restarted, thread_map(call, jobs, threads)], len(islands)
    for i, island in enumerate(islands):
        shares = (each[i * len(each) // count : (i + 1) * len(each) // count] for each in newcomers)
        for genes in chain(starts, *shares):
            island.receive(genes)
    # With the slowest first, the threads end at about the same time.
    order = sorted(islands, key=lambda island: -island.seconds)
    models = thread_map(lambda island: island.train(training, generations), order, threads)
    return [models[order.index(island)] for island in islands]


@cache
def load_kernels() -> None:
    """Compile on the calling thread, since Ctrl-C cannot interrupt any other."""
    x, ends = np.ones((1, 1)), np.ones(1)
    training = training_set(x, ends, ends, np.ones((2, 2)), ends, ends)
    Island(Settings(population_size=4), np.random.default_rng(0)).train(training, 1)
