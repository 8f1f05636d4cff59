"""The benchmark's tuning half. The defaults were chosen while watching these."""

import numpy as np
from problems import REFERENCE, TEN_BAR, Array, Case, lognormals, standard

import surrel
from fe_models import ten_bar_truss


def truss_stress(P1: Array, P2: Array, strength: Array, **areas: Array) -> Array:
    loads = np.zeros((len(P1), 6, 2))
    loads[:, 1, 1], loads[:, 3, 1] = -P1, -P2
    stresses = ten_bar_truss().solve(np.column_stack(list(areas.values())), 68.96e9, loads).stresses
    return strength - np.abs(stresses).max(axis=1)


def secondary_spring(**x: Array) -> Array:
    """The peak force in a light oscillator that rides on a heavy one, under white noise."""
    wp, ws = np.sqrt(x["kp"] / x["mp"]), np.sqrt(x["ks"] / x["ms"])
    zp, zs, wa, za = x["zp"], x["zs"], (wp + ws) / 2, (x["zp"] + x["zs"]) / 2
    coupling = za * zs / (zp * zs * (4 * za**2 + ((wp - ws) / wa) ** 2) + x["ms"] / x["mp"] * za**2)
    power = np.pi * x["S0"] / (4 * zs * ws**3) * (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4)
    return x["Fs"] - 3 * x["ks"] * np.sqrt(power * coupling)


def noisy(R: Array, S: Array, k: Array) -> Array:
    """Noise as from remeshing: fixed for a point, and unrelated between neighbours."""
    return R * np.sqrt(k) - S + 1.5 * np.sin(1e4 * R + 3e4 * S)


def stepped(x1: Array, x2: Array, x3: Array) -> Array:
    return 3.2 - x1 - 0.4 * x3 - 0.8 * (x2 > 0.7)


AREAS = lognormals(**dict.fromkeys(TEN_BAR, (16.13e-4, 0.15)))
WIDE = lognormals(**{f"x{i}": (1.0, 0.2) for i in range(1, 41)})
COLUMN = {"M": surrel.normal(2000, 400), "P": surrel.gumbel(500, 100), "Y": surrel.weibull(5, 0.5)}
SPRINGS = lognormals(
    mp=(1.5, 0.1), ms=(0.01, 0.1), kp=(1, 0.2), ks=(0.01, 0.2),
    zp=(0.05, 0.4), zs=(0.02, 0.5), Fs=(15, 0.1), S0=(100, 0.1),
)  # fmt: skip
ROTATED = (
    "min(3.1 - 0.6*x1 - 0.48*x2 + 0.64*x3 + 0.05*x4^2, "
    "3.3 + 0.5*(x1 - x2 + x3 + x4), 3.4 - 0.8*x4 - 0.6*x2 - 0.04*x1*x3)"
)

TUNING = REFERENCE | {
    "cosine": Case(standard(2), "6 - cos(5*x1) - x2", 5.08650e-8),
    "rastrigin": Case(standard(2), "10 - x1^2 - x2^2 + 5*cos(2*pi*x1) + 5*cos(2*pi*x2)"),
    "column": Case(COLUMN, "1 - 4*M/(9*25^2*Y) - (P/(9*25*Y))^2", correlation={("M", "P"): 0.5}),
    "rotated_kinks": Case(standard(4), ROTATED),
    "truss_stress": Case(
        AREAS | lognormals(P1=(444.8e3, 0.15), P2=(444.8e3, 0.15), strength=(9e8, 0.08)),
        truss_stress,
    ),
    "secondary_spring": Case(SPRINGS, secondary_spring),
    "noisy": Case(lognormals(R=(300, 0.1), S=(170, 0.2), k=(1, 0.1)), noisy),
    "stepped": Case(standard(3), stepped),
    "forty_variables": Case(WIDE, f"43.8 - ({' + '.join(WIDE)})"),
}
