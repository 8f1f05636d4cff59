"""System design against exact answers: python studies/designs.py [PART ...] [--seeds N]."""

import argparse
import random
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence

import numpy as np
from design_problems import SHALE_FIGURES, allocation, chemical_plant, example, shale_plant
from logbook import print_table
from plain_plant import live
from plant_truths import FEATURES, exact

import surrel

Rows = Iterator[tuple[str, str, str, bool | None]]
Seeds = Sequence[int]


def redundancy(seeds: Seeds) -> Rows:
    for method in ("ga", "ga-2016"):
        found = [surrel.optimize(example("redundancy"), method, seed=s) for s in seeds]
        hits = sum(list(o.design.values()) == [3, 1, 2] for o in found)
        shown = f"(3, 1, 2) in {hits} of {len(seeds)}, R = {min(o.objective for o in found):.6f}"
        yield f"redundancy, {method}", shown, "every time", hits == len(seeds)
    problem, best = allocation(15, 0)
    for method in ("auto", "ga", "ga-2016"):
        found = [surrel.optimize(problem, method, seed=s) for s in seeds]
        gaps = np.array([1 - o.objective / best if o.feasible else 1 for o in found])
        shown = (
            f"at worst {gaps.max():.3%} below {best:.6f}; exact in {np.sum(gaps < 1e-9)} of "
            f"{len(seeds)}; {np.median([o.calls for o in found]):,.0f} calls"
        )
        held = method != "ga-2016"
        yield f"15 subsystems, {method}", shown, "0.1%" * held, gaps.max() < 1e-3 if held else None
    others = [allocation(15, s + 1) for s in seeds]
    gaps = np.array([1 - surrel.optimize(own).objective / most for own, most in others])
    shown = f"at worst {gaps.max():.3%} below; exact in {np.sum(gaps < 1e-9)}"
    yield f"{len(seeds)} other such problems, auto", shown, "", None


def pipeline(seeds: Seeds) -> Rows:
    for method in ("auto", "ga"):
        found = [surrel.optimize(example("pipeline"), method, seed=s) for s in seeds]
        most, met = max(o.objective for o in found), all(o.feasible for o in found)
        shown = f"at worst {most:,.1f} hp; {'every' if met else 'not every'} constraint met"
        yield f"pipeline, {method}", shown, "0.5% of 113,250", met and most < 1.005 * 113_250


def _pooled(runs: Sequence[tuple[float, float]], truth: float) -> float:
    """How many standard errors the mean of all runs lies from the truth."""
    means, errors = np.array(runs).T
    return float((means.mean() - truth) / (np.linalg.norm(errors) / len(runs) + 1e-9))


def simulator(seeds: Seeds) -> Rows:
    for name, spec in FEATURES.items():
        truth = exact(spec)
        runs = [surrel.simulate(surrel.Plant(**spec), histories=50_000, seed=s) for s in seeds]
        scores = [
            _pooled([run.profit for run in runs], truth["profit"]),
            _pooled([run.availability for run in runs], truth["availability"]),
            *(_pooled([r.costs[k] for r in runs], cost) for k, cost in truth["costs"].items()),
            *(_pooled([r.accidents[k] for r in runs], p) for k, p in truth["accidents"].items()),
        ]
        worst = max(map(abs, scores))
        yield name, f"every item within {worst:.1f} standard errors", "3", worst < 3
    plant = example("shale_oil_ideal_repair")
    for name, (design, profit) in SHALE_FIGURES.items():
        runs = [surrel.simulate(plant, design, histories=500_000, seed=s) for s in seeds]
        mean, score = (
            np.mean([r.profit[0] for r in runs]),
            _pooled([r.profit for r in runs], profit),
        )
        shown = f"{mean:.3f} against {profit}: {abs(score):.1f} standard errors"
        yield f"shale-oil plant, {name} design", shown, "3", abs(score) < 3


def plant(seeds: Seeds) -> Rows:
    found = [surrel.optimize(example("shale_oil_ideal_repair"), seed=s) for s in seeds]
    true = np.array([exact(shale_plant(optimum.design))["profit"] for optimum in found])
    best, used = SHALE_FIGURES["best"][1], max(o.details["histories"] for o in found) / 153_664e4
    close = int(np.sum(true > 0.998 * best))
    shown = (
        f"within 0.2% in {close} of {len(seeds)}, and the optimum itself in "
        f"{np.sum(true > best - 0.01)}; {used:.2%} of the histories"
    )
    yield "shale_oil_ideal_repair", shown, "18 of 20; 1%", close >= 0.9 * len(seeds) and used < 0.01
    errors = [(o.objective - t, o.standard_error or 0.0) for o, t in zip(found, true, strict=True)]
    score = _pooled(errors, 0.0)
    shown = f"{np.mean(errors, axis=0)[0]:+.3f} M$, or {score:+.1f} standard errors"
    yield "its reported less its true profit", shown, "no bias", abs(score) < 3


def speed(_seeds: Seeds) -> Rows:
    shale, chemical = shale_plant(SHALE_FIGURES["best"][0]), chemical_plant(1.7, (1, 1, 2))
    for name, spec in (("shale-oil", shale), ("chemical", chemical)):
        built, rng = surrel.Plant(**spec), random.Random(0)
        surrel.simulate(built, histories=10)
        start = time.process_time()
        for _ in range(20_000):
            live(spec, rng)
        middle = time.process_time()
        alone = surrel.simulate(built, histories=1_000_000, threads=1)
        ratio = (middle - start) / 20_000 / ((time.process_time() - middle) / 1_000_000)
        same = alone == surrel.simulate(built, histories=1_000_000, threads=3)
        shown = f"{ratio:.0f} times plain Python; {'the same' if same else 'not so'} on 3 threads"
        yield f"{name} plant, one thread", shown, "50; the same", ratio >= 50 and same
    few, many = (_peak_megabytes(histories) for histories in (10**5, 3 * 10**7))
    shown = f"{few:.0f} MB for 1e5 histories, {many:.0f} MB for 3e7"
    yield "peak memory", shown, "no growth", many < few + 5


def _peak_megabytes(histories: int) -> float:
    code = (
        f"import surrel; plant = surrel.Plant(**{FEATURES['series']!r}); "
        f"surrel.simulate(plant, histories={histories}); "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    return float(subprocess.check_output([sys.executable, "-c", code])) / 1024


def main() -> None:
    parts = {part.__name__: part for part in (redundancy, pipeline, simulator, plant, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--seeds", type=int, default=20)
    given = parser.parse_args()
    rows = (
        (*cells, "" if met is None else "yes" if met else "NO")
        for name in given.parts or parts
        for *cells, met in parts[name](range(given.seeds))
    )
    print_table("System design", ("Case", "Measured", "Target", "Met"), rows)


if __name__ == "__main__":
    main()
