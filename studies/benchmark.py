"""mggp beside kriging on 31 problems, and the paper's studies: python studies/benchmark.py

Each finished run is added to a log, and the same command resumes from it. Runs of other code or
other problems are never mixed in. It exits with status 1 if a target is missed.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from held_out_problems import HELD_OUT
from logbook import Job, Outcome, outcomes, print_table
from tuning_problems import TUNING

HALVES = {"tuning": TUNING, "held-out": HELD_OUT}
PAPER = {"cubic": 20, "series": 152, "four_branch": 75, "frame": 71, "ten_bar": None}
GENE_LIMITS = (2, 4, 6, 8)
BASELINES = ("kriging", "kriging-eff", "svm", "svm-classifier", "quadratic", "mggp-kriging")
PARTS = (*HALVES, "paper", "baselines")
CELLS = ("calls", "error", "worst", "converged", "short formula", "s")

Results = dict[Job, Outcome]
Verdict = tuple[str, str, str, bool | np.bool_]


def runs_of(results: Results, problem: str, method: str, genes: int | None = None) -> list[Outcome]:
    wanted = problem, method, genes
    return [o for job, o in results.items() if (job.problem, job.method, job.max_genes) == wanted]


def cells(runs: list[Outcome]) -> list[str]:
    """Median calls, median and worst error, how many converged, and two more medians."""
    calls, error, seconds = np.median([(o.calls, o.error, o.seconds) for o in runs], axis=0)
    worst, converged = max(o.error for o in runs), sum(o.converged for o in runs)
    short = [o.short_formula_error for o in runs if o.short_formula_error is not None]
    return [
        f"{calls:g}",
        f"{error:.1%}",
        f"{worst:.1%}",
        f"{converged}/{len(runs)}",
        f"{np.median(short):.1%}" if short else "",
        f"{seconds:.0f}",
    ]


def verdicts(ours: list[list[Outcome]], theirs: list[list[Outcome]]) -> Iterator[Verdict]:
    """From the runs of mggp and of kriging on each problem."""
    runs, rival = ([o for problem in side for o in problem] for side in (ours, theirs))
    sure = [o for o in runs if o.converged]
    close, covered = np.mean([o.error <= 0.1 for o in runs]), np.mean([o.covered for o in sure])
    width, wrong = np.median([o.half_width for o in sure]), sum(o.error > 0.2 for o in sure)
    yield "Runs within 10%", "90%", f"{close:.0%} of {len(runs)}", close >= 0.9
    yield (
        "Converged: interval holds the truth",
        "90%",
        f"{covered:.0%} of {len(sure)}",
        covered >= 0.9,
    )
    yield "Converged: median half-width", "under 10%", f"{width:.1%}", width < 0.1
    yield "Converged: off by over 20%", "1%", f"{wrong} of {len(sure)}", wrong <= 0.01 * len(sure)
    for field, label, most in (("calls", "Calls", 0.6), ("seconds", "Own time", 1.0)):
        logs = [np.mean([np.log(getattr(o, field)) for o in side]) for side in (runs, rival)]
        ratio = np.exp(logs[0] - logs[1])
        yield f"{label} over kriging's, geometric mean", f"{most:g}", f"{ratio:.2f}", ratio <= most
    errors = [np.median([o.error for o in side]) for side in (runs, rival)]
    measured = "{:.2%} against {:.2%}".format(*errors)
    yield "Median error, against kriging's", "no worse", measured, errors[0] <= errors[1]
    rival_close = np.mean([o.error <= 0.1 for o in rival])
    measured = f"{close:.0%} against {rival_close:.0%}"
    yield "Runs within 10%, against kriging's", "no worse", measured, close >= rival_close


def report_half(results: Results, half: str, names: list[str], methods: list[str]) -> bool:
    rows = [
        [name, len(HALVES[half][name].variables), f"{HALVES[half][name].truth(name):.2g}"]
        + [cell for method in methods for cell in cells(runs_of(results, name, method))]
        for name in names
    ]
    header = [
        f"{method} {cell}" if cell == "calls" else cell for method in methods for cell in CELLS
    ]
    print_table(f"The {half} half", ["Problem", "d", "Pf", *header], rows)
    if len(methods) != 2:
        return True
    judged = list(verdicts(*([runs_of(results, name, m) for name in names] for m in methods)))
    rows = [[*texts, "yes" if met else "NO"] for *texts, met in judged]
    print_table(f"{methods[0]} on the {half} half", ["Measure", "Target", "Measured", "Met"], rows)
    return all(met for *_, met in judged)


def report_paper(results: Results) -> None:
    pair = "mggp-2019", "mggp"
    header = [f"{method} {cell}" if cell == "calls" else cell for method in pair for cell in CELLS]

    def both(name: str, genes: int | None) -> list[str]:
        return [cell for method in pair for cell in cells(runs_of(results, name, method, genes))]

    rows = [[name, calls or "", *both(name, None)] for name, calls in PAPER.items()]
    print_table("The paper's five examples", ["Problem", "Its calls", *header], rows)
    rows = [[genes, *both("cubic", genes)] for genes in GENE_LIMITS]
    print_table("Its study of the gene limit, on cubic", ["Genes", *header], rows)


def report_baselines(results: Results) -> bool:
    runs = {method: runs_of(results, "four_branch", method) for method in BASELINES}
    print_table(
        "Baselines on four_branch", ["Method", *CELLS], [[m, *cells(r)] for m, r in runs.items()]
    )
    kriging_met = all(o.error <= 0.02 and o.calls <= 126 for o in runs["kriging"])
    return kriging_met and all(o.error <= 0.05 for o in runs["svm"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--problems", nargs="+", choices=TUNING | HELD_OUT, metavar="NAME")
    parser.add_argument("--methods", nargs="+", default=["mggp", "kriging"], help="for the halves")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--log", type=Path, default=Path("benchmark_results/runs.jsonl"))
    options = parser.parse_args()
    halves = {
        half: [name for name in cases if name in (options.problems or cases)]
        for half, cases in HALVES.items()
        if half in options.parts
    }
    plan: list[tuple[str, str, int | None]]
    plan = [(n, m, None) for names in halves.values() for n in names for m in options.methods]
    if "paper" in options.parts:
        studies = [(name, None) for name in PAPER] + [("cubic", genes) for genes in GENE_LIMITS]
        plan += [(name, m, genes) for name, genes in studies for m in ("mggp-2019", "mggp")]
    if "baselines" in options.parts:
        plan += [("four_branch", method, None) for method in BASELINES]
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    results = outcomes([Job(*entry, seed) for entry in plan for seed in seeds], options.log)
    met = [report_half(results, h, names, options.methods) for h, names in halves.items() if names]
    if "paper" in options.parts:
        report_paper(results)
    if "baselines" in options.parts:
        met.append(report_baselines(results))
    sys.exit(0 if all(met) else "A target is missed.")


if __name__ == "__main__":
    main()
