"""Run any method on a problem, and turn its findings into a result."""

import math
from collections.abc import Callable
from importlib import import_module

import numpy as np
from scipy.special import ndtri

from surrel._arrays import Floats
from surrel._checks import whole_number
from surrel._threads import default_threads
from surrel.errors import InputError, ModelError
from surrel.evaluation.evaluator import BudgetSpent, Evaluator
from surrel.methods.options import (
    DEFAULT_METHOD,
    DEFAULT_SEED,
    DEFAULT_TOLERANCE,
    METHODS,
    Options,
    checked_options,
)
from surrel.methods.problem import Problem
from surrel.methods.result import Result, Step
from surrel.methods.task import Finding, Stop, Task

_ADVICE = {
    Stop.BUDGET: "The budget of {calls:,} calls ran out before Pf was within the tolerance. "
    "Raise max_calls.",
    Stop.INTERRUPTED: "The run was interrupted, and this is the estimate so far.",
    Stop.NO_FAILURE: "No failure was found in {calls:,} calls, so only the upper bound is known. "
    "Check that g <= 0 means failure, and check the units.",
    Stop.ROUGH: "The surrogate's Pf could not be sampled to within the tolerance. Raise tolerance.",
    Stop.FAILED_RUNS: "The model gives no value where it matters, so the interval stays wide. "
    "Make it return a number there, a negative one if the structure has failed.",
}


def run(
    problem: Problem,
    method: str = DEFAULT_METHOD,
    *,
    seed: int = DEFAULT_SEED,
    max_calls: int | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    threads: int | None = None,
    progress: Callable[[Step], None] | None = None,
) -> Result:
    """Estimate the probability that the problem's limit state is at or below zero.

    The run converges once the 95% interval's half-width is within `tolerance` times Pf, and stops
    unconverged at `max_calls` (200 for surrogate methods, ten million for sampling). The result
    depends on `seed` and not on `threads`. `progress` hears of each call and each new estimate.
    Ctrl-C returns the estimate so far, unconverged.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"run needs a surrel.Problem, not {type(problem).__name__}.")
    options = checked_options(method, seed, max_calls, tolerance)
    limit = METHODS[options.method].most_variables
    if limit and problem._inputs.dimension > limit:
        raise InputError(
            f"variables: {options.method} takes at most {limit}, not {problem._inputs.dimension}. "
            "Make the least important ones constants, or use the method 'subset'."
        )
    threads = default_threads() if threads is None else whole_number("threads", threads, 1)
    return _Analysis(problem, options, progress).run(threads)


class _Analysis:
    def __init__(
        self, problem: Problem, options: Options, progress: Callable[[Step], None] | None
    ) -> None:
        self._inputs, self._options, self._progress = problem._inputs, options, progress
        budget = options.max_calls or METHODS[options.method].default_calls
        self._evaluator = Evaluator(problem._model, budget, self._on_run)
        self._latest: Finding | None = None
        self._history: list[Step] = []
        self._watched = np.flatnonzero(self._inputs.meant_positive).tolist()
        self._went_negative: list[str] = []

    def run(self, threads: int) -> Result:
        options, stop = self._options, Stop.BUDGET
        rng = np.random.default_rng(options.seed)
        task = Task(self._inputs, self._evaluator, rng, options.tolerance, threads)
        try:
            method = import_module(f"{__package__}.{METHODS[options.method].module}")
            for finding in method.analyse(task):
                self._record(finding)
                stop = finding.stop or stop
        except BudgetSpent:
            stop = Stop.BUDGET
        except KeyboardInterrupt:
            stop = Stop.INTERRUPTED
        if stop != Stop.INTERRUPTED and self._evaluator.failed_calls == self._evaluator.calls > 0:
            raise ModelError(f"The limit state gave no value: {self._evaluator.first_failure}.")
        return self._result(stop)

    def _on_run(self, x: Floats, _values: Floats) -> None:
        if self._watched and x.min() < 0.0:
            negative = [j for j in self._watched if x[:, j].min() < 0.0]
            self._went_negative += [self._inputs.names[j] for j in negative]
            self._watched = [j for j in self._watched if j not in negative]
        if self._progress:
            self._progress(self._step())

    def _step(self) -> Step:
        calls, latest = self._evaluator.calls, self._latest
        if latest is None:
            return Step(calls, None, None)
        return Step(calls, float(latest.pf), (float(latest.low), float(latest.high)))

    def _record(self, finding: Finding) -> None:
        self._latest = finding
        step = self._step()
        if self._history and self._history[-1].calls == step.calls:
            self._history.pop()
        self._history.append(step)
        if self._progress:
            self._progress(step)

    def _result(self, stop: Stop) -> Result:
        step, evaluator = self._step(), self._evaluator
        beta = math.nan if step.pf is None else float(-ndtri(step.pf)) + 0.0
        return Result(
            pf=step.pf,
            beta=beta if math.isfinite(beta) else None,
            interval=step.interval,
            calls=evaluator.calls,
            reused=0,
            failed_calls=evaluator.failed_calls,
            converged=stop == Stop.CONVERGED,
            status=stop.value,
            warnings=tuple(self._warnings(stop)),
            formula=self._latest.formula() if self._latest else None,
            design_points=(),
            history=tuple(self._history),
            method=self._options.method,
            seed=self._options.seed,
            max_calls=evaluator.budget,
            tolerance=self._options.tolerance,
        )

    def _warnings(self, stop: Stop) -> list[str]:
        evaluator = self._evaluator
        calls = evaluator.budget if stop == Stop.BUDGET else evaluator.calls
        warnings = [_ADVICE[stop].format(calls=calls)] if stop in _ADVICE else []
        warnings += self._latest.warnings if self._latest else ()
        if evaluator.failed_calls:
            warnings.append(
                f"{evaluator.failed_calls:,} of {evaluator.calls:,} runs gave no value, and the "
                f"interval allows for either outcome there. The first: {evaluator.first_failure}."
            )
        if self._went_negative:
            warnings.append(
                f"{', '.join(self._went_negative)} went below zero in some runs. If that is not "
                "physical, use a lognormal distribution or truncate with lower = 0."
            )
        return warnings
