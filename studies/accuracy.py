"""Accuracy and calls with default settings: python studies/accuracy.py [--further] [--seeds N].

Exits with status 1 if a reference problem misses its target.
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

import numpy as np
from further_problems import FURTHER
from problems import REFERENCE

import surrel

CASES = REFERENCE | FURTHER
MEDIAN_ERROR, CLOSE, SHARE_CLOSE = 0.02, 0.05, 0.9
HEADER = (
    "| Problem | True Pf | Median calls | Target | Median error | Worst error | Within 5% "
    "| Converged | Interval holds truth | Median seconds |"
)


def analyse(name: str, method: str, seed: int) -> tuple[surrel.Result, float]:
    start = time.perf_counter()
    result = surrel.run(CASES[name].problem, method, seed=seed, threads=1)
    return result, time.perf_counter() - start


def report(name: str, results: list[surrel.Result], seconds: list[float]) -> bool:
    """Print one row of the table, and return whether it meets its target."""
    case, runs = CASES[name], len(results)
    errors = np.array([abs((result.pf or 0.0) / case.truth - 1) for result in results])
    calls = np.median([result.calls for result in results])
    covered = sum(r.interval[0] <= case.truth <= r.interval[1] for r in results if r.interval)
    cells = (
        name, f"{case.truth:.3g}", f"{calls:g}", case.most_calls or "", f"{np.median(errors):.2%}",
        f"{errors.max():.1%}", f"{np.sum(errors <= CLOSE)}/{runs}",
        f"{sum(result.converged for result in results)}/{runs}", f"{covered}/{runs}",
        f"{np.median(seconds):.1f}",
    )  # fmt: skip
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    accurate = np.median(errors) <= MEDIAN_ERROR and np.mean(errors <= CLOSE) >= SHARE_CLOSE
    return case.most_calls is None or bool(accurate and calls <= case.most_calls)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"among {', '.join(CASES)}")
    parser.add_argument("--further", action="store_true", help="the problems without a target")
    parser.add_argument("--method", default="mggp")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--each", action="store_true", help="also print every run")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    analyse("cubic", options.method, 0)  # compile once, before the processes start
    print(HEADER, "|---" * (HEADER.count("|") - 1) + "|", sep="\n")
    missed = []
    with ProcessPoolExecutor() as pool:
        for name in options.names or (FURTHER if options.further else REFERENCE):
            runs = list(pool.map(analyse, repeat(name), repeat(options.method), seeds))
            if not report(name, [result for result, _ in runs], [seconds for _, seconds in runs]):
                missed.append(name)
            for result, _ in runs if options.each else ():
                ratios = np.array([result.pf, *(result.interval or ())], float) / CASES[name].truth
                print(f"    seed {result.seed}: {result.calls} calls, over truth {ratios.round(3)}")
    sys.exit(f"Targets missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
