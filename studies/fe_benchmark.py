"""surrel on the FE problems: python studies/fe_benchmark.py LABEL [--against LABEL]

Each finished run is added to the label's log, and the same command resumes from it. Runs of other
code, settings or problems are never mixed in. To measure another version of surrel, put its folder
in PYTHONPATH. It needs the `opensees` extra, and uses one core.

With --baselines, it also compares the calls with those of each problem's best baseline.
"""

import argparse
import hashlib
import json
import sys
import time
from collections.abc import Callable, Sequence
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numpy as np
from fe_problems import PROBLEMS
from fe_problems.record import TRUTHS
from logbook import print_table
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

import surrel

FIRST_RELEASE = TRUTHS.with_name("bf58643.jsonl")  # its runs on problems that were held out
MAX_CALLS = 200
FEW_DOZEN = 24  # from here on, each step's interval is what a smaller budget would have given
TOLERANCE = 0.05  # the default that every analysis here is run with
TARGET_GAP = 0.4  # the target beta is this far above the truth for odd seeds, and below for even
SETTINGS = ("form", "method", "until", "approximation")
HEADER = (
    "Problem", "Runs", "Calls", "Converged", "Covered", "Error", "Worst", "Wrong verdicts", "Own s",
    "Short formula", "Covered early", "Ratio of calls",
)  # fmt: skip

Entry = dict[str, Any]
Runs = dict[tuple[str, int], Entry]  # by problem and seed


@cache
def truth(name: str) -> float:
    return json.loads(TRUTHS.read_text())[name]["pf"]


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def code_fingerprint() -> str:
    files = Path(surrel.__file__).parent.rglob("*.py")
    return digest(b"".join(sorted(file.read_bytes() for file in files)))


@cache
def problem_fingerprint(name: str) -> str:
    """Of the model's values rather than its source, so that tidying it keeps the logs valid."""
    problem = PROBLEMS[name]
    u = 2 * np.sin(np.outer(np.arange(1, 9), np.arange(1, len(problem.variables) + 1)))
    return digest(
        json.dumps([problem.variables, [f"{g:.4g}" for g in problem.margins(u)]]).encode()
    )


@cache
def warm_up(method: str) -> None:
    """Compile and import, outside the timing."""
    pair = {"a": surrel.normal(0, 1), "b": surrel.normal(0, 1)}
    surrel.run(surrel.Problem(pair, lambda a, b: 3 - max(a, b)), method, max_calls=15, threads=1)


def analyse(name: str, seed: int, settings: Entry) -> Entry:
    warm_up(settings["method"])
    case, declared = PROBLEMS[name], settings["form"] == "declared"
    model, model_seconds = case.responses if declared else case.black_box, 0.0

    @wraps(model)
    def timed(**x: float) -> Any:
        nonlocal model_seconds
        start = time.process_time()
        try:
            return model(**x)
        finally:
            model_seconds += time.process_time() - start

    # A keyword is passed only where it is needed, because older versions lack some.
    stated: dict[str, Any] = {"limit_state": timed}
    options: dict[str, Any] = {"on_failure": case.on_failure}
    if declared:
        stated, options = {"limit_state": case.formula, "responses": timed}, {}
    if settings["approximation"] == "unrelated":
        a, b = (f"({key} - {v.mean}) / {v.std}" for key, v in list(case.variables.items())[-2:])
        stated["approximation"] = f"0.5 + 0.2 * sin({a}) - 0.05 * ({b})^2"
    elif settings["approximation"] and case.approximation:
        stated["approximation"] = case.approximation
    if settings["until"] == "verdict":
        gap = TARGET_GAP if seed % 2 else -TARGET_GAP
        options |= {"until": "verdict", "target_beta": float(gap - ndtri(truth(name)))}
    variables = {key: getattr(surrel, v.family)(v.mean, v.std) for key, v in case.variables.items()}
    problem, start = surrel.Problem(variables, **stated), time.process_time()
    result = surrel.run(
        problem, settings["method"], seed=seed, max_calls=MAX_CALLS, threads=1, **options
    )
    if result.status.endswith("interrupted"):
        raise KeyboardInterrupt
    kept = ("pf", "interval", "calls", "failed_calls", "converged", "status", "verdict")
    seconds = round(time.process_time() - start - model_seconds, 2)
    short = getattr(result, "short_formula_error", None)
    early = [step.interval or (0.0, 1.0) for step in result.history[:-1] if step.calls >= FEW_DOZEN]
    held = [low <= truth(name) <= high for low, high in early]
    figures = {"seconds": seconds, "short": short, "early": [sum(held), len(held)]}
    return {key: getattr(result, key) for key in kept} | figures


