"""The 10-bar cantilever truss, in metres and newtons.

4 --1-- 2 --2-- 0      Diagonals: 7 joins nodes 4 and 3, 8 joins 5 and 2,
        5       6                 9 joins 2 and 1, 10 joins 3 and 0.
5 --3-- 3 --4-- 1      Nodes 4 and 5 are pinned. Nodes 3 and 1 carry the loads.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from fe_models.truss import Floats, Truss

_BAY = 9.144
_TIP, _LOADED = 1, [1, 3]


@cache
def ten_bar_truss() -> Truss:
    nodes = _BAY * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])
    bars = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
    return Truss(nodes, bars, {4: "xy", 5: "xy"})


def ten_bar_deflection(areas: ArrayLike, E: ArrayLike = 68.96e9, P: ArrayLike = 444.8e3) -> Floats:
    """The bottom tip's downward deflection, for areas (..., 10), modulus E and loads P."""
    loads = np.zeros((*np.shape(P), 6, 2))
    loads[..., _LOADED, 1] = -np.expand_dims(P, -1)
    response = ten_bar_truss().solve(areas, np.expand_dims(E, -1), loads)
    return -response.displacements[..., _TIP, 1]


def ten_bar_limit_state(
    *,
    A1: ArrayLike, A2: ArrayLike, A3: ArrayLike, A4: ArrayLike, A5: ArrayLike,
    A6: ArrayLike, A7: ArrayLike, A8: ArrayLike, A9: ArrayLike, A10: ArrayLike,
    E: ArrayLike = 68.96e9, P: ArrayLike = 444.8e3, limit: ArrayLike = 0.4572,
) -> Floats:  # fmt: skip
    """The allowed deflection less the tip's. Each argument is a number or an array of samples."""
    areas = np.stack(np.broadcast_arrays(A1, A2, A3, A4, A5, A6, A7, A8, A9, A10), axis=-1)
    return np.asarray(limit, dtype=float) - ten_bar_deflection(areas, E, P)
