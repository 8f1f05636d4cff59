"""Run any method on a problem, and turn its findings into a result."""

import math
from collections.abc import Callable, Iterator
from importlib import import_module
from itertools import compress

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from surrel._util.arrays import Floats
from surrel._util.carrier import carrying
from surrel._util.threads import Promise, checked_threads
from surrel.errors import InputError, ModelError
from surrel.evaluation.dispatcher import Dispatcher, key_of
from surrel.evaluation.evaluator import HOPELESS_RUNS, BudgetSpent, Evaluator, source_of
from surrel.reliability.active_learning.warm_start import from_journal, from_table
from surrel.reliability.core.definition import Definition, check_plain
from surrel.reliability.core.evidence import Evidence
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.core.options import (
    DEFAULT_METHOD,
    Options,
)
from surrel.reliability.core.partial_factors import factor_warnings, partial_factors
from surrel.reliability.core.result import Result, Step, verdict_on
from surrel.reliability.core.task import StepResult, Stop, Task
from surrel.reliability.surrogate_pf import on_saved

_ADVICE = {
    Stop.BUDGET: "The budget of {calls:,} calls ran out before Pf was within the tolerance. "
    "Raise max_calls.",
    Stop.INTERRUPTED: "The run was interrupted, and this is the estimate so far.",
    Stop.NO_FAILURE: "No failure was found in {calls:,} calls, so only the upper bound is known. "
    "Check that g <= 0 means failure, and check the units.",
    Stop.ROUGH: "Pf could not be sampled to within the tolerance. Raise tolerance, or samples if "
    "that is set.",
    Stop.FAILED_RUNS: "The model gives no value where it matters, so the interval stays wide. "
    "Make it return a number there, a negative one if the structure has failed, or "
    "set on_failure.",
    Stop.REFUTED: "The verification runs show that the surrogate is wrong by more than it knew, "
    "and the interval now rests on them. Raise verify, or use 'subset' if the model is cheap.",
}


def check_size(problem: Definition, options: Options) -> None:
    if options.until == "verdict" and options.target_beta is None:
        raise InputError('until = "verdict" needs target_beta. Give one, as in target_beta = 3.8.')
    limit, d = options.most_variables, problem.inputs.dimension
    if limit and d > limit:
        raise InputError(
            f"variables: {options.name} takes at most {limit}, not {d}. "
            "Make the least important ones constants, or use the method 'subset'."
        )
    if discrete := list(compress(problem.inputs.names, problem.inputs.discrete)):
        learns = options.kind.module.startswith("active_learning") or options.search == "surrogate"
        # With no continuous variable, a learning loop would run out of new points.
        if options.name in ("form", "sorm") or (
            learns and len(discrete) == d and not problem.saved
        ):
            cause = "every variable" if len(discrete) == d else discrete[0]
            raise InputError(
                f"variables: {options.name} does not apply, since {cause} is discrete. Use the "
                "method 'subset' or 'monte-carlo'."
            )


def _step_results(task: Task) -> Iterator[StepResult]:
    analyse = import_module(f"{__package__}.{task.options.kind.module}").analyse
    if task.saved is None:
        yield from analyse(task)
    elif task.options.name == DEFAULT_METHOD:
        yield from on_saved.analyse(task)
    else:
        for step_result in analyse(task):
            yield on_saved.qualified(step_result, task) if step_result.stop else step_result


