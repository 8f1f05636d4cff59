"""g where the structure can collapse: the boundary of collapse is learnt beside the responses."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrel._util.arrays import Bools, Field, Floats
from surrel.surrogates.collapse_classifier import DRAWS, MEMBERS, Features, size_of
from surrel.surrogates.network.ensemble import consensus
from surrel.surrogates.protocol import Fitted, Symbolic, Unrivalled

# The network's chains lie further apart than they err, where the classifier's draws lie closer.
_CLASSIFIER_SHARE, _NETWORK_SPREAD = 0.1, 0.6
# The classifier cannot follow a boundary with corners, and its draws then never close in. So it
# keeps this much of its share for each run that it misplaces, beyond as many as the network does.
_KEPT_PER_MISPLACED = 0.7


@dataclass(frozen=True, eq=False)
class NetworkMargin:
    """The network's margin against collapse, which the responses' steepening has shaped too."""

    chains: Field  # a row for each
    units: Floats  # these put each on the scale of g
    share: float  # the classifier has the rest

    @classmethod
    def of(
        cls, chains: Field, x: Floats, g: Floats, stood: Bools, classified: Floats
    ) -> "NetworkMargin":
        """At the runs x, the classifier's margins are `classified`."""
        margins = chains(x)
        units = np.array([[size_of(g) / size_of(margin)] for margin in margins])
        own = consensus(units * margins, members=False)[0]
        more = np.sum((classified > 0.0) != stood) - np.sum((own > 0.0) != stood)
        return cls(chains, units, 1.0 - _CLASSIFIER_SHARE * _KEPT_PER_MISPLACED ** max(more, 0))

    def blended(self, x: Floats, rows: Floats) -> Floats:
        """With the classifier's consensus and draws. The variances add by their shares."""
        drawn = consensus(self.units * self.chains(x), members=len(rows) > 1)
        turns = 1 + np.arange(len(rows) - 1) % len(self.units)
        share = self.share
        mean = rows[0] + share * (drawn[0] - rows[0])
        own, other = _NETWORK_SPREAD * (drawn[turns] - drawn[0]), rows[1:] - rows[0]
        return np.vstack([mean, mean + share**0.5 * own + (1.0 - share) ** 0.5 * other])


@dataclass(frozen=True, eq=False)
class WithCollapse:
    """g as the lesser of the responses' margin and the margin against collapse."""

    smooth: Fitted
    evaluate: Callable[[Floats], tuple[Floats, Floats]]  # g, and the responses (k, n)
    features: Features
    weights: Floats  # (features, 1 + draws), on the scale of g
    reach: float  # the most that a member moves the boundary, in g
    distil: Callable[[Callable[[Floats], Floats]], Symbolic | None]
    network: NetworkMargin | None = None

    @cached_property
    def member_weights(self) -> Floats:
        return np.r_[self.smooth.member_weights, np.full(MEMBERS, 1.0 / MEMBERS)]

    @cached_property
    def symbolic(self) -> Symbolic | None:
        smooth = self.smooth.symbolic
        boundary = smooth and self.distil(lambda x: self.margins(x)[1])
        return _LesserFormula(smooth, boundary) if smooth and boundary else None

    def margins(self, x: Floats) -> tuple[Floats, Floats]:
        """That of the responses, and that against collapse."""
        g, responses = self.evaluate(x)
        return g, self._boundaries(x, responses, 0)[0]

    def _boundaries(self, x: Floats, responses: Floats, draws: int) -> Floats:
        rows = (self.features(x, responses) @ self.weights[:, : 1 + draws]).T
        return self.network.blended(x, rows) if self.network else rows

    def mean_prediction(self, x: Floats) -> Floats:
        return np.minimum(*self.margins(x))

    def fields(self, x: Floats) -> Floats:
        """The responses' members count by the chance of standing, since a collapse has none."""
        smooth = self.smooth.fields(x)
        mean, moved = np.split(self.boundaries(x, MEMBERS), [1])
        lesser = np.minimum(smooth, mean)
        lesser[1:] = lesser[0] + np.mean(moved > 0.0, axis=0) * (lesser[1:] - lesser[0])
        return np.vstack([lesser, np.minimum(smooth[0], moved)])

    def boundaries(self, x: Floats, draws: int = DRAWS) -> Floats:
        """The margin against collapse, and then so many draws of it."""
        rows = self._boundaries(x, self.evaluate(x)[1], draws)
        # A region of collapse that no run has come near is left to the exploration runs.
        return np.clip(rows, rows[0] - self.reach, rows[0] + self.reach)


@dataclass(frozen=True, eq=False)
class _LesserFormula(Unrivalled):
    smooth: Symbolic
    boundary: Symbolic

    def predict(self, x: Floats) -> Floats:
        return np.minimum(self.smooth.predict(x), self.boundary.predict(x))

    def text(self, offset: float, x: Floats, tolerance: float) -> str:
        texts = (part.text(offset, x, tolerance) for part in (self.smooth, self.boundary))
        return "min({}, {})".format(*texts)
