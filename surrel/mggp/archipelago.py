"""Train independent islands side by side."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from surrel._util.threads import thread_map
from surrel.mggp.island import Island, TrainingSet, training_set
from surrel.mggp.model import Model
from surrel.mggp.settings import Settings
from surrel.mggp.starts import starting_models

_NURSERY_SIZE, _NURSERY_TOURNAMENT, _NURSERY_GENERATIONS = 10, 3, 30
# The chance that a nursery begins with each of the textbook forms.
_HEAD_START = 0.4


def train_islands(
    islands: Sequence[Island], training: TrainingSet, generations: int, restarts: int, threads: int
) -> list[Model]:
    """Each island's best model.

    Each restart is a small fresh population whose best model joins an island. A new structure
    needs several steps to pay off, and would not survive them in a mature population.
    """
    load_kernels()
    starts = starting_models(training.data, islands[0].rules)
    settings = replace(
        islands[0].settings, population_size=_NURSERY_SIZE, tournament_size=_NURSERY_TOURNAMENT
    )

    def restart(rng: np.random.Generator) -> Model:
        nursery = Island(settings, rng)
        for genes in starts:
            if rng.random() < _HEAD_START:
                nursery.receive(genes)
        return nursery.train(training, _NURSERY_GENERATIONS)

    streams = [stream for island in islands for stream in island.rng.spawn(restarts)]
    newcomers = [model.genes for model in thread_map(restart, streams, threads)]
    for i, island in enumerate(islands):
        for genes in [*starts, *newcomers[i * restarts : (i + 1) * restarts]]:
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