def logged(log: Path, settings: Entry | None = None) -> Runs:
    """The runs with these settings, or else with those of the log's last run."""
    entries = []
    for line in log.read_text().splitlines() if log.exists() else ():
        try:
            entries.append(json.loads(line))
        except json.JSONDecodeError:  # a kill can cut a line
            continue
    return {
        (entry["problem"], entry["seed"]): entry
        for entry in entries
        if entry["settings"] == (settings or entries[-1]["settings"])
        and entry["problem"] in PROBLEMS
        and entry["model"] == problem_fingerprint(entry["problem"])
    }


def complete(
    jobs: Sequence[tuple[str, int]],
    settings: Entry,
    log: Path,
    analyse: Callable[[str, int, Entry], Entry],
) -> Runs:
    """Run the jobs that the log lacks. One that surrel refuses is reported, and left out."""
    log.parent.mkdir(parents=True, exist_ok=True)
    known = logged(log, settings)
    missing = [job for job in jobs if job not in known]
    for count, (name, seed) in enumerate(missing, start=1):
        print(f"{count} of {len(missing)}: {name}, seed {seed}", file=sys.stderr, flush=True)
        entry = {"problem": name, "seed": seed, "model": problem_fingerprint(name)}
        try:
            known[name, seed] = entry | analyse(name, seed, settings) | {"settings": settings}
        except surrel.SurrelError as error:
            print(error, file=sys.stderr)
            continue
        with log.open("a") as file:
            file.write("\n" + json.dumps(known[name, seed]))
    return known


def error(run: Entry) -> float:
    return abs((run["pf"] or 0.0) / truth(run["problem"]) - 1)


def covered(run: Entry) -> bool:
    low, high = run["interval"] or (1.0, 0.0)
    return low <= truth(run["problem"]) <= high


def cells(runs: Runs, other: Runs) -> list[object]:
    """Medians over all runs. Coverage and the worst error are those of the converged runs."""
    sure = [run for run in runs.values() if run["converged"]]
    with_verdict = [run for run in sure if run["verdict"]]
    wrong = sum(run["verdict"] == ("pass" if run["seed"] % 2 else "fail") for run in with_verdict)
    logs = [np.log(run["calls"] / other[job]["calls"]) for job, run in runs.items() if job in other]
    short = [run["short"] for run in runs.values() if run.get("short") is not None]
    held, steps = np.sum([run.get("early", (0, 0)) for run in runs.values()], axis=0)
    calls, typical, seconds = np.median(
        [(run["calls"], error(run), run["seconds"]) for run in runs.values()], axis=0
    )
    return [
        len(runs),
        f"{calls:g}",
        f"{len(sure)} ({len(sure) / len(runs):.0%})",
        f"{sum(map(covered, sure))}/{len(sure)}",
        f"{typical:.1%}",
        f"{max(map(error, sure)):.1%}" if sure else "",
        f"{wrong}/{len(with_verdict)}" if with_verdict else "",
        f"{seconds:.0f}",
        f"{np.median(short):.0%}" if short else "",
        f"{held / steps:.0%}" if steps else "",
        f"{np.exp(np.mean(logs)):.2f} of {len(logs)} pairs" if logs else "",
    ]


def report(label: str, runs: Runs, other: Runs) -> None:
    for half in ("tuning", "held-out"):
        in_half = {job: run for job, run in runs.items() if PROBLEMS[job[0]].half == half}
        groups = {name: {j: run for j, run in in_half.items() if j[0] == name} for name in PROBLEMS}
        groups["All"] = in_half
        if rows := [[name, *cells(group, other)] for name, group in groups.items() if group]:
            print_table(f"{label} on the {half} half", HEADER, rows)


def cost(runs: Sequence[Entry]) -> float:
    """The geometric mean of the calls. An unconverged run counts as the whole budget."""
    calls = [run["calls"] if run["converged"] else MAX_CALLS for run in runs]
    return float(np.exp(np.mean(np.log(calls))))


def best_baseline(runs: Runs, baselines: dict[str, Runs]) -> tuple[str, float, float] | None:
    """For one problem's runs: the best baseline, its cost, and the ratio of costs to it.

    Each baseline is compared on the seeds that it shares with the runs. It qualifies if most of
    those converge, with a median error no larger than that of the runs, or within the tolerance.
    """
    qualified = []
    for label, logged_runs in baselines.items():
        jobs = [job for job in runs if job in logged_runs]
        ours, theirs = [runs[job] for job in jobs], [logged_runs[job] for job in jobs]
        errors = [error(run) for run in theirs if run["converged"]]
        if 2 * len(errors) > len(jobs):
            ours_converged = [error(run) for run in ours if run["converged"]] or [0.0]
            if np.median(errors) <= max(float(np.median(ours_converged)), TOLERANCE):
                qualified.append((label, cost(theirs), cost(ours) / cost(theirs)))
    return min(qualified, key=lambda entry: entry[1], default=None)


