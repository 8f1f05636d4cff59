"""The runs near one design, which the learning loop's rules place in that design's own space."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from surrel._util.arrays import Bools, Floats
from surrel.analyses.target_check import Review
from surrel.reliability.active_learning.exploration import Exploration, exploration_point
from surrel.reliability.active_learning.learning_functions import typical_point
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.surrogate_pf.error_model import ErrorModel
from surrel.reliability.surrogate_pf.failed_runs import FailedRuns, Unknown
from surrel.reliability.surrogate_pf.training_runs import Runs

# The runs of a round: on each open limit state, and in search of other modes.
_RUNS_A_ROUND = 3
_SCOUTS_NEXT_DOOR = 4


class Planned(NamedTuple):
    point: Floats
    target: int | None = None  # on whose limit state it lies
    is_scout: bool = False


class _Seen(NamedTuple):
    """What the loop's rules read of `Runs`, for one target."""

    u: Floats
    g: Floats
    settings: LoopSettings

    @property
    def in_model(self) -> Bools:
        return np.ones(self.u.shape[1], bool)

    def failed(self) -> FailedRuns:
        return FailedRuns(self.u, self.g)


class Neighbourhood:
    def __init__(self, genes: Floats, dimension: int, targets: int, settings: LoopSettings) -> None:
        self.genes, self._settings = genes, settings
        self.errors = [ErrorModel(settings) for _ in range(targets)]
        self.on_surface = Counter[int]()  # by target
        self._exploration = Exploration(dimension, settings)
        self._u, self._g = np.empty((0, dimension)), np.empty((0, targets))
        self._scouts = self.probes = 0

    def next_door(self, genes: Floats) -> "Neighbourhood":
        """A flat optimum wanders. What was learnt here then still counts, though for less."""
        settings = replace(self._settings, most_quiet_explorations=_SCOUTS_NEXT_DOOR)
        other = Neighbourhood(genes, self._u.shape[1], len(self.errors), settings)
        other.errors = self.errors
        other.on_surface = Counter({j: count // 2 for j, count in self.on_surface.items()})
        return other

    def __len__(self) -> int:
        return len(self._u)

    @property
    def is_explored(self) -> bool:
        return bool(len(self)) and self._exploration.is_satisfied(False)

    def _seen(self, target: int, review: Review, planned: Sequence[Planned] = ()) -> Runs:
        """Planned runs count as predicted. So do the medians, while no run has a value."""
        ahead = [each.point for each in planned]
        ahead += [np.zeros(self._u.shape[1])] * (not np.isfinite(self._g).any())
        u, g = self._u, self._g[:, target] - review.level
        if ahead:
            u, g = np.vstack([u, ahead]), np.r_[g, review.estimate.g(np.array(ahead))]
        return cast(Runs, _Seen(u, g, self._settings))

    def unknown(self, target: int, review: Review, rng: np.random.Generator) -> Unknown:
        return self._seen(target, review).failed().unknown(review.estimate, rng)

    def plan(
        self, reviews: Sequence[Review], tightest: int, batch: int, rng: np.random.Generator
    ) -> list[Planned]:
        """While the design still moves, runs are few, and go to the targets that move it."""
        is_new = not len(self)
        open_ones = [
            j for j, r in enumerate(reviews) if not (r.is_learnt or (is_new and r.level > 0.0))
        ]
        count = max(_RUNS_A_ROUND - is_new, batch // (len(open_ones) + 1))
        planned = [Planned(point) for r in reviews for point in r.probes[:1]][:1]
        self.probes += len(planned)
        for j in open_ones * count or [tightest] * (not planned):
            estimate, point = reviews[j].estimate, rng.standard_normal(self._u.shape[1])
            if estimate.has_surface:
                point = typical_point(estimate, self._seen(j, reviews[j], planned), rng).point
            planned.append(Planned(point, j))
        exploration = self._exploration
        if exploration.follow_up is not None:
            planned.append(Planned(exploration.follow_up, is_scout=True))
            exploration.follow_up = None
        for _ in range(_RUNS_A_ROUND * (exploration.wants_more and not is_new)):
            j, self._scouts = (tightest + self._scouts) % len(reviews), self._scouts + 1
            seen = self._seen(j, reviews[j], planned)
            estimate = reviews[j].estimate
            if (far := exploration.reversal(estimate, seen, rng)) is None:
                far = exploration_point(estimate, seen, rng, exploration.boldness).point
            planned.append(Planned(far, is_scout=True))
        return planned

    def record(self, planned: Planned, reviews: Sequence[Review], g: Floats | None) -> None:
        """Note how far a run was missed. `g` is each target's, NaN, or None for a collapse."""
        u, levels = planned.point[None], np.array([review.level for review in reviews])
        near = [review.estimate.local(u) for review in reviews]
        predicted = np.array([local.g[0] for local in near]) + levels
        true = np.minimum(predicted, 0.0) if g is None else g
        errors = (true - predicted) / np.array([local.slope[0] for local in near])
        self._u, self._g = np.vstack([self._u, u]), np.vstack([self._g, true])
        if planned.is_scout:
            # The greatest surprise is a failure that was not foreseen.
            j = int(np.argmin(np.where((predicted > 0.0) & (true <= 0.0), errors - 1e9, errors)))
            self._exploration.record(planned.point, true[j], predicted[j], errors[j], False)
        elif (aim := planned.target) is not None and np.isfinite(true).all():
            estimate = reviews[aim].estimate
            measured = g is not None and not estimate.collapse_governs(u)[0]
            self.errors[aim].record(
                estimate, float(errors[aim]), on_surface=measured, by_disagreement=False
            )
            self.on_surface[aim] += measured
