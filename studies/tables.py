"""Fits from tables, sweeps and seeded runs against the truth: python studies/tables.py [PART ...]

The parts are fit, sweep, seed and scaling. With --held-out, the first two use the other problems.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from os import wait4
from pathlib import Path
from typing import Any

import numpy as np
from held_out_problems import HELD_OUT
from logbook import CASES, print_table
from problems import REFERENCE, Array, Case
from scipy.stats import norm, qmc
from threadpoolctl import threadpool_limits
from truths import on_arrays, truth
from tuning_problems import TUNING

import surrel
from surrel.variables.distribution import restated

ROWS = 80
# Engineers either sample the distributions themselves, or spread their runs over a box.
KINDS = {"sampled": norm.ppf, "box of 3.5 sigma": lambda shares: 7.0 * shares - 3.5}
# A swept mean moves by these standard deviations, toward failure and away from it.
SHIFTS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0)
Row = tuple[bool, float, float, float]  # whether it is trusted; Pf and its interval over the truth


def table_of(case: Case, kind: str, seed: int, rows: int = ROWS) -> dict[str, Array]:
    u = KINDS[kind](qmc.LatinHypercube(len(case.variables), seed=seed).random(rows))
    x = {name: own.from_standard(u[:, j]) for j, (name, own) in enumerate(case.variables.items())}
    return x | {"g": on_arrays(case)(**x)}


def fitted(job: tuple[str, str, int]) -> tuple[Row, bool]:
    name, kind, seed = job
    case = CASES[name]
    with threadpool_limits(1):
        result = surrel.fit(table_of(case, kind, seed), "g", case.problem, threads=1).result
    assert result
    pf, low, high = np.array([result.pf, *(result.interval or ())]) / case.truth(name)
    return (result.converged, pf, low, high), "outside" in result.status


def swept(job: tuple[str, int]) -> list[Row]:
    """The most important variable's mean, against importance sampling of the model itself."""
    name, seed = job
    case, rows = CASES[name], list[Row]()
    with threadpool_limits(1):
        result = surrel.run(case.problem, seed=seed, threads=1)
        if not (result.converged and result.surrogate and result.importance):
            return rows
        variable = next(iter(result.importance))
        own = case.variables[variable]
        # A positive variable keeps a mean that is clear of zero.
        least = 0.1 * own.std if own.mean >= own.std else -np.inf
        means = [m for s in SHIFTS if (m := own.mean + s * own.std) > least]
        curve = surrel.sweep(case.problem, result.surrogate, f"{variable}.mean", means, threads=1)
        for point in curve.points:
            moved = {**case.variables, variable: restated(own, "mean", point["value"])}
            exact = truth(replace(case, variables=moved), 0.005, 5_000)
            pf, low, high = np.array([point["pf"], *point["interval"]]) / exact["pf"]
            low, high = low - 2.0 * exact["cov"], high + 2.0 * exact["cov"]  # the truth's own error
            rows.append((point["trained"], pf, low, high))
    return rows


def summary(label: str, rows: list[Row]) -> list[object]:
    if not rows:
        return [label, 0, "-", "-", "-"]
    _, pf, low, high = np.array(rows).T
    errors = np.abs(pf - 1.0)
    covered = np.sum((low <= 1.0) & (high >= 1.0))
    return [label, len(rows), f"{np.median(errors):.1%}", np.sum(errors > 0.2), covered]


def seeded(job: tuple[str, int]) -> tuple[float, ...]:
    name, seed = job
    case, figures = REFERENCE[name], list[float]()
    for table in (None, table_of(case, "box of 3.5 sigma", seed, 30)):
        with threadpool_limits(1):
            result = surrel.run(case.problem, seed=seed, table=table, threads=1)
        figures += [result.calls - result.reused, abs((result.pf or 0.0) / case.truth(name) - 1.0)]
    return tuple(figures)


def cost_of_fit(rows: int, suffix: str, folder: Path) -> tuple[float, float]:
    """The whole command's seconds and peak megabytes. Linux only."""
    import pandas

    file = folder / f"runs{rows}{suffix}"
    frame = pandas.DataFrame(table_of(REFERENCE["oscillator"], "sampled", 0, rows))
    (frame.to_csv if suffix == ".csv" else frame.to_excel)(file, index=False)
    start, quiet = time.perf_counter(), subprocess.DEVNULL
    command = [sys.executable, "-m", "surrel", "fit", str(file), "--target", "g"]
    _, status, usage = wait4(subprocess.Popen(command, stdout=quiet, stderr=quiet).pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["fit", "sweep", "seed", "scaling"])
    parser.add_argument("--held-out", action="store_true")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--each", action="store_true", help="Also print every case.")
    options = parser.parse_args()
    names, seeds = list(HELD_OUT if options.held_out else TUNING), range(options.seeds)
    header = ["Verdict", "Cases", "Median error", "Off by over 20%", "Interval holds the truth"]

    def each(function: Any, jobs: list[Any]) -> list[Any]:
        with ProcessPoolExecutor() as pool:
            outcomes = list(pool.map(function, jobs))
        for job, outcome in zip(jobs, outcomes, strict=True) if options.each else ():
            print(job, np.round(np.hstack([(), *outcome]), 3).tolist())
        return outcomes

    if "fit" in options.parts:
        fits = each(fitted, list(product(names, KINDS, seeds)))
        groups = {
            "converged": [row for row, _ in fits if row[0]],
            "the data leave Pf open": [row for row, outside in fits if not (row[0] or outside)],
            "failure lies outside the data": [row for row, outside in fits if outside],
        }
        print_table(f"Pf from {ROWS} rows", header, (summary(*own) for own in groups.items()))
    if "sweep" in options.parts:
        points = [row for own in each(swept, list(product(names, seeds))) for row in own]
        groups = {
            "trained": [p for p in points if p[0]],
            "outside": [p for p in points if not p[0]],
        }
        print_table("Swept means", header, (summary(*own) for own in groups.items()))
    if "seed" in options.parts:
        runs = np.reshape(each(seeded, list(product(REFERENCE, seeds))), (len(REFERENCE), -1, 4))
        rows = [
            (name, f"{a:g}", f"{b:.1%}", f"{c:g}", f"{d:.1%}")
            for name, (a, b, c, d) in zip(REFERENCE, np.median(runs, axis=1), strict=True)
        ]
        header = ["Problem", "New runs", "Error", "New runs after a table of 30", "Error"]
        print_table("Seeded runs, medians", header, rows)
    if "scaling" in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            costs = {
                suffix: [cost_of_fit(rows, suffix, Path(folder)) for rows in (10_000, 100_000)]
                for suffix in (".csv", ".xlsx")
            }
        ratios = [
            (suffix, f"{large[0] / small[0]:.1f}", f"{small[1]:.0f} MB", f"{large[1]:.0f} MB")
            for suffix, (small, large) in costs.items()
        ]
        header = ["File", "Time, 100,000 over 10,000 rows", "Peak at 10,000", "Peak at 100,000"]
        print_table("surrel fit, seven columns", header, ratios)


if __name__ == "__main__":
    main()
