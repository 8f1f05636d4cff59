"""One number as the worst of several hidden load effects, or as a capacity less that."""

from dataclasses import dataclass

import numpy as np

from surrel._util.arrays import Floats
from surrel.surrogates.envelope.basis import Basis
from surrel.surrogates.envelope.model import Envelopes
from surrel.surrogates.envelope.search import Search
from surrel.surrogates.protocol import Observations
from surrel.surrogates.scaling import response_scale
from surrel.variables.inputs import Inputs

_SEARCHES, _MOST_MODES, _MOST_MOVES = 3, 10, 3
# The capacity starts out this many standard deviations above the mean margin.
_HEADROOM = 3.0
# Without a weight in the stack, the search waits until the runs have grown by this factor.
_GROWTH = 1.07
_CLEAR_SHARE = 0.99


@dataclass(frozen=True, eq=False)
class _Fitted:
    basis: Basis
    envelopes: Envelopes
    origin: float
    unit: float  # negative for a margin
    mode_count: int

    member_weights = np.full(_SEARCHES, 1.0 / _SEARCHES)
    symbolic = None

    def mean_prediction(self, x: Floats) -> Floats:
        return self.origin + self.unit * (self.member_weights @ self.envelopes(self.basis(x)))

    def fields(self, x: Floats) -> Floats:
        values = self.origin + self.unit * self.envelopes(self.basis(x))
        return np.vstack([values.mean(axis=0), values])


class ResponseEnvelope:
    """Its members are independent searches."""

    def __init__(self, inputs: Inputs, rng: np.random.Generator, is_g: bool) -> None:
        self._basis, self._is_g = Basis(inputs), is_g
        self._searches = [Search(self._basis.spreads, _MOST_MODES, r) for r in rng.spawn(_SEARCHES)]
        self._last: _Fitted | None = None
        self._seen = 0

    def fit(self, observations: Observations) -> _Fitted:
        y, last = observations.y, self._last
        if last and not observations.influence and len(y) < _GROWTH * self._seen:
            return last
        moves, self._seen = min(max(len(y) - self._seen, 1), _MOST_MOVES), len(y)
        origin, unit = (last.origin, last.unit) if last else self._scale(y)
        data = self._basis.data(observations)._replace(y=(y - origin) / unit)
        found = [search.resumed(data, moves) for search in self._searches]
        # The search also spends modes on noise, but those never clearly govern a run.
        clear = (envelope.shares(data.terms).max(axis=1) > _CLEAR_SHARE for envelope in found)
        count = int(np.median(list(map(np.sum, clear))))
        self._last = _Fitted(self._basis, Envelopes(found), origin, unit, count)
        return self._last

    def _scale(self, y: Floats) -> tuple[float, float]:
        """A named response that is always positive is taken as a load effect."""
        mean, spread = response_scale(y)
        if not self._is_g and y.min() > 0.0:
            return 0.0, spread
        return mean + _HEADROOM * spread, -spread
