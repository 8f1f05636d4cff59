"""The generational loop of one population."""

from surrel.mggp.evolution.breeding import breed, random_genes
from surrel.mggp.evolution.selection import survive, tournament
from surrel.mggp.genes.jit import kernel
from surrel.mggp.genes.least_squares import EXACT, assess
from surrel.mggp.genes.pool import refresh, remove, sweep
from surrel.mggp.genes.state import Population, Work
from surrel.mggp.genes.tuning import tune

_PATIENCE = 15  # generations


@kernel
def reassess(population: Population, work: Work) -> None:
    """Bring the parents up to date with new data. One left without genes gets random ones."""
    pool, size = work.pool, len(population.order) // 2
    sweep(pool, population)
    for slot in range(len(pool.genes)):
        if pool.genes[slot]["live"]:
            usable = refresh(slot, pool, work.data, work.scratch.tape, work.scratch.ranges)
            pool.genes[slot]["norm"] *= usable
    for row in population.order[:size]:
        members, individual = population.members[row], population.individuals[row]
        count = individual["count"]
        for position in range(count - 1, -1, -1):
            if pool.genes[members[position]]["norm"] == 0.0:
                count = remove(members, count, position)
        if count == 0:
            count = random_genes(members, work)
        if work.rules.tuning_steps:
            count = tune(members, count, work)
        assess(members, count, individual, work)
    survive(population, size, work.rules)


@kernel
def evolve(population: Population, generations: int, work: Work) -> None:
    members, individuals = population.members, population.individuals
    size = len(population.order) // 2
    for _ in range(generations):
        sweep(work.pool, population)
        for row in population.order[size:]:
            a = tournament(population, work.rules, work.seed)
            b = tournament(population, work.rules, work.seed)
            parent = members[a, : individuals[a]["count"]]
            mate = members[b, : individuals[b]["count"]]
            breed(members[row], individuals[row], parent, mate, work)
        survive(population, 2 * size, work.rules)


@kernel
def advance(population: Population, generations: int, has_new_data: bool, work: Work) -> bool:
    """Python's one way into the loop, since each way in compiles all the kernels below it.

    It returns True, and perhaps early, once an exact fit has stopped improving.
    """
    if has_new_data:
        reassess(population, work)
    for done in range(0, generations, _PATIENCE):
        score_before = population.individuals[population.order[0]]["score"]
        evolve(population, min(_PATIENCE, generations - done), work)
        best = population.individuals[population.order[0]]
        if best["error"] < 10 * EXACT and best["score"] > score_before - 1e-2:
            return True
    return False
