"""A simply supported Warren truss of 23 bars, in metres and newtons.

Nodes 0 to 6 lie on the bottom chord, 4 m apart, and nodes 7 to 12 lie 2 m above the bays' centres.
The first 11 bars are chords and the last 12 are diagonals.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from fe_models.truss import Floats, Truss

_MIDSPAN = 3
_IS_CHORD = np.arange(23) < 11


@cache
def twenty_three_bar_truss() -> Truss:
    nodes = [(4 * i, 0) for i in range(7)] + [(4 * i + 2, 2) for i in range(6)]
    chords = [(i, i + 1) for i in (*range(6), *range(7, 12))]
    diagonals = [(i + side, 7 + i) for i in range(6) for side in (0, 1)]
    return Truss(nodes, chords + diagonals, {0: "xy", 6: "y"})


def _by_group(chords: ArrayLike, diagonals: ArrayLike) -> Floats:
    return np.where(_IS_CHORD, np.expand_dims(chords, -1), np.expand_dims(diagonals, -1))


def twenty_three_bar_deflection(
    E1: ArrayLike, E2: ArrayLike, A1: ArrayLike, A2: ArrayLike, loads: ArrayLike
) -> Floats:
    """The downward midspan deflection. Chords have E1, A1; `loads` (..., 6) act down on top."""
    nodal = np.zeros((*np.shape(loads)[:-1], 13, 2))
    nodal[..., 7:, 1] = np.negative(loads)
    response = twenty_three_bar_truss().solve(_by_group(A1, A2), _by_group(E1, E2), nodal)
    return -response.displacements[..., _MIDSPAN, 1]


def twenty_three_bar_limit_state(
    *,
    E1: ArrayLike, E2: ArrayLike, A1: ArrayLike, A2: ArrayLike,
    P1: ArrayLike, P2: ArrayLike, P3: ArrayLike, P4: ArrayLike, P5: ArrayLike, P6: ArrayLike,
    limit: ArrayLike = 0.12,
) -> Floats:  # fmt: skip
    """The allowed deflection less the midspan's. Each argument is a number or an array."""
    loads = np.stack(np.broadcast_arrays(P1, P2, P3, P4, P5, P6), axis=-1)
    return np.asarray(limit, dtype=float) - twenty_three_bar_deflection(E1, E2, A1, A2, loads)
