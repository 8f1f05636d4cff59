"""Accuracy and calls on the reference problems, with default settings: python studies/accuracy.py

It resumes from the benchmark's log, and exits with status 1 if a problem misses its target.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from logbook import Job, outcomes, print_table
from problems import REFERENCE

MEDIAN_ERROR, CLOSE, SHARE_CLOSE = 0.02, 0.05, 0.9
HEADER = (
    "Problem", "True Pf", "Median calls", "Target", "Median error", "Worst error", "Within 5%",
    "Interval holds truth",
)  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--log", type=Path, default=Path("benchmark_results/runs.jsonl"))
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    results = outcomes([Job(n, "mggp", None, s) for n in REFERENCE for s in seeds], options.log)
    rows, missed = [], []
    for name, case in REFERENCE.items():
        runs = [outcome for job, outcome in results.items() if job.problem == name]
        errors, calls = np.array([o.error for o in runs]), np.median([o.calls for o in runs])
        close, covered = np.sum(errors <= CLOSE), sum(o.covered for o in runs)
        rows.append((
            name, f"{case.exact:.3g}", f"{calls:g}", case.most_calls, f"{np.median(errors):.2%}",
            f"{errors.max():.1%}", f"{close}/{len(runs)}", f"{covered}/{len(runs)}",
        ))  # fmt: skip
        accurate = np.median(errors) <= MEDIAN_ERROR and close >= SHARE_CLOSE * len(runs)
        if not accurate or calls > (case.most_calls or np.inf):
            missed.append(name)
    print_table("The reference problems", HEADER, rows)
    sys.exit(f"Targets missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
