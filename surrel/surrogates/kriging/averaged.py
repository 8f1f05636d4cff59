"""Several krigings of an array's elements, averaged by how well each predicts the runs left out."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from surrel._util.arrays import Floats, Ints
from surrel.surrogates.kriging.tuning import Tuning
from surrel.surrogates.protocol import OfElements

# Shares go by this power of the errors. A rival with less than the least share is left out.
_SHARPNESS, _LEAST_SHARE = 3.0, 0.2
_UNCAPPED = 0.9  # the share of the runs' weight whose errors count in full
_GROWTH = 1.15


class Retries:
    """A rival that lost is tried again once the runs have grown by a factor."""

    def __init__(self) -> None:
        self._lost_at: dict[int, int] = {}

    def is_due(self, rival: int, runs: int) -> bool:
        return runs >= _GROWTH * self._lost_at.get(rival, 0)

    def postpone(self, rival: int, runs: int) -> None:
        self._lost_at[rival] = runs


class Kriged(OfElements, Protocol):
    @property
    def tuning(self) -> Tuning: ...

    def left_out_errors(self) -> Floats:
        """(runs, k)"""


@dataclass(frozen=True, eq=False)
class _Averaged:
    first: Kriged
    rival: Kriged
    columns: Ints  # those of the first that the rival predicts
    shares: Floats
    errors: Floats

    @property
    def tuning(self) -> Tuning:
        return self.first.tuning

    def left_out_errors(self) -> Floats:
        return self.errors

    def predict(self, x: Floats, members: bool) -> Floats:
        values = self.first.predict(x, members)
        own = self.rival.predict(x, members)
        values[..., self.columns] += self.shares * (own - values[..., self.columns])
        return values


def averaged(
    first: Kriged, rival: Kriged, columns: Ints, weights: Floats, optimism: float
) -> Kriged:
    """It is `first` itself if the rival gets no share of any of its `columns`.

    `weights` (runs, k) is how much each error of the first counts. The rival's are too low by the
    factor `optimism`, since it has more parameters that were tuned on the same runs.
    """
    errors, own = first.left_out_errors().copy(), rival.left_out_errors()
    shares = np.array(
        [
            share_by_errors(mine, errors[:, j], weights[:, j], optimism)
            for mine, j in zip(own.T, columns, strict=True)
        ]
    )
    errors[:, columns] += shares * (optimism * own - errors[:, columns])
    return _Averaged(first, rival, columns, shares, errors) if shares.any() else first


def error_cap(sizes: Floats, weight: Floats) -> float:
    """One far run beside a pole can be missed by any amount, so the largest errors are capped."""
    return float(np.quantile(sizes, _UNCAPPED, weights=weight, method="inverted_cdf"))


def share_by_errors(own: Floats, other: Floats, weight: Floats, optimism: float) -> float:
    both = np.abs([own, other])
    most = error_cap(both.max(axis=0), weight)
    own_sum, other_sum = np.minimum(both, min(most, 1e100)) @ weight
    share = 1.0 / (1.0 + min(optimism * (own_sum / (other_sum + 1e-50)), 1e9) ** _SHARPNESS)
    return float(share) if share > _LEAST_SHARE else 0.0
