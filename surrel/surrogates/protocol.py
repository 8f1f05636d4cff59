"""What the learning loop needs from a surrogate."""

from dataclasses import dataclass
from typing import Protocol

from surrel._arrays import Floats


@dataclass(frozen=True, eq=False)
class Observations:
    """The true runs so far, in physical units."""

    x: Floats  # (n, d)
    g: Floats  # (n,)
    weight: Floats  # (n,): how much each matters to Pf
    box: Floats  # (2, d): where predictions are needed; it holds every x


class Fitted(Protocol):
    """Several plausible limit states, given the observations."""

    @property
    def credence(self) -> Floats:
        """The weight of each, summing to 1."""

    def predict(self, x: Floats) -> Floats:
        """Their finite values (members, n) at the points x (n, d)."""

    def formula(self, member: int, offset: float, x: Floats, tolerance: float) -> str | None:
        """One member plus `offset` in the formula language, within `tolerance` at the points x."""


class Surrogate(Protocol):
    def fit(self, observations: Observations) -> Fitted:
        """Learn from all observations so far. It may start from what the last call learnt."""