class Analysis:
    """Bad input is refused when it is made, before any run is paid for."""

    def __init__(
        self,
        problem: Definition,
        options: Options,
        threads: int | None,
        progress: Callable[[Step], None] | None = None,
        dispatcher: Dispatcher | None = None,
        loop: LoopSettings | None = None,
        paid: Floats | None = None,
    ) -> None:
        check_plain(problem)
        dispatcher, self._loop = (
            dispatcher or Dispatcher(source_of(problem.model)),
            loop or LoopSettings(),
        )
        check_size(problem, options)
        self._threads = checked_threads(threads)
        self._inputs, self._options, self._progress = problem.inputs, options, progress
        self._problem, self._notes = problem, problem.warnings()
        reused, self._table_runs = (
            from_journal(problem, options, dispatcher),
            from_table(problem, options, dispatcher),
        )
        reused = reused if paid is None else np.vstack([paid, reused])
        if options.reuse and not len(reused) and "reuse" not in options.unused():
            self._notes.append("reuse found no earlier runs of this model in the journal.")
        if problem.approximations.formulas and not (options.learns or options.on_surrogate):
            self._notes.append(f"approximation does not apply to {options.name}, and was left out.")
        self._notes += self._table_runs.notes
        seeded = set(map(key_of, self._table_runs.x))
        self._paid = np.vstack(
            [self._table_runs.x, reused[[key_of(x) not in seeded for x in reused]]]
        )
        budget = options.budget(problem.inputs.dimension) + len(
            self._table_runs.x if options.max_calls else self._paid
        )
        patience = max(HOPELESS_RUNS, (options.batch or 1) + 1)
        self.evaluator = Evaluator(
            problem.model, budget, self._on_run, dispatcher, options.on_failure, patience
        )
        self.latest: StepResult | None = None
        self._history: list[Step] = []
        self._watched = np.flatnonzero(self._inputs.meant_positive).tolist()
        self._went_negative: list[str] = []

    def run(self, explain: bool = True) -> Result:
        """Without `explain`, the result has no formula, design points or sensitivities."""
        options, stop = self._options, Stop.BUDGET
        rng = np.random.default_rng(options.seed)
        task = Task(
            self._inputs,
            self.evaluator,
            rng,
            options,
            self._threads,
            self._problem.modes,
            paid=self._paid,
            saved=self._problem.saved,
            loop=self._loop,
            approximations=self._problem.approximations,
            outside_model=self._problem.outside_model(),
        )
        try:
            for step_result in _step_results(task):
                self._record(step_result)
                stop = step_result.stop or stop
                if not step_result.stop and self._has_verdict(task, step_result):
                    stop = Stop.CONVERGED
                    break
        except BudgetSpent:
            stop = Stop.BUDGET
        except KeyboardInterrupt:
            stop = Stop.INTERRUPTED
        if stop != Stop.INTERRUPTED and self.evaluator.failed_calls == self.evaluator.calls > 0:
            raise ModelError(f"The limit state gave no value: {self.evaluator.first_failure}")
        if (last := self.latest) and not explain:
            kept = {key: getattr(last, key) for key in ("warnings", "collapsed_calls", "estimate")}
            self.latest = StepResult(last.pf, last.low, last.high, **kept)
        return self._result(stop)

    def _has_verdict(self, task: Task, step_result: StepResult) -> bool:
        """The learning loop decides for itself, and subset simulation checks a pass at its end."""
        verdict = task.sure_verdict(step_result)
        if task.options.learns or task.saved:
            return False
        return verdict == "fail" or (verdict == "pass" and task.options.name != "subset")

    def _on_run(self, x: Floats, values: Floats) -> None:
        self._table_runs.check(x[0], dict(zip(self.evaluator.outputs, values[0], strict=True)))
        if self._watched and x.min() < 0.0:
            negative = [j for j in self._watched if x[:, j].min() < 0.0]
            self._went_negative += [self._inputs.names[j] for j in negative]
            self._watched = [j for j in self._watched if j not in negative]
        if self._progress:
            self._progress(self.step())

    def step(self) -> Step:
        calls, latest = self.evaluator.calls, self.latest
        if latest is None or math.isnan(latest.pf):
            return Step(calls, None, None)
        interval = float(latest.low), float(latest.high)
        return Step(calls, float(latest.pf), None if math.isnan(latest.low) else interval)

    def _record(self, step_result: StepResult) -> None:
        self.latest = step_result
        step = self.step()
        if self._history and self._history[-1].calls == step.calls:
            self._history.pop()
        self._history += [] if step.pf is None else [step]
        if self._progress:
            self._progress(step)

    def _result(self, stop: Stop) -> Result:
        step, evaluator = self.step(), self.evaluator
        beta = math.nan if step.pf is None else float(-ndtri(step.pf)) + 0.0
        trusted = None
        if stop == Stop.CONVERGED and step.pf is not None:
            trusted = step.interval or (step.pf, step.pf)
        latest = self.latest or StepResult(math.nan, math.nan, math.nan)
        with threadpool_limits(1, "blas"):  # its threads would only fight ours
            # The search for the formula is compiled, so it leaves the interpreter to the others.
            written = Promise(latest.formula, self._threads)
            points, sensitivities = latest.design_points(), latest.sensitivities()
            short, formula = latest.shortened(written), written.outcome
        result = Result(
            pf=step.pf,
            beta=beta if math.isfinite(beta) else None,
            interval=step.interval,
            calls=evaluator.calls,
            reused=evaluator.reused,
            failed_calls=evaluator.failed_calls,
            collapsed_calls=evaluator.collapsed_calls + latest.collapsed_calls,
            converged=stop == Stop.CONVERGED,
            status=stop.value,
            warnings=(*self._warnings(stop), *factor_warnings(self._inputs, points, step.interval)),
            formula=formula,
            **vars(short),
            design_points=points,
            partial_factors=partial_factors(self._inputs, points),
            history=tuple(self._history),
            method=self._options.name,
            seed=self._options.seed,
            max_calls=evaluator.budget,
            tolerance=self._options.tolerance,
            settings=self._options.further(),
            details=latest.details,
            verification=latest.verification,
            verdict=verdict_on(trusted, self._options.target_beta),
            **vars(sensitivities),
        )
        return carrying(
            result,
            Evidence(
                self._problem,
                result.formula,
                result.converged,
                latest.predict,
                latest.learnt,
                short.formulas,
            ),
        )

    def _warnings(self, stop: Stop) -> list[str]:
        evaluator = self.evaluator
        calls = evaluator.budget if stop == Stop.BUDGET else evaluator.calls
        warnings = [_ADVICE[stop].format(calls=calls)] if stop in _ADVICE else []
        warnings += self.latest.warnings if self.latest else ()
        warnings += [*self._notes, *evaluator.warnings()]
        for key in self._options.unused():
            warnings.append(f"{key} does not apply to {self._options.name}, and was left out.")
        if evaluator.failed_calls:
            counted = self._options.on_failure == "fail"
            effect = (
                "count as structural failures"
                if counted
                else "the interval allows for either outcome there"
            )
            warnings.append(
                f"{evaluator.failed_calls:,} of {evaluator.calls:,} runs gave no value, and "
                f"{effect}. The first: {evaluator.first_failure}"
            )
        if self._went_negative:
            warnings.append(
                f"{', '.join(self._went_negative)} went below zero in some runs. If that is not "
                "physical, use a lognormal distribution or truncate with lower = 0."
            )
        return warnings