def report_baselines(label: str, runs: Runs, baselines: dict[str, Runs]) -> None:
    rows, ratios, against_budget = [], [], []
    for name in PROBLEMS:
        group = {job: run for job, run in runs.items() if job[0] == name}
        measured = sum(bool(group.keys() & other.keys()) for other in baselines.values())
        if not measured:
            continue
        ours, best = cost(list(group.values())), best_baseline(group, baselines)
        ratios += [best[2]] if best else []
        against_budget.append(best[2] if best else ours / MAX_CALLS)
        shown = (best[0], f"{best[1]:.0f}", f"{best[2]:.2f}") if best else ("none", "", "")
        converged = f"{sum(run['converged'] for run in group.values())}/{len(group)}"
        rows.append([name, converged, f"{ours:.0f}", f"{measured}/{len(baselines)}", *shown])
    header = "Problem", "Converged", "Calls", "Baselines run", "Best", "Its calls", "Ratio"
    print_table(f"{label} against each problem's best baseline", header, rows)
    print(
        f"\nAn unconverged run counts as {MAX_CALLS} calls on both sides. A baseline qualifies if "
        f"most of its runs converge,\nwith a median error within {TOLERANCE:.0%} or no larger than "
        f"that of {label}. The geometric mean of the ratio is:"
    )
    for values, which in (
        (ratios, "that have a qualified baseline"),
        (against_budget, f"in all, if a missing baseline counts as {MAX_CALLS} calls"),
    ):
        if values:
            print(f"  {np.exp(np.mean(np.log(values))):.2f} on the {len(values)} problems {which}")


def parser_of_jobs(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add("label", help="the name of this set of runs, and of its log")
    add("--half", choices=["tuning", "held-out", "both"], default="tuning")
    add("--problems", nargs="+", choices=PROBLEMS, metavar="NAME", help="instead of a half")
    add("--seeds", nargs="+", type=int, default=[1, 2, 3, 4, 5])
    add("--logs", type=Path, default=Path("fe_benchmark_results"), help="the folder of the logs")
    return parser


def jobs_of(options: argparse.Namespace) -> list[tuple[str, int]]:
    names = options.problems or [n for n, p in PROBLEMS.items() if options.half in (p.half, "both")]
    return [(name, seed) for seed in options.seeds for name in names]


def arguments() -> argparse.Namespace:
    parser = parser_of_jobs(__doc__)
    add = parser.add_argument
    add("--form", choices=["black-box", "declared"], default="black-box")
    add("--method", default="mggp")
    add("--until", choices=["tolerance", "verdict"], default="tolerance")
    add(
        "--approximation",
        nargs="?",
        const="own",
        choices=["own", "unrelated"],
        default=False,
        help="give the problem's hand formula, where it has one, or one that is unrelated",
    )
    add("--against", metavar="LABEL", help="for the geometric mean of the ratio of calls")
    add("--baselines", nargs="+", default=[], metavar="LABEL", help="for the ratio to the best")
    add("--report", action="store_true", help="run nothing, and show the label's latest runs")
    return parser.parse_args()


def main() -> None:
    options = arguments()
    log, other_log = (options.logs / f"{name}.jsonl" for name in (options.label, options.against))
    if options.against == FIRST_RELEASE.stem and not other_log.exists():
        other_log = FIRST_RELEASE
    baseline_logs = {name: options.logs / f"{name}.jsonl" for name in options.baselines}
    for wanted, file in (
        (options.report, log),
        (options.against, other_log),
        *baseline_logs.items(),
    ):
        if wanted and not file.exists():
            sys.exit(f"{file} does not exist. Run that label first, or check --logs.")
    jobs = jobs_of(options)
    if options.report:
        known = logged(log)
    else:
        settings = {key: getattr(options, key) for key in SETTINGS} | {"code": code_fingerprint()}
        print(f"surrel from {Path(surrel.__file__).parent}: {settings}", file=sys.stderr)
        with threadpool_limits(1):
            known = complete(jobs, settings, log, analyse)
    runs = {job: known[job] for job in jobs if job in known}
    report(options.label, runs, logged(other_log) if options.against else {})
    if baseline_logs:
        report_baselines(options.label, runs, {n: logged(f) for n, f in baseline_logs.items()})
    if len(runs) < len(set(jobs)):
        sys.exit(f"Only {len(runs)} of {len(set(jobs))} runs have a result.")


if __name__ == "__main__":
    main()
