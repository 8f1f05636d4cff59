"""Whether the learning loop may stop, and the interval that each of its steps reports."""

import math
from collections import deque
from dataclasses import dataclass, replace

from surrel.reliability.active_learning.planner import Leads, Planner, Purpose
from surrel.reliability.core.task import VERDICT_MARGIN, StepResult, Stop, Task
from surrel.reliability.surrogate_pf.error_model import (
    LEAST_UNCERTAINTY,
    ErrorModel,
    interval,
    sampling_cov,
    stretched,
    unchecked,
)
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.failed_runs import Unknown
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.sampling.probability import Probability

_STEPS_WITHOUT_FAILURE = 10
# A stalled run ends early if, judged by its best of so many steps, the rest of the budget would
# still leave the interval this many times too wide.
_HOPELESS_STEPS, _HOPELESS_FACTOR = 20, 5.0


@dataclass(frozen=True, eq=False)
class Review:
    """All that is known after a fit."""

    estimate: SurrogateEstimate
    unknown: Unknown
    leads: Leads
    half_width: float  # of log Pf, from the surrogate alone

    def step_result(self, probability: Probability, upwards: float | None = None) -> StepResult:
        """`upwards` takes the place of the half-width at the upper end."""
        factor = self.estimate.correction
        probability = Probability(factor * probability.value, factor * probability.standard_error)
        low, high = interval(probability, self.half_width)
        high = interval(probability, upwards)[1] if upwards else high
        low, high = max(low - self.unknown.less, 0.0), min(high + self.unknown.more, 1.0)
        return StepResult(probability.value, low, high, sampling_error=probability.standard_error)


class StoppingRule:
    def __init__(self, task: Task, runs: Runs, planner: Planner, error_model: ErrorModel) -> None:
        self._task, self._runs, self._planner, self._error_model = task, runs, planner, error_model
        self.half_widths: deque[float] = deque(maxlen=_HOPELESS_STEPS)
        self.settled_steps = 0  # in a row, with an interval that is nearly narrow enough
        self._steps_without_failure = 0.0

    def record(self, review: Review) -> None:
        task, runs = self._task, self._runs
        self.half_widths.append(review.half_width)
        settled = self._is_narrow(review, task.loop.settled_factor)
        self.settled_steps = self.settled_steps + 1 if settled else 0
        self._steps_without_failure += task.batch**0.5
        # With fewer runs than variables, a fit underrates the slopes, and may see no failure.
        self._steps_without_failure *= not review.estimate.pf and len(runs.u) > runs.in_model.sum()

    def decide(self, review: Review) -> StepResult:
        if review.estimate.pf:
            return self._decide_with_failure(review)
        return self._decide_without_failure(review)

    def _suffices(self, step: StepResult) -> bool:
        return step.within(self._task.tolerance) or self._task.sure_verdict(step) is not None

    def _as_if_sampled(self, review: Review) -> StepResult:
        pf, cov = review.estimate.pf, sampling_cov(review.half_width, self._task.tolerance)
        return review.step_result(Probability(pf, cov * pf))

    def _would_converge(self, review: Review) -> bool:
        return review.estimate.pf > 0.0 and self._suffices(self._as_if_sampled(review))

    def _is_narrow(self, review: Review, factor: float = 1.0) -> bool:
        """Whether it would converge with no failed runs, and with a half-width so much smaller."""
        half_width = review.half_width / factor
        return self._would_converge(replace(review, unknown=Unknown(), half_width=half_width))

    def should_probe(self, review: Review) -> bool:
        """Whether only failed runs stand in the way, and another look at them may help.

        The edge of their region is a guess, so a few probes check it even if Pf could converge.
        """
        task, probes = self._task, self._planner.purposes.count(Purpose.PROBE)
        if not self._is_narrow(review) or probes >= task.loop.most_probes:
            return False
        unknown = review.unknown.less + review.unknown.more
        shows = unknown > LEAST_UNCERTAINTY * task.tolerance * review.estimate.pf
        return (shows and probes < task.loop.least_probes) or not self._would_converge(review)

    def has_explored(self, review: Review) -> bool:
        """A failure mode that was missed cannot overturn the verdict "fail"."""
        return self._task.sure_verdict(self._as_if_sampled(review)) == "fail" or self._has_looked(
            review
        )

    def _has_looked(self, review: Review) -> bool:
        task, leads = self._task, review.leads
        little_can_hide = (
            leads.exploration_point().hidden <= 0.5 * task.tolerance * review.estimate.pf
        )
        nothing_open = leads.gap is None and leads.check is None
        return self._planner.exploration.is_satisfied(little_can_hide) and nothing_open

    def _decide_with_failure(self, review: Review) -> StepResult:
        task, estimate = self._task, review.estimate
        settled = self.settled_steps >= task.loop.settled_steps and self._is_narrow(review)
        done = settled and self.has_explored(review) and not self.should_probe(review)
        spent, hopeless = not task.remaining, self._is_hopeless()
        checks = max(self.settled_steps - 1, 0)
        upwards = None if done else unchecked(review.half_width, len(self._runs.u), checks)
        if not (done or spent or hopeless):
            return review.step_result(estimate.rough, upwards)
        cov = sampling_cov(review.half_width, task.tolerance)
        probability = estimate.precise(cov, task.threads)
        step = review.step_result(probability, upwards)
        stop = Stop.BUDGET if spent else Stop.STALLED if hopeless else None
        if done and self._suffices(step):
            stop = Stop.CONVERGED
            if step.within(task.tolerance):
                step = stretched(step, task.tolerance)
            else:  # a verdict rests on few runs, which err low
                step = review.step_result(probability, VERDICT_MARGIN * review.half_width)
            if not self._has_looked(review):
                hidden = review.leads.exploration_point().hidden
                step = replace(step, high=min(step.high + hidden, 1.0))
        elif done and not self._would_converge(review):
            stop = Stop.FAILED_RUNS
        elif (
            done and probability.standard_error > max(0.4 * task.tolerance, cov) * probability.value
        ):
            stop = Stop.ROUGH
        stalled = stop in (Stop.BUDGET, Stop.STALLED) and not self.settled_steps
        if task.options.kind.advice and stalled and self._error_model.has_stalled(hopeless):
            step = replace(step, warnings=(task.options.kind.advice,))
        return replace(step, stop=stop)

    def _is_hopeless(self) -> bool:
        if not (self._task.options.kind.advice and self._error_model.has_stalled(for_long=True)):
            return False
        # With errors that no longer fall, only averaging over more runs narrows the interval.
        steps = len(self._planner.purposes)
        shrink = math.sqrt(steps / (steps + self._task.remaining))
        return shrink * min(self.half_widths) > _HOPELESS_FACTOR * self._task.tolerance

    def _decide_without_failure(self, review: Review) -> StepResult:
        spent = not self._task.remaining
        if (self._runs.g <= 0.0).any():
            return StepResult(0.0, 0.0, 1.0, Stop.BUDGET if spent else None)
        bound = min(review.leads.exploration_point().hidden + review.unknown.more, 1.0)
        given_up = spent or self._steps_without_failure > _STEPS_WITHOUT_FAILURE
        return StepResult(0.0, 0.0, bound, Stop.NO_FAILURE if given_up else None)
