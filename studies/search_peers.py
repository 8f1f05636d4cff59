"""FORM and SORM beside OpenTURNS, and the GA beside pymoo: python studies/search_peers.py

Needs the `peers` extra. Exits with status 1 if a target is missed.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot
from logbook import print_table
from problems import Array
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem as PymooProblem
from pymoo.optimize import minimize as pymoo_minimize
from threadpoolctl import threadpool_limits
from truths import normal_correlation

import surrel

FAMILIES: dict[str, Callable[[float, float], Any]] = {
    "normal": ot.Normal,
    "lognormal": lambda mean, std: ot.LogNormalMuSigma(mean, std).getDistribution(),
    "gumbel": lambda mean, std: ot.GumbelMuSigma(mean, std).getDistribution(),
    "gamma": lambda mean, std: ot.GammaMuSigma(mean, std).getDistribution(),
    "weibull": lambda mean, std: ot.WeibullMinMuSigma(mean, std).getDistribution(),
    "uniform": ot.Uniform,
}
# Each problem's formula, its variables a, b, c and so on, and the correlation of the first two.
PROBLEMS: dict[str, tuple[str, str, float]] = {
    "margin": ("a - b", "lognormal 300 30, gumbel 150 30", 0.0),
    "correlated margin": ("a*c - 1.05*b", "lognormal 300 30, gumbel 150 30, uniform 0.9 1.1", 0.3),
    "cubic": ("0.5*(a - 2)^2 - 1.5*(b - 5)^3 - 3", "normal 0 1, normal 0 1", 0.0),
    "column": (
        "1 - 4*a/(5625*c) - (b/(225*c))^2",
        "normal 2000 400, gumbel 500 100, weibull 5 0.5",
        0.5,
    ),
    "beam in SI units": (
        "0.02 - d*c^3/(48*a*b)",
        "lognormal 2.1e11 1e10, lognormal 8e-6 6e-7, normal 4 0.05, gumbel 1.2e4 2.4e3",
        0.0,
    ),
    "strain": ("2e-3 - c/(a*b)", "lognormal 2e11 2e10, gamma 1e-4 1e-5, gumbel 2e4 3e3", -0.3),
    "stress in pascals": ("a - b/c", "weibull 4e8 4e7, gumbel 1e5 2e4, lognormal 5e-4 3e-5", 0.0),
    "fatigue": (
        "a - b*c^3/d",
        "lognormal 1 0.3, gamma 2e6 4e5, weibull 50 8, lognormal 2e12 8e11",
        0.0,
    ),
    "exponential": (
        "exp(0.4*(a + 2) + 6.2) - exp(0.3*b + 5) - 200",
        "normal 0 1, normal 0 1",
        -0.4,
    ),
    "oscillator": (
        "3*d - 2*f/(b + c)*sin(sqrt((b + c)/a)*h/2)",
        "normal 1 0.05, normal 1 0.1, normal 0.1 0.01, normal 0.5 0.05, normal 1 0.2, normal 1 0.2",
        0.2,
    ),
}
NAMES = "abcdfh"
POPULATION, GENERATIONS, GENES = 100, 200, 10


def betas(formula: str, stated: str, rho: float) -> list[float]:
    """Ours by FORM, OpenTURNS' by FORM, and the same by Breitung's SORM."""
    entries = [(family, float(p), float(q)) for family, p, q in map(str.split, stated.split(","))]
    ours = {name: getattr(surrel, f)(p, q) for name, (f, p, q) in zip(NAMES, entries, strict=False)}
    problem = surrel.Problem(ours, formula, correlation={("a", "b"): rho})
    matrix = ot.CorrelationMatrix(len(entries))
    matrix[0, 1] = normal_correlation(ours["a"], ours["b"], rho)
    joint = ot.JointDistribution(
        [FAMILIES[f](p, q) for f, p, q in entries], ot.NormalCopula(matrix)
    )
    scale = abs(ot.SymbolicFunction(list(ours), [formula])(joint.getMean())[0])
    g = ot.SymbolicFunction(list(ours), [f"({formula})/{scale!r}"])
    event = ot.ThresholdEvent(ot.CompositeRandomVector(g, ot.RandomVector(joint)), ot.Less(), 0.0)
    solver = ot.AbdoRackwitz()
    solver.setMaximumIterationNumber(1000)
    solver.setMaximumCallsNumber(100_000)
    solver.setMaximumAbsoluteError(1e-8)
    solver.setMaximumRelativeError(1e-8)
    solver.setMaximumResidualError(1e-8)
    solver.setMaximumConstraintError(1e-8)
    solver.setStartingPoint(joint.getMean())
    peer = ot.SORM(solver, event)
    peer.run()
    first, second = (surrel.run(problem, method).beta or np.nan for method in ("form", "sorm"))
    theirs = peer.getResult()
    return [
        first,
        theirs.getHasoferReliabilityIndex(),
        second,
        theirs.getGeneralisedReliabilityIndexBreitung(),
    ]


def rastrigin(x: Array) -> Array:
    return np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x), axis=1)


class Rastrigin(PymooProblem):  # type: ignore[misc]
    def _evaluate(self, x: Array, out: dict[str, Array], *_: Any, **__: Any) -> None:
        out["F"] = rastrigin(x)


def race(seed: int) -> list[float]:
    """Seconds and the best objective: ours, and then pymoo's. It counts the first generation."""
    start = time.process_time()
    ours = surrel.minimize(
        rastrigin,
        [(-5.12, 5.12)] * GENES,
        seed=seed,
        population=POPULATION,
        generations=GENERATIONS - 1,
    )
    middle = time.process_time()
    problem = Rastrigin(n_var=GENES, n_obj=1, xl=-5.12, xu=5.12)
    theirs = pymoo_minimize(
        problem, GA(POPULATION, eliminate_duplicates=False), ("n_gen", GENERATIONS), seed=seed
    )
    return [middle - start, ours.objective, time.process_time() - middle, theirs.F[0]]


def main() -> None:
    values = np.array([betas(*problem) for problem in PROBLEMS.values()])
    rows = [[name, *(f"{b:.4f}" for b in row)] for name, row in zip(PROBLEMS, values, strict=True)]
    print_table("Beta", ("Problem", "FORM", "OpenTURNS", "SORM", "OpenTURNS"), rows)
    gaps = np.abs(values[:, ::2] - values[:, 1::2]).max(axis=0)
    print("\nThe largest differences are {:.1e} for FORM and {:.1e} for SORM.".format(*gaps))
    with threadpool_limits(1):
        seconds, best, peer_seconds, peer_best = np.median(
            [race(seed) for seed in range(5)], axis=0
        )
    print(
        f"The GA is {peer_seconds / seconds:.1f} times as fast as pymoo's, and reaches "
        f"{best:.2g} against its {peer_best:.2g} (the optimum is 0)."
    )
    sys.exit(0 if gaps.max() <= 1e-3 and peer_seconds >= 5 * seconds else "A target is missed.")


if __name__ == "__main__":
    main()
