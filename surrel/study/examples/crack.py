"""An edge crack of depth a in a plate of thickness t, in tension and bending, after Tada."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def g(a: Array, St: Array, Sb: Array, KIc: Array, t: float) -> Array:
    # The formulas end where the crack goes through, and the plate has failed long before.
    depth = np.minimum(a / t, 0.999)
    angle = np.pi * depth / 2
    tension = 0.752 + 2.02 * depth + 0.37 * (1 - np.sin(angle)) ** 3
    bending = 0.923 + 0.199 * (1 - np.sin(angle)) ** 4
    return KIc - (St * tension + Sb * bending) * np.sqrt(2 * t * np.tan(angle)) / np.cos(angle)
