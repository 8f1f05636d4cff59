"""The learning loop: fit a surrogate, estimate Pf on it, and buy the run that helps most."""

import math
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri
from threadpoolctl import ThreadpoolController

from surrel._arrays import Bools, Floats
from surrel.evaluation.evaluator import BudgetSpent
from surrel.methods import acquisition
from surrel.methods.belief import Belief
from surrel.methods.failed_runs import Unknown
from surrel.methods.runs import Runs
from surrel.methods.task import Z_95, Finding, Stop, Task
from surrel.methods.trust import Trust
from surrel.sampling.design import wide_latin_hypercube
from surrel.sampling.probability import Probability
from surrel.surrogates.committee import Committee
from surrel.surrogates.protocol import Surrogate

_LEAST_DESIGN, _DESIGN_BEYOND_DIMENSION = 12, 5
# Until there is an estimate, runs are weighted as if Pf were this.
_FIRST_GUESS = 1e-3
# A run whose |g| is this share of the first design's median |g| has half the weight.
_WEIGHT_SCALE = 0.3
_DISPUTED_EVERY, _SCOUT_EVERY = 4, 7
_MOST_QUIET_SCOUTS = 8
# A run that fails this many standard deviations inside the believed safe side is a surprise.
_SURPRISE = 0.5
_STEP_INWARD = 0.75
_MOST_PROBES = 10
_STEPS_WITHOUT_FAILURE = 10
# The final sampling error, as a share of the tolerance.
_SAMPLING_SHARE = 0.04


class _Purpose(Enum):
    TYPICAL = auto()
    DISPUTED = auto()
    SCOUT = auto()
    PROBE = auto()


def analyse(task: Task) -> Iterator[Finding]:
    return Loop(task, Committee(task.inputs, task.rng, task.threads)).run()


