"""Problems of other kinds than the reference ones, as a check that the defaults are general.

Run this file to recompute the truths that come from crude Monte Carlo on the true model.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from problems import TEN_BAR, Case, standard

import surrel
from fe_models import ten_bar_deflection, ten_bar_truss

Array = NDArray[np.float64]


def case(
    variables: Mapping[str, object], g: str | Callable[..., Any], truth: float, **more: Any
) -> Case:
    return Case(surrel.Problem(variables, g, vectorized=True, **more), truth)


def lognormals(**moments: tuple[float, float]) -> dict[str, surrel.Distribution]:
    return {name: surrel.lognormal(mean, cov=cov) for name, (mean, cov) in moments.items()}


def truss_deflection(E: Array, P: Array, **areas: Array) -> Array:
    return 0.7 - ten_bar_deflection(np.column_stack(list(areas.values())), E, P)


def truss_stress(P1: Array, P2: Array, strength: Array, **areas: Array) -> Array:
    loads = np.zeros((len(P1), 6, 2))
    loads[:, 1, 1], loads[:, 3, 1] = -P1, -P2
    stresses = ten_bar_truss().solve(np.column_stack(list(areas.values())), 68.96e9, loads).stresses
    return np.asarray(strength - np.abs(stresses).max(axis=1))


def secondary_spring(**x: Array) -> Array:
    """The peak force in a light oscillator that rides on a heavy one, under white noise."""
    wp, ws = np.sqrt(x["kp"] / x["mp"]), np.sqrt(x["ks"] / x["ms"])
    zp, zs, wa, za = x["zp"], x["zs"], (wp + ws) / 2, (x["zp"] + x["zs"]) / 2
    coupling = za * zs / (zp * zs * (4 * za**2 + ((wp - ws) / wa) ** 2) + x["ms"] / x["mp"] * za**2)
    power = np.pi * x["S0"] / (4 * zs * ws**3) * (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4)
    return np.asarray(x["Fs"] - 3 * x["ks"] * np.sqrt(power * coupling))


def noisy(R: Array, S: Array, k: Array) -> Array:
    """Noise as from remeshing: fixed for a point, and unrelated between neighbours."""
    return np.asarray(R * np.sqrt(k) - S + 1.5 * np.sin(1e4 * R + 3e4 * S))


def stepped(x1: Array, x2: Array, x3: Array) -> Array:
    return np.asarray(3.2 - x1 - 0.4 * x3 - 0.8 * (x2 > 0.7))


AREAS = lognormals(**dict.fromkeys(TEN_BAR, (16.13e-4, 0.15)))
WIDE = lognormals(**{f"x{i}": (1.0, 0.2) for i in range(1, 41)})
TIE_ROD = {
    "R": surrel.lognormal(300, cov=0.1),
    "S": surrel.gumbel(150, 30),
    "t": surrel.uniform(0.9, 1.1),
}
COLUMN = {"M": surrel.normal(2000, 400), "P": surrel.gumbel(500, 100), "Y": surrel.weibull(5, 0.5)}
SPRINGS = lognormals(
    mp=(1.5, 0.1), ms=(0.01, 0.1), kp=(1, 0.2), ks=(0.01, 0.2),
    zp=(0.05, 0.4), zs=(0.02, 0.5), Fs=(15, 0.1), S0=(100, 0.1),
)  # fmt: skip
ROTATED = (
    "min(3.1 - 0.6*x1 - 0.48*x2 + 0.64*x3 + 0.05*x4^2, "
    "3.3 + 0.5*(x1 - x2 + x3 + x4), 3.4 - 0.8*x4 - 0.6*x2 - 0.04*x1*x3)"
)

EXACT = {
    "parabola": case(standard(2), "5 - x2 - 0.5*(x1 - 0.1)^2", 3.01631e-3),
    "cosine": case(standard(2), "6 - cos(5*x1) - x2", 5.08650e-8),
    "corner": case(standard(2), "max(5 - x1, 5 - x2)", 8.21691e-14),
    "rare_product": case(
        lognormals(a=(1, 0.1), b=(1, 0.1), c=(1, 0.1), d=(1, 0.1)), "3.31*a*b - c*d", 9.88659e-10
    ),
    "unequal_modes": case(standard(4), "min(3 - x1, 40*(3.2 + x2))", 2.03611e-3),
}
SAMPLED = {
    "tie_rod": case(TIE_ROD, "R*t - 1.05*S", 1.505e-3, correlation={("R", "S"): 0.3}),
    "column": case(
        COLUMN, "1 - 4*M/(9*25^2*Y) - (P/(9*25*Y))^2", 1.161e-2, correlation={("M", "P"): 0.5}
    ),
    "rotated_kinks": case(standard(4), ROTATED, 1.649e-3),
    "truss_deflection": case(
        AREAS | lognormals(E=(68.96e9, 0.05)) | {"P": surrel.gumbel(444.8e3, cov=0.12)},
        truss_deflection,
        6.821e-4,
    ),
    "truss_stress": case(
        AREAS | lognormals(P1=(444.8e3, 0.15), P2=(444.8e3, 0.15), strength=(9e8, 0.08)),
        truss_stress,
        1.351e-2,
    ),
    "secondary_spring": case(SPRINGS, secondary_spring, 4.741e-3),
    "noisy": case(lognormals(R=(300, 0.1), S=(170, 0.2), k=(1, 0.1)), noisy, 5.373e-3),
    "stepped": case(standard(3), stepped, 4.246e-3),
    "forty_variables": case(WIDE, f"43.8 - ({' + '.join(WIDE)})", 1.952e-3),
    "rastrigin": case(standard(2), "10 - x1^2 - x2^2 + 5*cos(2*pi*x1) + 5*cos(2*pi*x2)", 7.272e-2),
}
FURTHER = EXACT | SAMPLED

if __name__ == "__main__":
    for name, sampled in SAMPLED.items():
        result = surrel.run(sampled.problem, "monte-carlo", tolerance=0.008, max_calls=10**8)
        print(f"{name:<18}{result.pf:.4g} {result.status}, {result.calls:,} calls", flush=True)
