"""surrel on series systems that are drawn at random: python studies/random_systems.py [--count N]

Two to four members share their loads, and each has its own strength. Some yield, some lean either
way, and in a third of the systems the last one collapses without warning. A new `--first` gives
systems that no rule was tuned on. It uses one core, and resumes from its log.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from fe_benchmark import MAX_CALLS, code_fingerprint
from fe_problems.record import Array, FEProblem, Responses, gumbel, lognormal, normal, numbered
from logbook import print_table
from scipy.optimize import brentq
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

import surrel

WIDENED, SAMPLE, BATCHES = 1.7, 200_000, 15


class System:
    def __init__(self, number: int) -> None:
        self._rng = rng = np.random.default_rng(number)
        loads, leans, sizes, members = rng.integers([1, 0, 1, 2], [4, 4, 4, 5])
        covs = rng.uniform(0.06, 0.28, members)
        self.variables = (
            {f"load{i}": gumbel(1, rng.uniform(0.1, 0.35)) for i in range(loads)}
            | numbered("lean", leans, normal(0, 1))
            | {f"size{i}": lognormal(1, rng.uniform(0.02, 0.08)) for i in range(sizes)}
            | {f"strength{i}": lognormal(1, cov) for i, cov in enumerate(covs)}
        )
        self._ends, self._zeta = np.cumsum([loads, leans, sizes]), np.sqrt(np.log1p(covs**2))
        self._shares = rng.dirichlet(np.full(loads, rng.choice([0.5, 2, 10])), members)
        self._leans = rng.uniform(-0.35, 0.35, (members, leans)) * rng.integers(2, size=leans)
        self._either_way = rng.random((members, leans)) < 0.5
        self._powers = rng.choice([0, 0, -1, -1, -2, 1], (members, sizes))
        self._yields, self._collapses = rng.random(members) < 0.3, rng.random() < 1 / 3
        self._capacities = self._placed(rng.uniform(2.6, 4) + rng.uniform(0, 0.7, members))
        self.problem = FEProblem(
            str(number), "tuning", self.variables, self._use, "1 - max(use)", vectorized=True
        )

    def _effects(self, x: Array) -> Array:
        loads, leans, sizes, _ = np.split(x, self._ends, axis=1)
        added = leans[:, None] * self._leans
        added = np.where(self._either_way, np.abs(added), added).sum(axis=2)
        effects = np.maximum(loads @ self._shares.T, 1e-3) * np.maximum(1 + added, 0.05)
        effects += self._yields * np.maximum(effects - 1.3, 0)
        return effects * np.exp(np.log(sizes) @ self._powers.T)

    def _use(self, **x: Array) -> Responses:
        rows = np.column_stack([x[name] for name in self.variables])
        use = self._effects(rows) / (self._capacities * rows[:, self._ends[-1] :])
        return {"use": np.where(use[:, -1:] > 1, np.nan, use[:, :-1]) if self._collapses else use}

    def _sample(self) -> tuple[Array, Array]:
        """The members' load effects, with the weights of a widened sample of loads and leans."""
        u, wide = self._rng.standard_normal((SAMPLE, len(self.variables))), self._ends[1]
        weights = WIDENED**wide * np.exp(-0.5 * (WIDENED**2 - 1) * np.sum(u[:, :wide] ** 2, axis=1))
        u[:, :wide] *= WIDENED
        x = [
            v.from_standard(column) for v, column in zip(self.variables.values(), u.T, strict=True)
        ]
        return self._effects(np.column_stack(x)), weights / SAMPLE

    def _placed(self, betas: Array) -> Array:
        effects, weights = self._sample()

        def excess(capacity: float, k: int) -> float:
            return weights @ _breaks(effects[:, k] / capacity, self._zeta[k]) - ndtr(-betas[k])

        return np.array([brentq(excess, 0.1, 1e3, (k,), rtol=1e-4) for k in range(len(betas))])

    def truth(self) -> float:
        """The strengths are integrated exactly."""
        total = 0.0
        for effects, weights in (self._sample() for _ in range(BATCHES)):
            stands = np.prod(1 - _breaks(effects / self._capacities, self._zeta), axis=1)
            total += weights @ (1 - stands) / BATCHES
        return total


def _breaks(effects: Array, zeta: Array | float) -> Array:
    return ndtr(np.log(effects) / zeta + zeta / 2)


def analysed(number: int, form: str) -> dict[str, float]:
    system = System(number)
    case, truth = system.problem, system.truth()
    variables = {key: getattr(surrel, v.family)(v.mean, v.std) for key, v in case.variables.items()}
    problem = surrel.Problem(variables, case.formula, responses=case.responses)
    if form == "black-box":
        problem = surrel.Problem(variables, case.black_box)
    result = surrel.run(problem, seed=1, max_calls=MAX_CALLS, threads=1, on_failure="fail")
    low, high = result.interval or (1.0, 0.0)
    holds, error = float(low <= truth <= high), (result.pf or 0.0) / truth - 1
    return {"calls": result.calls, "converged": result.converged, "holds": holds, "error": error}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--form", choices=("declared", "black-box"), default="declared")
    parser.add_argument("--logs", type=Path, default=Path("benchmark_results"))
    options, runs = parser.parse_args(), []
    folder = options.logs / f"random-systems-{options.form}-{code_fingerprint()}"
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(options.first, options.first + options.count):
        if not (file := folder / f"{number}.json").exists():
            with threadpool_limits(1):
                file.write_text(json.dumps(analysed(number, options.form)))
        runs.append(json.loads(file.read_text()))
    sure = [run for run in runs if run["converged"]]
    worst = max((run["error"] for run in sure), key=abs, default=np.nan)
    calls, held = np.median([run["calls"] for run in runs]), sum(run["holds"] for run in sure)
    print_table(
        f"Random systems, {options.form}",
        ("Systems", "Median calls", "Converged", "Hold the truth", "Worst error"),
        [(len(runs), f"{calls:g}", len(sure), f"{held:g}", f"{worst:+.1%}")],
    )


if __name__ == "__main__":
    main()
