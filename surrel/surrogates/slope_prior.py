"""What the statement of the inputs says about a response's slopes, before any run.

With fewer runs than variables, most slopes rest on this alone.
"""

from dataclasses import dataclass

import numpy as np

from surrel._util.arrays import Floats, Ints
from surrel.variables.inputs import Inputs

# So many inputs of one kind share the first part of their slopes' variance. They share the second
# with their neighbours, over this share of the list, since members are numbered along a structure.
_LEAST_OF_A_KIND, _COMMON, _LOCAL, _REACH = 8, 0.4, 0.4, 0.12
_SCORES = np.array([-2.0, 0.0, 2.0])
# A structure averages a field, so a term's slope also falls by this power of its rank.
_AVERAGING, _LEAST_SIZE = 0.5, 0.02


@dataclass(frozen=True, eq=False)
class SlopePrior:
    """Members' stiffnesses, or loads, of one kind mostly push a response the same way.

    Inputs are of one kind if they have the same distribution, but for a factor.
    """

    sizes: Floats  # (d,): below 1 for the later terms of a field
    root: Floats | None  # (d, d): the symmetric root of the slopes' correlation, if there is any

    @classmethod
    def of(cls, inputs: Inputs) -> "SlopePrior":
        sizes: dict[str, float] = {}
        for field in inputs.fields.values():
            norms = np.linalg.norm(field.field.modes, axis=0)
            falling = norms / norms[0] * np.arange(1, len(norms) + 1) ** -_AVERAGING
            sizes |= dict(zip(field.coefficients, np.maximum(falling, _LEAST_SIZE), strict=True))
        kinds, root = _kinds(inputs), np.eye(inputs.dimension)
        for kind in kinds:
            root[np.ix_(kind, kind)] = _root(len(kind))
        return cls(np.array([sizes.get(n, 1.0) for n in inputs.names]), root if kinds else None)

    def correlated(self, rows: Floats) -> Floats:
        return rows if self.root is None else rows @ self.root


def _kinds(inputs: Inputs) -> list[Ints]:
    """An input without a sign of its own, such as an imperfection, pushes either way."""
    quantiles = np.array([m.from_standard(_SCORES) for m in inputs.marginals])
    signed = np.flatnonzero(quantiles[:, 0] * quantiles[:, -1] > 0.0)
    shapes = np.round(quantiles[signed] / np.abs(quantiles[signed, 1:2]), 6)
    labels = np.unique(shapes, axis=0, return_inverse=True)[1].ravel()
    return [signed[labels == k] for k in np.flatnonzero(np.bincount(labels) >= _LEAST_OF_A_KIND)]


def _root(count: int) -> Floats:
    places = np.arange(count) / (_REACH * count)
    shared = _COMMON + _LOCAL * np.exp(-np.abs(places[:, None] - places))
    values, vectors = np.linalg.eigh(shared + (1.0 - _COMMON - _LOCAL) * np.eye(count))
    return np.asarray(vectors * np.sqrt(values) @ vectors.T)
