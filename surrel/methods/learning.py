"""The learning loop: fit a surrogate, estimate Pf on it, and buy the run that helps most."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

from threadpoolctl import ThreadpoolController

from surrel._arrays import Floats
from surrel.methods.acquisition import LearningFunction
from surrel.methods.belief import Belief
from surrel.methods.drivers import explained
from surrel.methods.failed_runs import Unknown
from surrel.methods.fitting import Fitter
from surrel.methods.jumps import Jumps, find_jumps
from surrel.methods.runs import Runs
from surrel.methods.scouting import Scout, Scouting, contradictions, scout, weakest_point
from surrel.methods.task import Finding, Stop, Task
from surrel.methods.trust import Trust, interval
from surrel.methods.verification import verify
from surrel.sampling.design import wide_latin_hypercube
from surrel.sampling.probability import Probability
from surrel.surrogates.protocol import Surrogate

_LEAST_DESIGN, _DESIGN_BEYOND_DIMENSION = 12, 5
_SCOUT_EVERY = 7
_SETTLED_STEPS = 2
_MOST_PROBES = 10
_STEPS_WITHOUT_FAILURE = 10
# The final estimate's coefficient of variation, as a share of the tolerance.
_SAMPLING_SHARE = 0.04
# A few runs never prove a formula exact, so this share of the tolerance stays in the interval.
_LEAST_DOUBT = 0.1
# A stalled run ends early if, judged by its best of so many steps, the rest of the budget would
# still leave the interval this many times too wide.
_HOPELESS_STEPS, _HOPELESS_FACTOR = 20, 3.0


class _Purpose(Enum):
    TYPICAL = auto()
    DISPUTED = auto()
    SCOUT = auto()
    HOLE = auto()
    JUMP = auto()
    PROBE = auto()  # of a region where runs fail


_ON_SURFACE = _Purpose.TYPICAL, _Purpose.DISPUTED


@dataclass(frozen=True, eq=False)
class _Review:
    """All that is known after a fit."""

    belief: Belief
    unknown: Unknown
    scout: Scout
    hole: Floats | None
    jumps: Jumps
    half_width: float  # of log Pf, from the surrogate alone

    def finding(self, estimate: Probability) -> Finding:
        low, high = interval(estimate, self.half_width)
        low, high = max(low - self.unknown.less, 0.0), min(high + self.unknown.more, 1.0)
        return Finding(estimate.value, low, high, sampling_error=estimate.standard_error)


class Loop:
    """`remedy` is the advice for a surrogate that can stall, since its form is limited."""

    def __init__(
        self,
        task: Task,
        make: Callable[[], Surrogate],
        choose: LearningFunction,
        remedy: str | None,
    ) -> None:
        d = task.inputs.dimension
        self._task, self._choose_on_surface, self._remedy = task, choose, remedy
        self._half_widths: deque[float] = deque(maxlen=_HOPELESS_STEPS)
        self._runs, self._trust, self._scouting = Runs(task), Trust(), Scouting(d)
        self._seed = int(task.rng.integers(2**63))
        self._design_size = max(_LEAST_DESIGN, d + _DESIGN_BEYOND_DIMENSION)
        self._fitter = Fitter(task, make, self._design_size)
        self._purposes: list[_Purpose] = []
        self._settled_steps = self._steps_without_failure = 0

    def run(self) -> Iterator[Finding]:
        self._run_design()
        task, blas, belief = self._task, ThreadpoolController(), None
        while len(self._runs):
            # Our matrices are small, and BLAS threads would only fight ours. The model keeps them.
            with blas.limit(limits=1, user_api="blas"):
                belief = Belief(self._fitter.fit(self._runs, belief), task.inputs, self._seed)
                review = self._review(belief)
                finding = self._judge(review) if belief.pf else self._judge_no_failure(review)
                choice = None if finding.stop else self._choose(review)
            finding = explained(finding, task, belief)
            if finding.stop and task.options.verify:
                yield replace(finding, stop=None)
                finding = verify(task, belief, self._runs, finding, self._trust.error_level())
            yield finding
            if choice is None:
                return
            self._learn_from(*choice, belief)

    @property
    def _remaining(self) -> int:
        return self._task.evaluator.remaining - self._task.options.verify - self._task.reserved

    def _run_design(self) -> None:
        """Failed runs are replaced by points nearer the medians, where models tend to work."""
        inputs, evaluator, shrink = self._task.inputs, self._task.evaluator, 1.0
        while missing := min(self._design_size - len(self._runs), self._remaining):
            design = wide_latin_hypercube(self._design_size, inputs.dimension, self._task.rng)
            for u in inputs.kept_positive(shrink * design)[:missing]:
                # Close in fast while nothing has worked, before the evaluator gives the model up.
                self._runs.add(u if len(self._runs) else u * 0.5**evaluator.calls)
            shrink = max(0.7 * shrink, 0.2)

    def _review(self, belief: Belief) -> _Review:
        runs, task = self._runs, self._task
        next_scout = scout(belief, runs, task.inputs, task.rng, self._scouting.boldness)
        jumps = Jumps()
        if not belief.has_surface:
            half_width = next_scout.hidden if (runs.g <= 0.0).all() else math.inf
        elif contradictions(belief, runs).any():
            half_width = math.inf
        else:
            jumps = find_jumps(belief, runs, self._purposes.count(_Purpose.JUMP), task.rng)
            half_width = self._trust.half_width(belief, float(belief.on_surface(runs.u).sum()))
            half_width = math.hypot(half_width, jumps.half_width)
        half_width = max(half_width, _LEAST_DOUBT * task.tolerance)
        self._half_widths.append(half_width)
        unknown = runs.failed().unknown(belief, task.rng)
        hole = self._scouting.hole(belief, runs, task.rng) if belief.has_surface else None
        review = _Review(belief, unknown, next_scout, hole, jumps, half_width)
        settled = self._would_converge(replace(review, unknown=Unknown()))
        self._settled_steps = self._settled_steps + 1 if settled else 0
        self._steps_without_failure = 0 if belief.pf else self._steps_without_failure + 1
        return review

    def _would_converge(self, review: _Review) -> bool:
        pf, tolerance = review.belief.pf, self._task.tolerance
        return review.finding(Probability(pf, _SAMPLING_SHARE * tolerance * pf)).within(tolerance)

    def _should_probe(self, review: _Review) -> bool:
        """Whether only failed runs stand in the way, and another look at them may help."""
        allowed = self._settled_steps and self._purposes.count(_Purpose.PROBE) < _MOST_PROBES
        return bool(allowed) and not self._would_converge(review)

    def _judge(self, review: _Review) -> Finding:
        belief, tolerance = review.belief, self._task.tolerance
        done = (
            self._settled_steps >= _SETTLED_STEPS
            and self._scouting.is_satisfied(review.scout.hidden <= 0.5 * tolerance * belief.pf)
            and review.hole is None
            and not self._should_probe(review)
        )
        spent, hopeless = not self._remaining, self._is_hopeless()
        if not (done or spent or hopeless):
            return review.finding(belief.rough)
        width = max(tolerance, min(review.half_width, 1.0))
        estimate = belief.precise(_SAMPLING_SHARE * width, self._task.threads)
        finding = review.finding(estimate)
        stop = Stop.BUDGET if spent else Stop.STALLED if hopeless else None
        if done and finding.within(tolerance):
            stop = Stop.CONVERGED
        elif done and not self._would_converge(review):
            stop = Stop.FAILED_RUNS
        elif done and estimate.standard_error >= 0.4 * tolerance * estimate.value:
            stop = Stop.ROUGH
        stalled = stop in (Stop.BUDGET, Stop.STALLED) and not finding.within(tolerance)
        if self._remedy and stalled and self._trust.has_stalled(for_long=hopeless):
            finding = replace(finding, warnings=(self._remedy,))
        return replace(finding, stop=stop)

    def _is_hopeless(self) -> bool:
        if not (self._remedy and self._trust.has_stalled(for_long=True)):
            return False
        # With errors that no longer fall, only averaging over more runs narrows the interval.
        shrink = math.sqrt(len(self._purposes) / (len(self._purposes) + self._remaining))
        return shrink * min(self._half_widths) > _HOPELESS_FACTOR * self._task.tolerance

    def _judge_no_failure(self, review: _Review) -> Finding:
        spent = not self._remaining
        if (self._runs.g <= 0.0).any():
            return Finding(0.0, 0.0, 1.0, Stop.BUDGET if spent else None)
        bound = min(review.scout.hidden + review.unknown.more, 1.0)
        given_up = spent or self._steps_without_failure > _STEPS_WITHOUT_FAILURE
        return Finding(0.0, 0.0, bound, Stop.NO_FAILURE if given_up else None)

    def _choose(self, review: _Review) -> tuple[Floats, _Purpose]:
        belief, runs, step = review.belief, self._runs, len(self._purposes) + 1
        if self._scouting.follow_up is not None:
            return self._scouting.follow_up, _Purpose.SCOUT
        if belief.pf == 0.0 and step % 2:
            return weakest_point(belief, runs, self._task.inputs, review.scout), _Purpose.SCOUT
        if review.unknown.probe is not None and self._should_probe(review):
            return review.unknown.probe, _Purpose.PROBE
        time_to_scout = self._settled_steps or step % _SCOUT_EVERY == 0
        if not belief.has_surface or (time_to_scout and self._scouting.wants_more):
            return review.scout.point, _Purpose.SCOUT
        if time_to_scout and review.hole is not None:
            return review.hole, _Purpose.HOLE
        jumps = review.jumps
        if jumps.point is not None and jumps.half_width > 0.5 * self._task.tolerance and step % 2:
            return jumps.point, _Purpose.JUMP
        count = sum(purpose in _ON_SURFACE for purpose in self._purposes)
        point, disputed = self._choose_on_surface(belief, runs, self._task.rng, count)
        return point, _Purpose.DISPUTED if disputed else _Purpose.TYPICAL

    def _learn_from(self, point: Floats, purpose: _Purpose, belief: Belief) -> None:
        predicted = belief.local(point[None])
        g = float(self._runs.g[-1]) if self._runs.add(point) else math.nan
        error = float((g - predicted.g[0]) / predicted.slope[0])
        self._purposes.append(purpose)
        self._scouting.note(error)
        if purpose in (_Purpose.SCOUT, _Purpose.HOLE):
            self._scouting.record(point, g, float(predicted.g[0]), error, purpose is _Purpose.HOLE)
        if math.isfinite(g):
            on_surface, disputed = purpose in _ON_SURFACE, purpose is _Purpose.DISPUTED
            self._trust.record(belief, error, on_surface=on_surface, disputed=disputed)
