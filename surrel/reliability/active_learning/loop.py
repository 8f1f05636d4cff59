"""The learning loop: fit a surrogate, estimate Pf on it, and pay for the run that helps most."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import ThreadpoolController

from surrel._util.arrays import Floats
from surrel.reliability.active_learning.exploration import SURPRISE, contradictions
from surrel.reliability.active_learning.fitting import Fitter
from surrel.reliability.active_learning.initial_design import run_first
from surrel.reliability.active_learning.planner import (
    BY_DISAGREEMENT,
    ON_SURFACE,
    Leads,
    Planned,
    Planner,
    Purpose,
)
from surrel.reliability.active_learning.stopping import Review, StoppingRule
from surrel.reliability.active_learning.verification import verify
from surrel.reliability.core.task import StepResult, Stop, Task
from surrel.reliability.surrogate_pf.error_model import (
    ErrorModel,
    boundary_bound,
    residual_level,
    widened,
)
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.jumps import Jumps, find_jumps
from surrel.reliability.surrogate_pf.known_failures import known_failures
from surrel.reliability.surrogate_pf.sensitivity import explained
from surrel.reliability.surrogate_pf.training_runs import (
    Runs,
    modes_in_one_number,
    networks_members,
)

# A sample serves for this many runs, unless Pf moves by this share or a run is a surprise.
_SAMPLE_LIFE, _SMALL_CHANGE = 6, 0.2
# An analysis is hard if so many runs leave the interval this many times too wide. With more runs,
# the factor falls in proportion.
_HARD_RUNS, _HARD_FACTOR = 32, 3.0
_WHILE_CONTRADICTED = dict.fromkeys((Purpose.TYPICAL, Purpose.DISAGREEMENT), math.inf)
_ALL_COLLAPSED = (
    "The structure collapsed in every run, also near the median values. Check the model and the "
    "units."
)
_CODED = (
    "{:,} run(s) gave an absurd or a repeated negative g, which was taken as a collapse. To say so "
    "yourself, raise surrel.Collapse or set collapse_on."
)
_MANY_MODES = 5
_MANY_CHECKS = (
    "One number from the model behaves as the worst of about {} checks. It can hide minor ones, "
    "and the true Pf may then lie above the interval. Return the checks as an array, and take "
    "their min or max in the formula."
)
_UNEXPLAINED = (
    "{:,} run(s) collapsed where the responses show a wide margin. If a run just beside one stood, "
    "Pf takes it for a fault of the solver. Otherwise the interval allows for collapse around it. "
    "Find them with 'surrel journal', and check the solver's convergence there."
)


def analyse(task: Task) -> Iterator[StepResult]:
    return Loop(task).run()


class Loop:
    def __init__(self, task: Task) -> None:
        settings = task.loop.with_arrays() if task.has_arrays else task.loop
        spread = settings.spread_factor * task.options.kind.spread_share
        self._task, self._fitter, self._planner = task, Fitter(task), Planner(task, settings)
        self._runs = Runs(task)
        self._error_model = ErrorModel(replace(settings, spread_factor=spread))
        self._stopping = StoppingRule(task, self._runs, self._planner, self._error_model)
        self._seed = int(task.rng.integers(2**63))
        self._sample_age, self._was_surprised, self._has_jumps = 0, False, False
        self._measured: list[Floats] = []

    def run(self) -> Iterator[StepResult]:
        task, runs, blas, estimate = self._task, self._runs, ThreadpoolController(), None
        run_first(task, runs)
        if not len(runs) and len(runs.u):
            yield StepResult(1.0, 0.0, 1.0, Stop.FAILED_RUNS, warnings=(_ALL_COLLAPSED,))
        while len(runs):
            # Our matrices are small, and BLAS threads would only fight ours. The model keeps them.
            with blas.limit(limits=1, user_api="blas"):
                last, estimate = estimate, self._estimate(estimate)
                self._planner.note_refit(estimate, last or estimate)
                review = self._review(estimate)
                step = self._stopping.decide(review)
                batch = [] if step.stop else self._plan(review)
            step = replace(
                explained(step, task, estimate),
                learnt=partial(runs.learning, estimate.fitted),
                warnings=step.warnings + self._warnings(estimate),
                collapsed_calls=runs.coded,
            )
            if step.stop and task.options.verify:
                yield replace(step, stop=None)
                level = self._error_model.error_level(estimate.sensitivity)
                step = verify(task, estimate, runs, step, level)
            yield step
            if not batch:
                return
            self._learn_from(batch, estimate)

    def _warnings(self, estimate: SurrogateEstimate) -> tuple[str, ...]:
        counts = {_CODED: self._runs.coded, _UNEXPLAINED: len(self._runs.unexplained)}
        if (modes := modes_in_one_number(estimate.fitted)) >= _MANY_MODES:
            counts[_MANY_CHECKS] = modes
        return tuple(text.format(count) for text, count in counts.items() if count)

    def _estimate(self, last: SurrogateEstimate | None) -> SurrogateEstimate:
        """A new search for failure takes time, so it is skipped while the fit changes little."""
        task, fitted = self._task, self._fitter.fit(self._runs, last, self._is_hard())
        self._sample_age += task.batch
        must_search = self._stopping.settled_steps or not task.remaining or self._was_surprised
        if last and last.has_surface and self._sample_age < _SAMPLE_LIFE and not must_search:
            estimate = SurrogateEstimate(fitted, task.inputs, self._seed, last)
            if abs(estimate.pf / last.pf - 1.0) < _SMALL_CHANGE:
                return estimate
        self._sample_age = 0
        known = None
        if last and 0.0 < last.pf <= 0.5:
            known = known_failures(fitted, last, self._runs, task.rng)
        return SurrogateEstimate(fitted, task.inputs, self._seed, known_failures=known)

    def _is_hard(self) -> bool:
        if (count := len(self._runs.u)) < _HARD_RUNS or not self._stopping.half_widths:
            return False
        factor = max(_HARD_FACTOR * _HARD_RUNS / count, 1.0)
        return self._stopping.half_widths[-1] > factor * self._task.tolerance

    def _review(self, estimate: SurrogateEstimate) -> Review:
        runs, task, exploration = self._runs, self._task, self._planner.exploration
        contradicting = contradictions(estimate, runs)
        runs.set_aside(contradicting & ~runs.has_value)
        exploration.idle_variables = int(np.sum(estimate.idle & runs.in_model))
        far_point = exploration.next_point(estimate, runs, task.rng)
        jumps, parts = Jumps(), _WHILE_CONTRADICTED
        if estimate.has_surface and not contradicting[runs.has_value].any():
            if self._has_jumps or not self._sample_age:
                on_jumps = self._planner.purposes.count(Purpose.JUMP)
                jumps = find_jumps(estimate, runs, on_jumps, task.rng)
                self._has_jumps = jumps.point is not None
            parts = self._errors(estimate) | {
                Purpose.JUMP: jumps.half_width * task.loop.jump_factor
            }
        half_width = math.hypot(*parts.values())
        if not estimate.has_surface and (runs.g <= 0.0).all():
            half_width = far_point().hidden
        half_width = widened(half_width, task.tolerance)
        unknown = runs.failed().unknown(estimate, task.rng)
        gap = exploration.gap(estimate, runs, task.rng) if estimate.has_surface else None
        leads = Leads(far_point, gap, jumps, parts, self._has_chains(estimate))
        review = Review(estimate, unknown, leads, half_width)
        self._stopping.record(review)
        if self._stopping.settled_steps and estimate.has_surface:
            check = self._planner.open_check(estimate, runs)
            return replace(review, leads=replace(leads, check=check))
        return review

    def _errors(self, estimate: SurrogateEstimate) -> dict[Purpose, float]:
        """The parts of the half-width, by the kind of run that narrows each. It corrects Pf too."""
        runs = self._runs
        near, collapse = estimate.on_surface(runs.u), estimate.collapse_governs(runs.u)
        self._error_model.is_of_posterior_mean = self._fitter.learners.have_network
        self._error_model.check_modes(estimate, self._measured)
        residual = residual_level(estimate, runs.u, runs.g, near * ~collapse * runs.has_value)
        errors = self._error_model.errors(estimate, float(near @ ~collapse), residual)
        estimate.correction = self._error_model.correction(estimate, residual)
        boundary = 0.0 if runs.has_value.all() else boundary_bound(estimate, runs.u, runs.has_value)
        parts = {
            Purpose.TYPICAL: math.hypot(errors.mean, errors.noise),
            Purpose.DISAGREEMENT: errors.members,
            Purpose.BOUNDARY: math.hypot(errors.collapse, boundary),
        }
        # Large errors come from missed modes, and the network's chains show where those may lie.
        narrowing = Purpose.DISAGREEMENT if self._has_chains(estimate) else Purpose.TYPICAL
        return parts | {narrowing: math.hypot(parts[narrowing], errors.convexity)}

    def _has_chains(self, estimate: SurrogateEstimate) -> bool:
        """Whether the model gives one number, and the network has weight in its stack."""
        may_follow = self._fitter.learners.is_one_number and self._task.loop.follow_chains
        return may_follow and bool(networks_members(estimate.fitted))

    def _plan(self, review: Review) -> list[Planned]:
        stopping, size = self._stopping, min(self._task.batch, self._task.remaining)
        probes = review.unknown.probes if stopping.should_probe(review) else ()
        leads = replace(review.leads, probes=probes)
        explore = stopping.settled_steps > 0 and not stopping.has_explored(review)
        return self._planner.plan(review.estimate, self._runs, leads, explore, size)

    def _learn_from(self, batch: list[Planned], estimate: SurrogateEstimate) -> None:
        u = np.array([planned.point for planned in batch])
        predicted, g = estimate.g(u), self._runs.add(u, foreseen_by=estimate.fitted)
        collapsed, at_boundary = self._runs.latest_collapsed(len(u)), estimate.collapse_governs(u)
        # A collapse says only that g <= 0. At its boundary, a value says only that g > 0.
        known = np.where(collapsed, np.minimum(predicted, 0.0), g)
        known = np.where(at_boundary & (g > 0.0), np.maximum(predicted, 0.0), known)
        errors = (-estimate.distance_to(u, known)).tolist()
        self._was_surprised = any(abs(error) > SURPRISE for error in errors)
        for i, planned in enumerate(batch):
            self._planner.record(planned, g[i], predicted[i], errors[i], collapsed[i])
            if np.isfinite(g[i]):
                measured = planned.purpose in ON_SURFACE and not (collapsed[i] or at_boundary[i])
                self._measured += [planned.point] if measured else []
                by_disagreement = planned.purpose in BY_DISAGREEMENT
                self._error_model.record(
                    estimate,
                    errors[i] / planned.emphasis,
                    on_surface=measured,
                    by_disagreement=by_disagreement,
                )
