"""Array type aliases, and an evenly spread sequence."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[Any]

# Points of shape (n, d) in, one value for each out.
Field = Callable[[Floats], Floats]


def golden_sequence(count: int) -> Floats:
    """Numbers in [0, 1), of which any run of neighbours is spread evenly."""
    return np.arange(count, dtype=np.float64) * 0.618033988749895 % 1.0
