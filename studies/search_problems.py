"""The problems of the two Harnpornchai papers, with independently computed answers."""

from math import gamma

import numpy as np
from problems import Array, Case, standard

import surrel


def pipe(d: Array, L: Array, angle: Array, Do: Array, sy: Array, su: Array) -> Array:
    t, theta = 8.6e-3, np.pi * angle
    f = np.polyval([-0.000085, 0.0040906, -0.09817, 0.7854, 0], theta**2)
    shape = np.cos(np.pi * d * theta / (8 * t)) - d / t * f / (2 * theta)
    return su - 16e3 * 1.333 / ((Do - t) ** 2 * t * shape)


def crack(a: Array, St: Array, Sb: Array, KIc: Array) -> Array:
    """A crack as deep as the plate has failed, and the formulas end there."""
    depth = np.minimum(a / 0.1, 0.999)
    angle = np.pi * depth / 2
    stress = St * (0.752 + 2.02 * depth + 0.37 * (1 - np.sin(angle)) ** 3)
    stress += Sb * (0.923 + 0.199 * (1 - np.sin(angle)) ** 4)
    return KIc - stress * np.sqrt(0.2 * np.tan(angle)) / np.cos(angle)


def series(x1: Array, x2: Array) -> Array:
    return np.minimum(3 - x2 + np.exp(-(x1**2) / 10) + (x1 / 5) ** 4, 8 - x1 * x2)


PIPE = {
    "d": surrel.normal(4.3e-3, cov=0.1),
    "L": surrel.normal(0.1, cov=0.1),
    "angle": surrel.normal(0.5, cov=0.1),
    "Do": surrel.normal(0.1143, cov=0.02),
    "sy": surrel.lognormal(326e6, cov=0.07),
    "su": surrel.lognormal(490e6, cov=0.07),
}
CRACK = {
    "a": surrel.exponential(6e-3),
    "St": surrel.normal(20, cov=0.1),
    "Sb": surrel.normal(10, cov=0.2),
    "KIc": surrel.weibull(shape=4, scale=180 / gamma(1.25), location=20),
}
SEARCHED = {
    "pipe": Case(PIPE, pipe, 1.180e-6),
    "crack": Case(CRACK, crack, 1.2070e-6),
    "corner": Case(standard(2), lambda x1, x2: np.maximum(5 - x1, 5 - x2), 8.21691e-14),
    "parabola": Case(standard(2), lambda x1, x2: 5 - x2 - 0.5 * (x1 - 0.1) ** 2, 3.01631e-3),
    "series": Case(standard(2), series, 9.00814e-5),
    "cosine": Case(standard(2), lambda x1, x2: 6 - np.cos(5 * x1) - x2, 5.08650e-8),
}
PML = {
    "pipe": (5.444e-3, 0.1, 0.5659, 0.10982, 3.236e8, 3.935e8),
    "crack": (81.905e-3, 20.306, 10.117, 171.74),
}
_VALLEYS = ((1.2467, 5.0012), (2.4933, 5.0050), (3.7399, 5.0112))
DESIGN_POINTS = {
    "parabola": [(-2.7408, 0.9648), (2.9158, 1.0355)],
    "series": [(0, 4), (8**0.5, 8**0.5), (-(8**0.5), -(8**0.5))],
    "cosine": [(0, 5), *((side * x1, x2) for x1, x2 in _VALLEYS for side in (-1, 1))],
}
