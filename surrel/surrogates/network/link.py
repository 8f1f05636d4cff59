"""The scale on which a chain learns one number: itself, or a shifted logarithm.

A safety factor or a fatigue life spans decades, and its far runs would drown those near the limit.
"""

from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Floats

# The extreme run lies at one of these shares of the way to where the logarithm has no value.
_SHARES = np.array([0.2, 0.4, 0.6, 0.8, 0.9, 0.97, 0.99])
# A later run keeps at least this share of the extreme one's distance from there.
_KEPT, _RIDGE, _LARGEST_LOG = 0.3, 0.1, 20.0


class Link(NamedTuple):
    """t = log(1 + bend v) / bend, where the logarithm's argument is at least `floor`."""

    bend: float = 0.0
    floor: float = 0.0

    @classmethod
    def likeliest(cls, z: Floats, v: Floats) -> "Link":
        """The one on which v is most like a plane in the inputs z, as in Box & Cox (1964)."""
        links = [cls()] + [
            cls(-share / extreme, _KEPT * (1.0 - share))
            for side in (1.0, -1.0)
            if (extreme := side * float(np.max(side * v))) * side > 0.0
            for share in _SHARES.tolist()
        ]
        size, z = np.abs(v).max() + 1e-300, z - z.mean(axis=0)
        t = np.array([link.forward(v) for link in links]).T / size
        t -= t.mean(axis=0)
        fitted = z @ np.linalg.solve(z.T @ z + _RIDGE * np.eye(z.shape[1]), z.T @ t)
        misfits = np.sum(t * (t - fitted), axis=0) + 1e-300
        stretches = np.log1p(np.outer(v, [link.bend for link in links])).sum(axis=0)
        return links[np.argmin(0.5 * len(v) * np.log(misfits) + stretches)]

    def forward(self, v: Floats) -> Floats:
        return np.log(np.maximum(1.0 + self.bend * v, self.floor)) / self.bend if self.bend else v

    def backward(self, t: Floats) -> Floats:
        return np.expm1(np.minimum(self.bend * t, _LARGEST_LOG)) / self.bend if self.bend else t
