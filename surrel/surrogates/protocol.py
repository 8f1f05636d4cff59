"""What the learning loop needs from a surrogate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from surrel._util.arrays import Field, Floats, Ints
from surrel.variables.inputs import Inputs

_PROBES_FITTED = 120


class Setup(NamedTuple):
    """What the factory of a surrogate is given."""

    inputs: Inputs
    rng: np.random.Generator
    threads: int = 1
    max_genes: int | None = None
    regressor: Any = None  # the user's own, from scikit-learn
    seeks_resonance: bool = True


class HandFormula(NamedTuple):
    """The user's guess at a response.

    `at` takes points (n, d) and each term's factors (terms, trials, n), and gives (trials, n).
    """

    terms: int
    at: Callable[[Floats, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Observations:
    """The true runs so far, in physical units."""

    x: Floats  # (n, d)
    y: Floats  # (n,): the response to learn
    weight: Floats  # (n,): how much each matters to Pf
    box: Floats  # (2, d): where predictions are needed; it holds every x
    probes: Floats = field(default_factory=lambda: np.empty((0, 0)))  # points of the limit state
    operands: Mapping[str, Any] = field(default_factory=dict)  # the arrays, by name
    influence: float = 1.0  # this learner's weight in a stack
    may_collapse: bool = False  # some other run did
    collapses: Sequence[Floats] = ()  # those runs, once they are known not to have failed by chance
    is_hard: bool = False  # dozens of runs have left Pf far from settled
    more_to_come: bool = False  # the learner will probably be fitted again
    meanwhile: Callable[[], object] = lambda: (
        None
    )  # to do while compiled code runs on other threads

    def of_columns(self, columns: Ints) -> "Observations":
        x, collapses = self.x[:, columns], [point[columns] for point in self.collapses]
        probes = self.probes[:, columns] if len(self.probes) else x[:0]
        return replace(self, x=x, box=self.box[:, columns], probes=probes, collapses=collapses)

    def with_probes(self, predict: Field) -> "Observations":
        """The runs and the probes, with a surrogate's predictions as the probes' values."""
        if not len(self.probes):
            return self
        probes = self.probes[:_PROBES_FITTED]
        x, weight = np.vstack([self.x, probes]), np.full(len(probes), self.weight.max())
        hull = np.vstack([self.box, probes])
        box = np.array([hull.min(axis=0), hull.max(axis=0)])
        y, weight = np.r_[self.y, predict(probes)], np.r_[self.weight, weight]
        return Observations(x, y, weight, box, influence=0.5)


class OfElements(Protocol):
    def predict(self, x: Floats, members: bool) -> Floats:
        """Some elements of an array: (1, points, k), or with the `members` after the mean."""


class Symbolic(Protocol):
    """A readable formula that is, or is close to, a surrogate's consensus."""

    def predict(self, x: Floats) -> Floats: ...

    def text(self, offset: float, x: Floats, tolerance: float) -> str:
        """Itself plus `offset` in the formula language, within `tolerance` at the points x."""

    def rivals(self) -> list[tuple[float, str]]:
        """Other formulas that fit about as well, each with its credence."""

    @property
    def front(self) -> Floats:
        """Rows of a size, and the least error over the response's spread that was found for it."""


class Unrivalled:
    """For a formula that is the only one of its kind."""

    front = np.empty((0, 2))

    def rivals(self) -> list[tuple[float, str]]:
        return []


class Fitted(Protocol):
    """A best guess of the response, and several plausible alternatives: the members."""

    @property
    def member_weights(self) -> Floats:
        """The variance of a prediction is the members' squared deviations, summed with these."""

    @property
    def symbolic(self) -> Symbolic | None: ...

    def mean_prediction(self, x: Floats) -> Floats:
        """Finite values (n,) at the points x (n, d)."""

    def fields(self, x: Floats) -> Floats:
        """The consensus in row 0, and then each member."""


@runtime_checkable
class ByElement(Protocol):
    """A surrogate of an array's min or max that knows the elements."""

    def mean_prediction(self, x: Floats) -> Floats: ...

    def governing(self, x: Floats) -> Ints: ...


@runtime_checkable
class WithModes(Protocol):
    """A surrogate that takes one number apart into the load effects whose worst it is."""

    @property
    def mode_count(self) -> int: ...


class Learner(Protocol):
    def fit(self, observations: Observations) -> Fitted:
        """Learn from all observations so far. It may start from what the last call learnt."""
