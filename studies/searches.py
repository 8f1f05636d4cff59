"""The design-point methods against known answers: python studies/searches.py [PART ...]

Every model is a black box. It exits with status 1 if default settings miss a target.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from logbook import print_table
from scipy.stats import norm
from search_problems import DESIGN_POINTS, PML, SEARCHED
from threadpoolctl import threadpool_limits

import surrel

# Case, settings, measured, target, and whether it is met; None where there is no target.
Row = tuple[str, str, str, str, bool | np.bool_ | None]

SIMPLE_GA = {
    "coding": "binary", "selection": "roulette", "crossover": "two-point", "population": 100,
    "crossover_probability": 0.8, "mutation_probability": 0.002, "elites": 0,
    "replacement": "children",
}  # fmt: skip
DCGA = {"coding": "binary", "population": 500, "generations": 100}
PAPERS = {
    "pipe": SIMPLE_GA | {"generations": 200},
    "crack": SIMPLE_GA | {"generations": 100},
    "corner": SIMPLE_GA,
    "parabola": DCGA | {"population": 1000, "generations": 300},
    "series": DCGA,
    "cosine": DCGA,
}
SCGA = DCGA | {"replacement": "standard-crowding", "generation_gap": 0.1, "crowding_factor": 0.2}


def analyse(name: str, method: str, settings: dict[str, Any], seed: int) -> surrel.Result:
    with threadpool_limits(1):
        return surrel.run(SEARCHED[name].problem, method, seed=seed, threads=1, **settings)


def runs(name: str, method: str, count: int, **settings: Any) -> list[surrel.Result]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(partial(analyse, name, method, settings), range(count)))


def ratios(name: str, results: list[surrel.Result]) -> Any:
    return np.array([result.pf for result in results]) / SEARCHED[name].truth(name)


def both(name: str) -> list[tuple[str, Any]]:
    return [("default", None), ("paper's GA", PAPERS[name])]


def log_density(name: str, x: Any) -> float:
    """By differences of the marginals' own distribution functions."""
    total = 0.0
    for variable, value in zip(SEARCHED[name].variables.values(), x, strict=True):
        step = 1e-5 * variable.std
        below, at, above = variable.to_standard([value - step, value, value + step])
        total += norm.logpdf(at) + np.log((above - below) / (2 * step))
    return total


def likelihood() -> Iterator[Row]:
    for name, reference in PML.items():
        for label, genetic in both(name):
            found = [
                r.details["pml"]["x"] for r in runs(name, "ispml", 20, samples=1, genetic=genetic)
            ]
            gap = max(
                abs(log_density(name, x.values()) - log_density(name, reference)) for x in found
            )
            yield (
                f"{name}, PML",
                label,
                f"log density within {gap:.4f}",
                "0.01",
                None if genetic else gap <= 0.01,
            )


def scatter() -> Iterator[Row]:
    for name, method, count, most, settings in (
        ("pipe", "ispml", 100, 0.10, {}),
        ("crack", "ispml", 100, np.inf, {}),
        ("corner", "isf", 200, 0.065, {"family": "normal"}),
        ("corner", "isf", 200, 0.04, {"family": "skewed"}),
    ):
        for label, genetic in both(name):
            seeds = 20 if genetic else count
            results = runs(name, method, seeds, samples=1000, genetic=genetic, **settings)
            values = ratios(name, results)
            mean, cov = values.mean(), values.std(ddof=1) / values.mean()
            met = abs(mean - 1) <= 3 * cov / np.sqrt(seeds) and cov <= most
            met &= not any(result.failed_calls for result in results)
            yield (
                ", ".join([name, method, *settings.values(), "1,000 samples"]),
                f"{label}, {seeds} runs",
                f"mean {mean:.3f} ± {cov / np.sqrt(seeds):.3f} of the truth, COV {cov:.3f}",
                "unbiased" + (f", COV {most}" if most < 1 else ""),
                None if genetic else met,
            )


def has_all_points(name: str, result: surrel.Result, accuracy: Callable[[float], float]) -> bool:
    """Each known point is listed once, and nothing else is listed within the paper's box."""
    listed = [point for point in result.design_points if abs(point["u"][0]) <= 4]
    return len(listed) == len(DESIGN_POINTS[name]) and all(
        any(
            np.linalg.norm(np.subtract(point["u"], u)) < 0.3
            and abs(point["beta"] - np.hypot(*u)) <= accuracy(np.hypot(*u))
            for point in listed
        )
        for u in DESIGN_POINTS[name]
    )


def points() -> Iterator[Row]:
    for name in DESIGN_POINTS:
        for label, genetic in both(name) + [("paper's SCGA", SCGA)] * (name == "cosine"):
            results = runs(name, "crowding", 20, genetic=genetic)
            found = sum(has_all_points(name, result, lambda _: 1e-3) for result in results)
            errors = np.abs(ratios(name, results) - 1)
            yield (
                f"{name}, crowding",
                label,
                f"all points in {found} of 20; Pf within {errors.max():.1%}; "
                f"{np.median([result.calls for result in results]):,.0f} calls",
                "19 of 20; 5%",
                None if genetic else found >= 19 and errors.max() <= 0.05,
            )


def surrogate() -> Iterator[Row]:
    surrel.run(SEARCHED["parabola"].problem, max_calls=13)  # compile before the processes start
    for name in ("parabola", "series"):
        results = runs(name, "crowding", 20, search="surrogate")
        found = sum(has_all_points(name, result, lambda beta: 0.01 * beta) for result in results)
        calls, error = max(r.calls for r in results), np.abs(ratios(name, results) - 1).max()
        measured = f"all points in {found} of 20; Pf within {error:.1%}; at most {calls} calls"
        yield (
            f"{name}, crowding",
            "on the surrogate",
            measured,
            "19 of 20; 100 calls",
            found >= 19 and calls <= 100,
        )


def coverage() -> Iterator[Row]:
    for method in ("ispml", "isf", "crowding", "line-sampling"):
        counts = {}
        for name, case in SEARCHED.items():
            intervals = [r.interval or (0, 0) for r in runs(name, method, 100)]
            counts[name] = sum(low <= case.truth(name) <= high for low, high in intervals)
        measured = ", ".join(f"{name} {count}" for name, count in counts.items())
        yield (
            f"{method}, intervals that hold the truth",
            "100 runs",
            measured,
            "90",
            min(counts.values()) >= 90,
        )


def main() -> None:
    parts = {part.__name__: part for part in (likelihood, scatter, points, surrogate, coverage)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"among {', '.join(parts)}")
    rows = [row for name in parser.parse_args().parts or parts for row in parts[name]()]
    cells = [(*texts, "" if met is None else "yes" if met else "NO") for *texts, met in rows]
    print_table("Design-point methods", ("Case", "Settings", "Measured", "Target", "Met"), cells)
    sys.exit("A target is missed." if any(row[-1] == "NO" for row in cells) else 0)


if __name__ == "__main__":
    main()