class Loop:
    def __init__(self, task: Task, surrogate: Surrogate) -> None:
        self._task, self._surrogate = task, surrogate
        self._runs, self._trust = Runs(task), Trust()
        self._seed = int(task.rng.integers(2**63))
        self._design_size = max(_LEAST_DESIGN, task.inputs.dimension + _DESIGN_BEYOND_DIMENSION)
        self._steps = self._surface_runs = self._settled_steps = self._steps_without_failure = 0
        self._quiet_scouts = self._probes = 0
        self._surprise: Floats | None = None

    def run(self) -> Iterator[Finding]:
        self._run_design()
        blas, belief = ThreadpoolController(), None
        while True:
            # Our matrices are small, and BLAS threads would only fight ours. The model keeps them.
            with blas.limit(limits=1, user_api="blas"):
                belief = self._fit(belief)
                unknown = self._runs.failed().unknown(belief, self._task.rng)
                scout = acquisition.scout(belief, self._runs, self._task.inputs, self._task.rng)
                finding = self._judge(belief, unknown, scout.hidden)
                if not finding.stop:
                    point, purpose = self._choose(belief, unknown, scout)
            yield finding
            if finding.stop:
                return
            self._learn_from(point, purpose, belief)

    def _run_design(self) -> None:
        """Failed runs are replaced by points nearer the mean, where a model is likelier to work."""
        inputs, shrink = self._task.inputs, 1.0
        while len(self._runs.g) < self._design_size and self._task.evaluator.remaining:
            design = shrink * wide_latin_hypercube(
                self._design_size, inputs.dimension, self._task.rng
            )
            for u in inputs.kept_positive(design)[
                : min(self._design_size - len(self._runs.g), self._task.evaluator.remaining)
            ]:
                # Before a model is given up, it is tried at the medians.
                hopeless = self._task.evaluator.failed_calls == self._task.evaluator.calls == 4
                self._runs.add(0.0 * u if hopeless else u)
            shrink = max(0.7 * shrink, 0.2)
        if not len(self._runs.g):
            raise BudgetSpent

    def _fit(self, last: Belief | None) -> Belief:
        """Runs count most where they are near the limit state and not improbably far out."""
        u, g, d = self._runs.u, self._runs.g, self._task.inputs.dimension
        pf = last.pf if last and last.has_surface else _FIRST_GUESS
        beta = last.beta if last and last.has_surface else 3.0
        scale = _WEIGHT_SCALE * np.median(np.abs(g[: self._design_size])) or np.abs(g).max() or 1.0
        beyond = np.maximum(np.linalg.norm(u, axis=1) - math.sqrt(d + beta**2) - 0.5, 0.0)
        weight = 1.0 / (
            np.hypot(1.0, np.minimum(np.abs(g) / scale, 1e100)) ** 2 * (1.0 + beyond**2)
        )
        if last:
            weight[self._contradictions(last)] **= 0.5
        fitted = self._surrogate.fit(self._runs.observations(weight, pf))
        return Belief(fitted, self._task.inputs, self._seed)

    def _contradictions(self, belief: Belief) -> Bools:
        """The failed structures that the surrogate calls clearly safe."""
        return (self._runs.g <= 0.0) & (belief.local(self._runs.u).distance > _SURPRISE)

    def _judge(self, belief: Belief, unknown: Unknown, hidden: float) -> Finding:
        task, spent = self._task, not self._task.evaluator.remaining
        searched = self._surprise is None and (
            self._quiet_scouts >= min(task.inputs.dimension + 2, _MOST_QUIET_SCOUTS)
            or (self._quiet_scouts > 0 and hidden <= 0.5 * task.tolerance * belief.pf)
        )
        if belief.pf == 0.0:
            return self._without_failure(belief, max(hidden, unknown.more), spent)
        self._steps_without_failure = 0
        half_width = self._half_width(belief, hidden)
        settled = math.sinh(min(half_width, 9.0)) <= 0.98 * task.tolerance
        self._settled_steps = self._settled_steps + 1 if settled else 0
        finding = _finding(belief, belief.rough, half_width, unknown)
        done = self._settled_steps >= 2 and searched
        done = done and not self._worth_probing(belief, half_width, unknown)
        if not (done or spent):
            return finding
        estimate = belief.precise(_SAMPLING_SHARE * task.tolerance, task.threads)
        finding = _finding(belief, estimate, half_width, unknown)
        if done and finding.within(task.tolerance):
            return replace(finding, stop=Stop.CONVERGED)
        if done and not _finding(belief, estimate, 0.0, unknown).within(0.8 * task.tolerance):
            return replace(
                finding, stop=Stop.FAILED_RUNS if unknown.probe is not None else Stop.ROUGH
            )
        return replace(finding, stop=Stop.BUDGET if spent else None)

    def _half_width(self, belief: Belief, hidden: float) -> float:
        if self._contradictions(belief).any():
            return math.inf
        if not belief.has_surface:
            return hidden if (self._runs.g <= 0.0).all() else math.inf
        return self._trust.half_width(belief, float(belief.on_surface(self._runs.u).sum()))

    def _without_failure(self, belief: Belief, bound: float, spent: bool) -> Finding:
        self._steps_without_failure += 1
        self._settled_steps = 0
        if (self._runs.g <= 0.0).any():
            return Finding(0.0, 0.0, 1.0, Stop.BUDGET if spent else None, belief.formula)
        given_up = spent or self._steps_without_failure > _STEPS_WITHOUT_FAILURE
        return Finding(
            0.0, 0.0, min(bound, 1.0), Stop.NO_FAILURE if given_up else None, belief.formula
        )

    def _worth_probing(self, belief: Belief, half_width: float, unknown: Unknown) -> bool:
        exact = Probability(belief.pf, _SAMPLING_SHARE * self._task.tolerance * belief.pf)
        too_wide = not _finding(belief, exact, half_width, unknown).within(self._task.tolerance)
        return too_wide and unknown.probe is not None and self._probes < _MOST_PROBES

    def _choose(
        self, belief: Belief, unknown: Unknown, scout: acquisition.Scout
    ) -> tuple[Floats, _Purpose]:
        self._steps += 1
        runs, rng = self._runs, self._task.rng
        if self._surprise is not None:
            return _STEP_INWARD * self._surprise, _Purpose.SCOUT
        if not belief.has_surface:
            if belief.pf == 0.0 and self._steps % 2:
                return acquisition.weakest_point(
                    belief, runs, self._task.inputs, scout
                ), _Purpose.SCOUT
            return scout.point, _Purpose.SCOUT
        if self._settled_steps and unknown.probe is not None and self._steps % 2:
            if self._worth_probing(belief, self._half_width(belief, scout.hidden), unknown):
                return unknown.probe, _Purpose.PROBE
        wanted = min(self._task.inputs.dimension + 2, _MOST_QUIET_SCOUTS)
        if self._quiet_scouts < wanted and (self._settled_steps or self._steps % _SCOUT_EVERY == 0):
            return scout.point, _Purpose.SCOUT
        self._surface_runs += 1
        if self._surface_runs % _DISPUTED_EVERY == 2:
            return acquisition.disputed_point(belief, runs, rng), _Purpose.DISPUTED
        return acquisition.typical_point(belief, runs, rng), _Purpose.TYPICAL

    def _learn_from(self, point: Floats, purpose: _Purpose, belief: Belief) -> None:
        predicted, g = belief.local(point[None]), self._runs.add(point)
        self._probes += purpose is _Purpose.PROBE
        self._surprise = None
        if math.isnan(g):
            return
        error = float((g - predicted.g[0]) / predicted.slope[0])
        on_surface = purpose in (_Purpose.TYPICAL, _Purpose.DISPUTED)
        self._trust.record(
            belief, error, on_surface=on_surface, disputed=purpose is _Purpose.DISPUTED
        )
        far_weaker = predicted.g[0] > 0.0 and g < 0.3 * predicted.g[0] and error < -_SURPRISE
        if far_weaker and not on_surface:
            # It may be a new failure mode. If it failed, look next for where that begins.
            self._quiet_scouts, self._surprise = 0, point if g <= 0.0 else None
        elif purpose is _Purpose.SCOUT:
            self._quiet_scouts += 1


def _finding(belief: Belief, estimate: Probability, half_width: float, unknown: Unknown) -> Finding:
    """The relative half-width is applied to beta, so that the interval stays between 0 and 1."""
    pf = estimate.value
    relative = math.hypot(half_width, Z_95 * estimate.standard_error / pf) if pf else math.inf
    if pf > 0.5 or math.isinf(relative):
        low, high = pf * math.exp(-relative), min(pf * math.exp(min(relative, 9.0)), 1.0)
        high = 1.0 if math.isinf(relative) else high
    else:
        beta = -ndtri(pf)
        hazard = math.exp(-0.5 * beta**2 - log_ndtr(-beta)) / math.sqrt(2.0 * math.pi)
        low, high = ndtr(-beta - relative / hazard), ndtr(-beta + relative / hazard)
    return Finding(
        pf, max(low - unknown.less, 0.0), min(high + unknown.more, 1.0), None, belief.formula
    )
