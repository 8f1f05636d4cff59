"""What each next run of the learning loop is for, and where it goes."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Floats
from surrel.reliability.active_learning import learning_functions
from surrel.reliability.active_learning.checks import (
    collapse_point,
    deep_point,
    short_of_collapse,
)
from surrel.reliability.active_learning.exploration import (
    EXACT,
    Exploration,
    ExplorationPoint,
    weakest_point,
)
from surrel.reliability.active_learning.learning_functions import (
    boundary_point,
    point_of_disagreement,
)
from surrel.reliability.active_learning.minor_modes import (
    minor_mode_point,
    point_on_named_mode,
    unloaded_point,
)
from surrel.reliability.active_learning.modes import GOOD, TouchedModes
from surrel.reliability.active_learning.neighbours import neighbour_point
from surrel.reliability.active_learning.unseen_modes import UnseenMode
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.core.task import Task
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.jumps import Jumps, find_jumps
from surrel.reliability.surrogate_pf.training_runs import Runs


class Purpose(Enum):
    TYPICAL = auto()
    DISAGREEMENT = auto()
    EXPLORATION = auto()
    GAP = auto()
    JUMP = auto()
    BOUNDARY = auto()  # of collapse
    MODE = auto()
    MINOR_MODE = auto()  # one that few runs have reached
    UNSEEN_MODE = auto()  # one that has governed a run, but failed none
    UNLOADED = auto()  # a named mode, without its main load
    WIDE = auto()
    NEIGHBOUR = auto()  # a mode that may share the known ones' loads
    DEEP = auto()
    COLLAPSE = auto()
    LAST_DISAGREEMENT = auto()
    PROBE = auto()  # of a region where runs fail


BY_DISAGREEMENT = Purpose.DISAGREEMENT, Purpose.LAST_DISAGREEMENT
ON_SURFACE = Purpose.TYPICAL, *BY_DISAGREEMENT
_FAR_ALONG = Purpose.WIDE, Purpose.NEIGHBOUR
_SCOUTS = Purpose.EXPLORATION, Purpose.NEIGHBOUR
_RUNS_BEFORE_WIDE, _WIDE_PER_VARIABLE, _RUNS_BEFORE_MINOR = 4, 1.5, 8
_FEW_ON_SURFACE = 16
# A neighbour run takes the place of one wide run in so many. It must rule out this share of Pf.
_WIDE_PER_NEIGHBOUR, _WORTH_A_NEIGHBOUR = 3, 0.018
# Typical runs narrow the members' term too, so only this share of it calls for other runs.
_SHARE_OF_TERM = {Purpose.DISAGREEMENT: 0.45}


class Planned(NamedTuple):
    point: Floats
    purpose: Purpose
    emphasis: float = 1.0  # its chance, over that in a fair sample of the limit state


@dataclass(frozen=True, eq=False)
class Leads:
    """The places, away from the smooth limit state, that a run could go to."""

    exploration_point: Callable[[], ExplorationPoint]
    gap: Floats | None
    jumps: Jumps
    errors: Mapping[Purpose, float]  # the part of the interval that each kind of run narrows
    has_chains: bool = False  # of the network for one number, among the members
    check: Planned | None = None  # a run that must be made before stopping
    probes: tuple[Floats, ...] = ()


class Planner:
    def __init__(self, task: Task, settings: LoopSettings) -> None:
        self._task = task
        self._choose_on_surface = getattr(learning_functions, task.options.kind.learning_function)
        self._settings = settings
        room = _WIDE_PER_VARIABLE * (task.inputs.dimension - 2)
        self._most_wide = min(settings.most_wide_runs, room)
        self._wide_for_idle = min(settings.wide_runs_for_idle, room)
        self._most_neighbours = settings.most_neighbour_runs * (room > 0)  # scouts cover a plane
        self.exploration = Exploration(task.inputs.dimension, settings)
        self.purposes: list[Purpose] = []
        self._modes, self._last_error, self._early_neighbours = TouchedModes(), 1.0, 0
        self._unseen = UnseenMode()
        self._owed = {Purpose[name]: 0.0 for name in settings.runs_by_error}
        self._passed: Counter[Purpose] = Counter()  # in a row

    def open_check(
        self, estimate: SurrogateEstimate, runs: Runs, batch: Sequence[Planned] = ()
    ) -> Planned | None:
        """The next test of a place that the runs on the limit state say little about."""
        settings, pending = self._settings, Counter(planned.purpose for planned in batch)
        made, passed = pending + Counter(self.purposes), pending + self._passed
        inexact, most = not self.exploration.all_exact, settings.most_checks
        # A few typical runs can all miss what an idle variable does on the limit state.
        few = sum(made[purpose] for purpose in ON_SURFACE) < _FEW_ON_SURFACE
        wide = self._wide_for_idle * (few and self.exploration.idle_variables > 0)
        # One number can hide a mode that has governed runs, which then seem to rule it out.
        first = made[Purpose.NEIGHBOUR] == self._early_neighbours and not self._task.has_arrays
        beside = partial(neighbour_point, least_gain=0.0 if first else _WORTH_A_NEIGHBOUR)
        for purpose, choose, wanted, limit in (
            (Purpose.NEIGHBOUR, beside, math.inf, self._most_neighbours),
            (Purpose.WIDE, learning_functions.wide_point, math.inf, wide),
            (Purpose.MODE, self._modes.unconfirmed, math.inf, settings.most_mode_runs),
            (Purpose.MINOR_MODE, self._on_minor_mode, math.inf, settings.most_minor_runs),
            (Purpose.UNSEEN_MODE, self._unseen.next_point, math.inf, settings.most_unseen_runs),
            (Purpose.UNLOADED, unloaded_point, math.inf, settings.most_unloaded_runs),
            (Purpose.DEEP, deep_point, inexact * settings.deep_runs, most),
            (Purpose.COLLAPSE, collapse_point, settings.collapse_runs - 1, most),
            (Purpose.COLLAPSE, short_of_collapse, settings.collapse_runs, most),
            (
                Purpose.LAST_DISAGREEMENT,
                point_of_disagreement,
                inexact * settings.last_disagreements,
                most,
            ),
        ):
            due = estimate.pf <= 0.5 and passed[purpose] < wanted and made[purpose] < limit
            if due and (point := choose(estimate, runs, self._task.rng)) is not None:
                return Planned(point, purpose)
        return None

    def note_refit(self, estimate: SurrogateEstimate, last: SurrogateEstimate) -> None:
        """The runs that tested the last fit say nothing about what this one has changed."""
        if self._passed[Purpose.LAST_DISAGREEMENT]:
            change = estimate.pf - estimate.pf_of(last.fitted)
            if abs(change) > self._task.tolerance * estimate.pf:
                self._passed[Purpose.LAST_DISAGREEMENT] = 0

    def plan(
        self, estimate: SurrogateEstimate, runs: Runs, leads: Leads, explore_now: bool, size: int
    ) -> list[Planned]:
        """Each point is chosen as if the ones before it had come out as predicted.

        Every rule keeps away from known runs, so that spreads the batch.
        """
        task, exploration, batch = self._task, copy.copy(self.exploration), list[Planned]()
        self.exploration.follow_up = None
        while True:
            purposes = self.purposes + [planned.purpose for planned in batch]
            chosen = self._next(estimate, runs, leads, exploration, purposes, explore_now)
            point, purpose = runs.untried(chosen.point), chosen.purpose
            batch.append(chosen._replace(point=point))
            if len(batch) == size:
                return batch
            runs = runs.with_pending(point, float(estimate.g(point[None])[0]))
            exploration.expect(purpose in _SCOUTS, purpose is Purpose.GAP)
            on_jumps = purposes.count(Purpose.JUMP) + (purpose is Purpose.JUMP)
            leads = Leads(
                exploration.next_point(estimate, runs, task.rng)
                if purpose is Purpose.EXPLORATION
                else leads.exploration_point,
                exploration.gap(estimate, runs, task.rng) if leads.gap is not None else None,
                find_jumps(estimate, runs, on_jumps, task.rng)
                if purpose is Purpose.JUMP
                else leads.jumps,
                leads.errors,
                leads.has_chains,
                self.open_check(estimate, runs, batch) if leads.check else None,
                leads.probes[purpose is Purpose.PROBE :],
            )

    def _next(
        self,
        estimate: SurrogateEstimate,
        runs: Runs,
        leads: Leads,
        exploration: Exploration,
        purposes: list[Purpose],
        explore_now: bool,
    ) -> Planned:
        task, step = self._task, len(purposes) + 1
        if exploration.follow_up is not None:
            return Planned(exploration.follow_up, Purpose.EXPLORATION)
        if estimate.pf == 0.0 and step % 2:
            return Planned(
                weakest_point(estimate, runs, leads.exploration_point()), Purpose.EXPLORATION
            )
        if leads.probes:
            return Planned(leads.probes[0], Purpose.PROBE)
        if leads.check:
            return leads.check
        time_to_explore = explore_now or step % task.loop.explore_every == 0
        if not estimate.has_surface or (time_to_explore and exploration.wants_more):
            far = self.exploration.aimed(estimate, runs, task.rng, abs(self._last_error) < EXACT)
            if far is None and task.has_arrays:  # such a study has no wide runs
                far = self._neighbour(estimate, runs)
            return Planned(
                leads.exploration_point().point if far is None else far, Purpose.EXPLORATION
            )
        if time_to_explore and leads.gap is not None:
            return Planned(leads.gap, Purpose.GAP)
        if self._is_time_to_go_wide(purposes):
            return self._wide(estimate, runs, sum(map(purposes.count, _FAR_ALONG)))
        count = sum(purpose in ON_SURFACE for purpose in purposes)
        due = count >= _RUNS_BEFORE_MINOR and self._is_time_for_minor_mode(estimate, purposes)
        # The chains show where a hidden mode may lie better than the consensus's normals do.
        choose = point_on_named_mode if leads.has_chains else self._on_minor_mode
        if due and (minor := choose(estimate, runs, task.rng, is_last=False)) is not None:
            return Planned(minor, Purpose.MINOR_MODE)
        return self._on_limit_state(estimate, runs, leads)

    def _wide(self, estimate: SurrogateEstimate, runs: Runs, made: int) -> Planned:
        turn = (made + 1) % _WIDE_PER_NEIGHBOUR == 0
        if turn and (point := self._neighbour(estimate, runs)) is not None:
            self._early_neighbours += 1
            return Planned(point, Purpose.NEIGHBOUR)
        return Planned(learning_functions.wide_point(estimate, runs, self._task.rng), Purpose.WIDE)

    def _neighbour(self, estimate: SurrogateEstimate, runs: Runs) -> Floats | None:
        due = self._most_neighbours and 0.0 < estimate.pf <= 0.5
        return neighbour_point(estimate, runs, self._task.rng, _WORTH_A_NEIGHBOUR) if due else None

    def _on_limit_state(self, estimate: SurrogateEstimate, runs: Runs, leads: Leads) -> Planned:
        """Each source of error gets runs by its share of the interval's variance."""
        terms = {kind: size * _SHARE_OF_TERM.get(kind, 1.0) for kind, size in leads.errors.items()}
        if leads.has_chains:  # only typical runs follow the limit state where no chain foresees it
            pair = [terms.get(kind, 0.0) for kind in (Purpose.TYPICAL, Purpose.DISAGREEMENT)]
            terms[Purpose.TYPICAL] = max(pair)
        squares = np.fmin([terms.get(kind, 0.0) for kind in self._owed], 1e9) ** 2
        for purpose, square in zip(self._owed, squares.tolist(), strict=True):
            self._owed[purpose] += square / (squares.sum() + 1e-300)
        purpose, rng = max(self._owed, key=self._owed.__getitem__), self._task.rng
        self._owed[purpose] -= sum(self._owed.values())
        if purpose is Purpose.JUMP and leads.jumps.point is not None:
            return Planned(leads.jumps.point, purpose)
        if purpose is Purpose.BOUNDARY and (u := boundary_point(estimate, runs)) is not None:
            return Planned(u, purpose)
        if purpose is Purpose.DISAGREEMENT and leads.has_chains:
            choice = learning_functions.failing_in_members(estimate, runs, rng)
        else:
            choice = self._choose_on_surface(estimate, runs, rng, purpose is Purpose.DISAGREEMENT)
        purpose = Purpose.DISAGREEMENT if choice.by_disagreement else Purpose.TYPICAL
        return Planned(choice.point, purpose, choice.emphasis)

    def _on_minor_mode(
        self,
        estimate: SurrogateEstimate,
        runs: Runs,
        rng: np.random.Generator,
        is_last: bool = True,
    ) -> Floats | None:
        point = point_on_named_mode(estimate, runs, rng, is_last)
        if point is not None or self._task.has_arrays or self.exploration.all_exact:
            return point
        return minor_mode_point(estimate, runs, self._modes.misses(runs), rng, is_last)

    def _is_time_for_minor_mode(self, estimate: SurrogateEstimate, purposes: list[Purpose]) -> bool:
        """Up to two runs in three, unless the formula is exact."""
        left = purposes.count(Purpose.MINOR_MODE) < self._settings.most_minor_runs
        inexact = not abs(self._last_error) < EXACT
        turn = purposes[-2:].count(Purpose.MINOR_MODE) < 2
        return left and inexact and turn and estimate.pf <= 0.5

    def _is_time_to_go_wide(self, purposes: list[Purpose]) -> bool:
        """Every second run, once the limit state is roughly known, unless the formula is exact."""
        made, left = len(purposes), self._most_wide - sum(map(purposes.count, _FAR_ALONG))
        due = made >= _RUNS_BEFORE_WIDE and made % 2 == 0 and left > 0
        return due and not abs(self._last_error) < EXACT

    def record(
        self, planned: Planned, g: float, predicted: float, error: float, collapsed: bool
    ) -> None:
        """`error` is the miss in standard deviations. It and g are NaN for a failed run."""
        self.purposes.append(planned.purpose)
        self._last_error = error
        refuted = {Purpose.DEEP: g > 0.0, Purpose.COLLAPSE: collapsed}.get(
            planned.purpose, abs(error) > GOOD
        )
        self._passed[planned.purpose] = 0 if refuted else self._passed[planned.purpose] + 1
        if collapsed:  # the last check is of the way to a collapse, so a new one needs it again
            before_last = max(self._settings.collapse_runs - 1, 0)
            self._passed[Purpose.COLLAPSE] = min(self._passed[Purpose.COLLAPSE], before_last)
        self.exploration.note(error)
        self._modes.record(planned.point, error)
        if planned.purpose is Purpose.UNSEEN_MODE:
            self._unseen.record(planned.point)
        if planned.purpose in (*_SCOUTS, Purpose.GAP):
            self.exploration.record(
                planned.point, g, predicted, error, planned.purpose is Purpose.GAP
            )
