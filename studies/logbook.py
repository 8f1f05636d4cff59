"""Run analyses on every core, and keep each in a log so that a study can resume."""

import hashlib
import json
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from held_out_problems import HELD_OUT
from threadpoolctl import threadpool_limits
from tuning_problems import TUNING

import surrel

CASES = TUNING | HELD_OUT
FORMAT_VERSION = 1
J = TypeVar("J", bound=tuple[Any, ...])


class Job(NamedTuple):
    problem: str
    method: str
    max_genes: int | None
    seed: int


class Outcome(NamedTuple):
    """`pf`, `low` and `high` are over the truth."""

    pf: float
    low: float
    high: float
    calls: int
    converged: bool
    seconds: float
    short_formula_error: float | None

    @property
    def error(self) -> float:
        return abs(self.pf - 1)

    @property
    def covered(self) -> bool:
        return self.low <= 1 <= self.high

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / (2 * self.pf)


def analyse(job: Job) -> Outcome:
    case = CASES[job.problem]
    start = time.process_time()  # every model here takes well under a millisecond
    with threadpool_limits(1):
        result = surrel.run(
            case.problem, job.method, seed=job.seed, max_genes=job.max_genes, threads=1
        )
    seconds, truth = time.process_time() - start, case.truth(job.problem)
    if result.status.endswith("interrupted"):
        raise KeyboardInterrupt
    pf, (low, high) = result.pf or 0.0, result.interval or (0.0, 1.0)
    ratios = pf / truth, low / truth, high / truth
    return Outcome(*ratios, result.calls, result.converged, seconds, result.short_formula_error)


def fingerprint() -> str:
    """Of the code and the problems, so that a log never answers for another version."""
    files = [
        *Path(surrel.__file__).parent.rglob("*.py"),
        *Path(__file__).parent.glob("*problems.py"),
    ]
    files.append(Path(__file__).with_name("truths.json"))
    return hashlib.sha256(b"".join(sorted(file.read_bytes() for file in files))).hexdigest()[:16]


def logged(
    jobs: Sequence[J],
    work: Callable[[J], Sequence[Any]],
    log: Path,
    warm_up: Callable[[list[J]], object],
    workers: int | None = None,
) -> dict[J, Sequence[Any]]:
    """Each job's outcome, from the log or else from `work`. `warm_up` first sees those to run."""
    log.parent.mkdir(parents=True, exist_ok=True)
    stamp, known = {"format_version": FORMAT_VERSION, "code": fingerprint()}, {}
    for line in log.read_text().splitlines() if log.exists() else ():
        entry = json.loads(line) if line.endswith("}") else {}  # a kill can cut the last line
        if stamp.items() <= entry.items():
            known[tuple(entry["job"])] = entry["outcome"]
    if missing := [job for job in dict.fromkeys(jobs) if job not in known]:
        warm_up(missing)
    pool = ProcessPoolExecutor(workers)
    try:
        running = {pool.submit(work, job): job for job in missing}
        for count, future in enumerate(as_completed(running), start=1):
            job, known[running[future]] = running[future], future.result()
            with log.open("a") as file:
                file.write("\n" + json.dumps(stamp | {"job": job, "outcome": known[job]}))
            print(f"{count} of {len(missing)}", end="\r", file=sys.stderr)
    finally:
        pool.shutdown(cancel_futures=True)
    return {job: known[job] for job in jobs}


def outcomes(jobs: Sequence[Job], log: Path) -> dict[Job, Outcome]:
    def warm_up(missing: list[Job]) -> None:
        for method in dict.fromkeys(job.method for job in missing):
            surrel.run(CASES["cubic"].problem, method, max_calls=13)  # compile and import, untimed

    return {job: Outcome(*found) for job, found in logged(jobs, analyse, log, warm_up).items()}


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in chain([header, ["---"] * len(header)], rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
