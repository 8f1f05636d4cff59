"""Kills, crashes, overhead and workers: python studies/outside_models.py [PART ...]

Needs CalculiX as `ccx`, and a POSIX system. It exits with status 1 if a target is missed.
"""

import argparse
import json
import random
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from logbook import print_table
from problems import REFERENCE, standard

import surrel

Row = tuple[str, str, str, bool | np.bool_]
SURREL = [sys.executable, "-m", "surrel"]
TRUTH = REFERENCE["four_branch"].truth("four_branch")
# Its arguments are the point, a log, the seconds to take, and the share of runs that go wrong.
SOLVER = """
import os, random, sys, time
a, b, seconds, share = map(float, sys.argv[2:])
time.sleep(seconds)
luck = random.random()
if luck < share:
    os.abort() if luck < share / 2 else time.sleep(600)
with open(sys.argv[1], "a") as log:
    log.write(f"{a} {b}\\n")
print(min(3 + 0.1*(a - b)**2 - abs(a + b)/2**0.5, 6/2**0.5 - abs(a - b)))
"""


def four_branch(folder: Path, seconds: float = 0.0, share: float = 0.0) -> Path:
    """A study of the four-branch system as a program."""
    command = [sys.executable, "-S", "solver.py", str(folder / "log"), "{{x1}}", "{{x2}}"]
    variables = [f'{x} = {{ distribution = "normal", mean = 0, std = 1 }}' for x in standard(2)]
    lines = [
        "[variables]", *variables, "[limit_state]",
        f"command = {json.dumps([*command, str(seconds), str(share)])}",
        f"timeout = {2 * seconds + 1}",
        "outputs.g = { pattern = '(\\S+)' }",
    ]  # fmt: skip
    (folder / "solver.py").write_text(SOLVER)
    (folder / "study.toml").write_text("\n".join(lines))
    return folder / "study.toml"


def example(name: str, folder: Path) -> surrel.Problem:
    subprocess.run([*SURREL, "example", name], cwd=folder, check=True, capture_output=True)
    return surrel.load_study(folder / f"{name}.toml").problem


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return job(), time.perf_counter() - start


def kills(folder: Path) -> Iterator[Row]:
    """Sampling, whose quick runs let the kills land in every phase of a run and a commit."""
    study, rng, log = four_branch(folder), random.Random(0), folder / "log"
    command = [
        *SURREL,
        "run",
        str(study),
        "--method",
        "monte-carlo",
        "--max-calls",
        "600",
        "--json",
    ]
    whole = json.loads(
        subprocess.run([*command, "--out", str(folder / "whole")], capture_output=True).stdout
    )
    log.write_text("")
    for _ in range(50):
        size, process = log.stat().st_size, subprocess.Popen(command, stderr=subprocess.DEVNULL)
        while log.stat().st_size == size and process.poll() is None:
            time.sleep(0.001)
        time.sleep(rng.uniform(0.0, 0.08))
        assert process.poll() is None
        process.kill()
        process.wait()
    resumed = json.loads(subprocess.run(command, capture_output=True).stdout)
    repeated, same = (
        len(log.read_text().splitlines()) - whole["calls"],
        resumed | {"reused": 0} == whole,
    )
    measured = f"{repeated} runs repeated, {'the same' if same else 'another'} result"
    yield "Fifty kill -9", measured, "at most one a kill, the same", same and repeated <= 50


def crashes(folder: Path) -> Iterator[Row]:
    problem = surrel.load_study(four_branch(folder, share=0.1)).problem
    results = [surrel.run(problem, seed=seed, out=folder / str(seed)) for seed in range(5)]
    error = max(abs((result.pf or 0.0) / TRUTH - 1) for result in results)
    measured = (
        f"within {error:.1%} in 5 runs, {sum(r.converged for r in results)} converged, "
        f"{np.median([r.calls for r in results]):g} calls"
    )
    yield "four_branch, a tenth crashing or hanging", measured, "5%", error <= 0.05


def overhead(folder: Path) -> Iterator[Row]:
    problem, runs = example("ten_bar_ccx", folder), 100
    deck = (folder / "ten_bar_ccx.inp").read_text()
    (folder / "bare.inp").write_text(
        "".join(line if "{{" not in line else "16.13e-4\n" for line in deck.splitlines(True))
    )

    def bare() -> None:
        for _ in range(runs):
            subprocess.run(["ccx", "-i", "bare"], cwd=folder, stdout=subprocess.DEVNULL, check=True)

    def ours(seed: int) -> float:
        return timed(
            lambda: surrel.run(
                problem, "monte-carlo", seed=seed, max_calls=runs, out=folder / "out"
            )
        )[1]

    alone, through = np.median([(timed(bare)[1], ours(seed)) for seed in range(5)], axis=0) / runs
    measured = f"{1e3 * (through - alone):.1f} ms on a bare run of {1e3 * alone:.0f} ms"
    yield (
        "The truss deck, with its journal",
        measured,
        "5% or 5 ms",
        through - alone < max(0.05 * alone, 5e-3),
    )


def workers(folder: Path) -> Iterator[Row]:
    problem = surrel.load_study(four_branch(folder, seconds=5.0)).problem
    surrel.run(REFERENCE["cubic"].problem, max_calls=13)  # load the compiled code, untimed
    one, slow = timed(lambda: surrel.run(problem))
    eight, fast = timed(lambda: surrel.run(problem, workers=8))
    measured = f"{slow / fast:.1f} times as fast, {eight.calls} calls against {one.calls}"
    met = slow >= 4 * fast and eight.calls <= 1.5 * one.calls and eight.converged
    yield "four_branch at 5 s a run, eight workers", measured, "4 times; 1.5 times the calls", met


def cantilever(folder: Path) -> Iterator[Row]:
    problem = example("cantilever_ccx", folder)
    ours = surrel.run(problem)
    check = surrel.run(problem, "line-sampling", samples=80, workers=2)
    (low, high), (least, most) = (result.interval or (0.0, 0.0) for result in (ours, check))
    measured = (
        f"mggp {ours.pf:.3e} ({low:.3e} to {high:.3e}) from {ours.calls} runs; line sampling "
        f"{check.pf:.3e} ({least:.3e} to {most:.3e}) from {check.calls}"
    )
    overlap = low <= most and least <= high
    yield "The yielding cantilever", measured, "intervals overlap", overlap


def main() -> None:
    parts = {part.__name__: part for part in (kills, crashes, overhead, workers, cantilever)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"among {', '.join(parts)}")
    rows: list[Row] = []
    for name in parser.parse_args().parts or parts:
        with TemporaryDirectory() as folder:
            rows += parts[name](Path(folder))
    cells = [(*texts, "yes" if met else "NO") for *texts, met in rows]
    print_table("Outside models", ("Case", "Measured", "Target", "Met"), cells)
    sys.exit(0 if all(met for *_, met in rows) else "A target is missed.")


if __name__ == "__main__":
    main()
