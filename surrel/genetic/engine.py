"""The generation loop. It minimises, and asks for one whole generation's values at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from surrel._arrays import Floats, Ints
from surrel.genetic import niches
from surrel.genetic.coding import Chromosomes, Space, coding_for
from surrel.genetic.crossover import crossed
from surrel.genetic.fitness import feasible_first, penalised
from surrel.genetic.replacement import survivors, with_elites
from surrel.genetic.selection import SELECTIONS
from surrel.genetic.settings import Settings

# For points (n, d): the objective in column 0, and then constraints that hold at or below 0.
Objective = Callable[[Floats], Floats]

_STATISTICS: dict[str, Callable[[Floats], float]] = {
    "mean": np.mean, "median": np.median, "best": np.min, "weakest": np.max,
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Population:
    chromosomes: Chromosomes
    x: Floats
    objective: Floats
    violations: Floats

    def __getitem__(self, rows: Ints) -> "Population":
        return Population(*(values[rows] for values in vars(self).values()))

    def __add__(self, other: "Population") -> "Population":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Population(*map(np.concatenate, pairs))

    @property
    def feasible_objective(self) -> Floats:
        """Infinite where a constraint is broken or a value is missing."""
        good = np.isfinite(self.objective) & ~self.violations.any(axis=1)
        return np.where(good, self.objective, np.inf)

    def best(self) -> "Population":
        return self[feasible_first(self.objective, self.violations)[:1]]


@dataclass(frozen=True, eq=False)
class Generation:
    population: Population
    newborn: Population
    best: Population  # the one best individual of all generations so far


def evolve(
    objective: Objective, space: Space, settings: Settings, rng: np.random.Generator
) -> Iterator[Generation]:
    """The random first generation and each one after it, until a stopping criterion holds."""
    coding = coding_for(settings, space.genes)
    islands = np.array_split(np.arange(settings.population), settings.islands)
    units: Floats | None = None

    def born(chromosomes: Chromosomes) -> Population:
        nonlocal units
        x = space.points(coding.shares(chromosomes))
        values = objective(x)
        if units is None:  # or the penalty would see only the constraint with the largest numbers
            units = np.abs(np.nan_to_num(values[:, 1:], posinf=0.0, neginf=0.0)).mean(axis=0)
            units[units == 0.0] = 1.0
        return Population(chromosomes, x, values[:, 0], np.maximum(values[:, 1:], 0.0) / units)

    population = newborn = born(coding.random(settings.population, rng))
    best, chance = population.best(), settings.mutation_probability
    chance = 1.0 / max(population.chromosomes.shape[1], 2) if chance is None else chance
    yield Generation(population, newborn, best)
    for _ in range(settings.generations):
        if has_reached(population, settings.stop_at or {}):
            return
        if len(islands) > 1:
            costs = penalised(population.objective, population.violations)
            population = population[niches.migrated(costs, islands, settings, rng)]
        costs = penalised(population.objective, population.violations)
        parents = [_parents(costs[island], settings, rng) for island in islands]
        mated = np.concatenate([island[p] for island, p in zip(islands, parents, strict=True)])
        children = crossed(population.chromosomes[mated], coding.loci_per_gene, settings, rng)
        coding.mutate(children, chance, rng)
        newborn = born(children)
        everyone, start, kept = population + newborn, settings.population, []
        shares = coding.shares(everyone.chromosomes)
        for island, own in zip(islands, parents, strict=True):
            members = np.concatenate([island, start + np.arange(len(own))])
            kept.append(members[_next(everyone[members], shares[members], own, settings, rng)])
            start += len(own)
        population, best = everyone[np.concatenate(kept)], (best + newborn).best()
        yield Generation(population, newborn, best)


def has_reached(population: Population, targets: Mapping[str, float]) -> bool:
    values = population.feasible_objective
    return any(_STATISTICS[name](values) <= target for name, target in targets.items())


def _parents(costs: Floats, settings: Settings, rng: np.random.Generator) -> Ints:
    count = 2 * max(int(settings.generation_gap * len(costs) / 2), 1)
    parents = SELECTIONS[settings.selection](costs, count, settings, rng)
    if settings.demes != "none":
        kind, radius = settings.demes, settings.deme_radius
        parents[1::2] = niches.deme_mates(parents[::2], len(costs), kind, radius, rng)
    return parents


def _next(
    island: Population, shares: Floats, parents: Ints, settings: Settings, rng: np.random.Generator
) -> Ints:
    """Who of an island's population and children lives on."""
    costs = penalised(island.objective, island.violations)
    if settings.replacement == "deterministic-crowding":
        kept = niches.deterministic_crowding(costs, parents, shares)
    elif settings.replacement == "standard-crowding":
        size = len(costs) - len(parents)
        kept = niches.standard_crowding(size, shares, settings.crowding_factor, rng)
    else:
        kept = survivors(costs, parents, settings.replacement, rng)
    elites = feasible_first(island.objective, island.violations)[: settings.elites]
    return with_elites(kept, costs, elites)
