"""MGGP as a surrogate: independent populations, whose best formulas form a committee."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from surrel._util.arrays import Floats
from surrel.laws.exact import printed_step
from surrel.mggp.archipelago import Restarts, train_islands
from surrel.mggp.island import Island, TrainingSet, front_of, training_set
from surrel.mggp.model import Model, predictions
from surrel.mggp.settings import Settings, default_max_genes
from surrel.mggp.symbolic import exact_text, formula_text
from surrel.surrogates.protocol import Observations
from surrel.surrogates.scaling import gene_scaling
from surrel.variables.inputs import Inputs

_MEMBERS = 4
_GENERATIONS = 30
_RESTARTS = 3
# At no weight in the stack, this share of the generations is bred while the next run is chosen.
_LATER = 0.9
# Beyond this many variables or runs, one more run changes little, and the search after it shrinks.
_USUAL_VARIABLES, _USUAL_RUNS, _LEAST_EFFORT = 30, 200, 0.1
_USUAL_START, _MOST_EFFORT, _LAW_VARIABLES = 12, 4, 7
# A formula this close to every run needs no more search, only a check.
_EXACT_ERROR = 1e-7


@dataclass(frozen=True, eq=False)
class Member:
    model: Model
    names: Sequence[str]
    box: Floats
    others: Sequence[tuple[float, Model]] = ()
    front: Floats = field(default_factory=lambda: np.empty((0, 2)))

    def predict(self, x: Floats) -> Floats:
        return self.mend(self.model.predict(x), x)

    def mend(self, values: Floats, x: Floats) -> Floats:
        """In place, from the nearest point of the box. Genes are only known to be defined there."""
        if (undefined := ~np.isfinite(values)).any():
            values[undefined] = self.model.predict(np.clip(x[undefined], *self.box))
        return values

    def text(self, offset: float, x: Floats, tolerance: float) -> str:
        model = replace(self.model, intercept=self.model.intercept + offset)
        return formula_text(model, self.names, np.clip(x, *self.box), tolerance)

    def rivals(self) -> list[tuple[float, str]]:
        return [
            (member_weights, exact_text(model, self.names)) for member_weights, model in self.others
        ]


@dataclass(frozen=True, eq=False)
class Formulas:
    members: Sequence[Member]
    member_weights: Floats

    @property
    def symbolic(self) -> Member:
        best = int(self.member_weights.argmax())
        others = [
            (c, m.model) for c, m in zip(self.member_weights.tolist(), self.members, strict=True)
        ]
        return replace(self.members[best], others=others[:best] + others[best + 1 :])

    def mean_prediction(self, x: Floats) -> Floats:
        return self.member_weights @ self._values(x)

    def fields(self, x: Floats) -> Floats:
        return np.vstack([self.member_weights @ (values := self._values(x)), values])

    def _values(self, x: Floats) -> Floats:
        values = predictions([member.model for member in self.members], x)
        for k in np.flatnonzero(~np.isfinite(values).all(axis=1)).tolist():
            self.members[k].mend(values[k], x)
        return values


def _smallest_within(step: Floats, island: Island, best: Model, x: Floats, y: Floats) -> Model:
    """Once a formula matches the solver's printed digits, further terms only fit their rounding."""

    def matches(model: Model) -> bool:
        return bool(np.all(np.abs(model.predict(x) - y) <= step))

    if not matches(best):
        return best
    return min([best, *filter(matches, island.models())], key=lambda model: model.size)


class Committee:
    def __init__(
        self, inputs: Inputs, rng: np.random.Generator, threads: int, max_genes: int | None = None
    ) -> None:
        settings = Settings(max_genes=max_genes or default_max_genes(inputs.dimension))
        self._islands = [Island(settings, stream) for stream in rng.spawn(_MEMBERS)]
        self._names, self._scaling, self._threads = inputs.names, gene_scaling(inputs), threads
        self._best: Model | None = None
        self._restarts: Restarts | None = None
        self._seen = 0

    def fit(self, observations: Observations) -> Formulas:
        return self.fit_columns(observations, self._names, self._scaling)

    def fit_columns(
        self, observations: Observations, names: Sequence[str], scaling: Floats
    ) -> Formulas:
        x, y, box = observations.x, observations.y, observations.box
        training = training_set(x, y, observations.weight, scaling, *box)
        still_exact, effort = self._is_exact(observations, training), self._effort(observations)
        generations, restarts = round(effort * _GENERATIONS), round(effort * _RESTARTS)
        later = round(_LATER * (1.0 - observations.influence**2) * generations)
        later *= observations.more_to_come
        models = train_islands(
            self._islands,
            training,
            generations - later,
            0 if still_exact else restarts,
            self._threads,
            self._restarts,
            observations.meanwhile,
        )
        if not still_exact and (step := printed_step(y)).any():
            pairs = zip(self._islands, models, strict=True)
            models = [_smallest_within(step, island, best, x, y) for island, best in pairs]
        scores = np.array([model.score for model in models])
        self._best = models[int(scores.argmin())]
        member_weights = np.exp(scores.min() - scores)  # a score is a log variance
        front = front_of(self._islands)
        members = [Member(model, names, box, front=front) for model in models]
        # The next fit's restarts do without its run, so they can go on while that is chosen.
        ahead = observations.more_to_come and not self._is_exact(observations, training)
        count = min(restarts, _RESTARTS) * ahead
        self._restarts = Restarts(self._islands, training, count, self._threads, later * ahead)
        return Formulas(members, member_weights / member_weights.sum())

    def _is_exact(self, observations: Observations, training: TrainingSet) -> bool:
        misses = self._best.predict(observations.x) - observations.y if self._best else np.inf
        return bool(np.abs(misses).max() <= _EXACT_ERROR * training.spread)

    def _effort(self, observations: Observations) -> float:
        (n, d), seen = observations.x.shape, self._seen
        self._seen = n
        if not seen:
            return min(max(n - 2 * d - _USUAL_START, 1), _MOST_EFFORT) * min(
                _USUAL_VARIABLES / d, 1
            )
        # An exact law in many variables is seldom found, so there the search must earn its time.
        earned = max(observations.influence**2, (_LAW_VARIABLES / d) ** 3)
        effort = min(earned, _USUAL_VARIABLES / d, _USUAL_RUNS / n, 1.0)
        # Several new runs at once need about the search that they would have had one by one.
        return max(effort, _LEAST_EFFORT) * min(max(n - seen, 1), _MOST_EFFORT)
