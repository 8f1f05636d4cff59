"""Each element of an array as an envelope of its own, where that predicts better than kriging."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrel._util.arrays import Floats, Ints
from surrel.surrogates.envelope.basis import Basis
from surrel.surrogates.envelope.model import Data, Envelope, Envelopes, Posterior
from surrel.surrogates.envelope.search import Search
from surrel.surrogates.kriging.averaged import Kriged, Retries, share_by_errors
from surrel.surrogates.kriging.trend_process import DRAW_SCALE, FOLDS, Predictor
from surrel.surrogates.protocol import Observations
from surrel.surrogates.scaling import response_scale
from surrel.variables.inputs import Inputs

_MOST_MODES, _MOST_MOVES, _MOVES_PER_FIT = 2, 2, 6
# An element has a natural zero, so its linear part has this share of the usual prior spread.
_LINEAR_SHARE = 0.1
# An element may be a magnitude, with a mode for each sign, if it comes this near to zero.
_NEAR_ZERO = 0.4
# An envelope's errors are a little low, since it chose its terms.
_OPTIMISM = 1.1
# A magnitude's errors are high, from the few runs with the rarer sign. It is there that the element
# may govern, and there that kriging is worst.
_FOR_MAGNITUDE = 0.5


@dataclass(frozen=True, eq=False)
class Blended:
    """Kriging of all the columns, with a share of an envelope in the `chosen` ones.

    An envelope alone would not pass through the runs, so no run could refute its false failure
    region. Kriging of its residuals mends that.
    """

    kriging: Kriged
    basis: Basis
    chosen: Ints
    shares: Floats
    units: Floats
    posteriors: list[Posterior]
    residuals: Predictor

    @cached_property
    def _mean(self) -> Envelopes:
        return Envelopes([posterior.mean for posterior in self.posteriors])

    @cached_property
    def _all(self) -> Envelopes:
        """The members are draws from each posterior."""
        members = []
        for seed, posterior in enumerate(self.posteriors):
            draws = np.random.default_rng(seed).standard_normal((FOLDS, len(posterior.root)))
            members += [posterior.mean, *map(posterior.drawn, DRAW_SCALE * draws)]
        return Envelopes(members)

    def predict(self, x: Floats, members: bool) -> Floats:
        values = self.kriging.predict(x, members)
        own = (self._all if members else self._mean)(self.basis(x))
        own = own.reshape(len(self.chosen), len(values), len(x)).transpose(1, 2, 0) * self.units
        own += self.residuals(self.kriging.tuning.inputs(x))
        values[..., self.chosen] += self.shares * (own - values[..., self.chosen])
        return values


class ColumnEnvelopes:
    def __init__(self, inputs: Inputs, rng: np.random.Generator) -> None:
        self._basis, self._rng = Basis(inputs), rng
        self._spreads = self._basis.spreads * [[_LINEAR_SHARE], [1.0]]
        self._searches: dict[int, tuple[Search, float]] = {}  # by position, with the unit
        self._retries = Retries()

    def blended(
        self, kriging: Kriged, observations: Observations, y: Floats, positions: Ints, say: Floats
    ) -> Kriged | Blended:
        """`y` holds the elements at `positions`, and `say` how much each matters."""
        data, weight = self._basis.data(observations), observations.weight
        kriged = kriging.left_out_errors()
        moves = self._rng.multinomial(_MOVES_PER_FIT, say**0.5 / np.sum(say**0.5))
        shares, units, kept = np.zeros(len(positions)), np.ones(len(positions)), []
        for j, position in enumerate(positions.tolist()):
            if not self._retries.is_due(position, len(y)):
                continue
            envelope, units[j] = self._resumed(position, data._replace(y=y[:, j]), moves[j])
            posterior = envelope.posterior(data._replace(y=y[:, j] / units[j]))
            errors = units[j] * posterior.left_out_errors
            optimism = _FOR_MAGNITUDE if envelope.is_magnitude else _OPTIMISM
            if share := share_by_errors(errors, kriged[:, j], weight, optimism):
                shares[j] = share
                kept.append(posterior)
            elif not envelope.is_magnitude:
                self._retries.postpone(position, len(y))
        if not len(chosen := np.flatnonzero(shares)):
            return kriging
        shares, units = shares[chosen], units[chosen]
        residuals = y[:, chosen] - Envelopes([each.mean for each in kept])(data.terms).T * units
        correction = kriging.tuning.kernel.conditioned(residuals)
        return Blended(kriging, self._basis, chosen, shares, units, kept, correction)

    def _resumed(self, position: int, data: Data, moves: int) -> tuple[Envelope, float]:
        if position not in self._searches:
            search, moves = Search(self._spreads, _MOST_MODES, self._rng), _MOST_MOVES
            self._searches[position] = search, response_scale(data.y)[1]
        (search, unit), y = self._searches[position], data.y
        may_be_magnitude = 0.0 <= y.min() < _NEAR_ZERO * np.median(y)
        moves = min(moves, _MOST_MOVES) if may_be_magnitude else 0
        return search.resumed(data._replace(y=y / unit), moves), unit
