"""The benchmark's held-out half. No default may be chosen by looking at results on these."""

from functools import cache

import numpy as np
from problems import Array, Case, lognormals, standard
from scipy.stats import norm

import surrel
from fe_models import Truss


@cache
def tower() -> Truss:
    """A square lattice mast of three storeys: 12 legs, 12 ring bars and 12 braces."""
    corners = [(1, 1), (-1, 1), (-1, -1), (1, -1)]
    nodes = [
        (x * (1.5 - 0.25 * k), y * (1.5 - 0.25 * k), 3 * k) for k in range(4) for x, y in corners
    ]
    places = [(4 * k + i, 4 * k + (i + 1) % 4) for k in range(3) for i in range(4)]
    legs, rings = [(a, a + 4) for a, _ in places], [(a + 4, b + 4) for a, b in places]
    braces = [(a, b + 4) for a, b in places]
    return Truss(nodes, legs + rings + braces, dict.fromkeys(range(4), "xyz"))


def tower_sway(**x: Array) -> Array:
    """Wind from an uncertain direction, and the largest sway of a top corner."""
    areas = np.repeat(
        np.column_stack([x[k] for k in ("A1", "A2", "A3", "ring", "brace")]),
        [4, 4, 4, 12, 12],
        axis=1,
    )
    loads = np.zeros((len(areas), 16, 3))
    loads[:, 12:, 0] = (x["wind"] * np.cos(x["angle"]))[:, None]
    loads[:, 12:, 1] = (x["wind"] * np.sin(x["angle"]))[:, None]
    loads[:, 12:, 2] = -x["weight"][:, None]
    moved = tower().solve(areas, x["E"][:, None], loads).displacements
    return 0.028 - np.linalg.norm(moved[:, 12:, :2], axis=2).max(axis=1)


@cache
def braced_girder() -> Truss:
    """Two continuous spans of two cross-braced bays each: 8 chords, 5 posts and 8 diagonals."""
    nodes = [(3 * i, y) for y in (0, 2) for i in range(5)]
    chords = [(i, i + 1) for i in (*range(4), *range(5, 9))]
    diagonals = [pair for i in range(4) for pair in ((i, i + 6), (i + 1, i + 5))]
    return Truss(
        nodes, chords + [(i, i + 5) for i in range(5)] + diagonals, {0: "xy", 2: "y", 4: "y"}
    )


def girder_buckling(**x: Array) -> Array:
    """The round bar nearest its Euler load, in a girder where stiffness draws force."""
    areas = np.repeat(np.column_stack([x["chord"], x["post"], x["diagonal"]]), [8, 5, 8], axis=1)
    loads = np.zeros((len(areas), 10, 2))
    loads[:, 6, 1], loads[:, 8, 1], loads[:, 5, 0] = -x["P1"], -x["P2"], x["H"]
    forces = braced_girder().solve(areas, x["E"][:, None], loads).forces
    euler = np.pi * x["E"][:, None] * areas**2 / (4 * braced_girder().lengths ** 2)
    return 1 - (-forces / euler).max(axis=1)


def footing(phi: Array, c: Array, gamma: Array, Q: Array) -> Array:
    """The bearing capacity of a strip 1.5 m wide and 1 m deep."""
    angle = np.radians(phi)
    nq = np.exp(np.pi * np.tan(angle)) * np.tan(np.pi / 4 + angle / 2) ** 2
    return (
        1.5 * (c * (nq - 1) / np.tan(angle) + gamma * nq + 1.5 * gamma * (nq - 1) * np.tan(angle))
        - Q
    )


def slipping_joint(F: Array, mu: Array, k: Array, gap: Array) -> Array:
    """The joint jumps across its gap once the load overcomes friction."""
    return 4.4 - F / k - gap * (400 * mu < F)


def rough_plate(q: Array, t: Array, E: Array, a: Array) -> Array:
    """A plate's deflection, with 1% of noise as from an iterative solver."""
    return 0.021 - 0.0443 * q * a**4 / (E * t**3) * (1 + 0.014 * np.sin(7e3 * q + 9e7 * t))


def hundred(**x: Array) -> Array:
    """A chain of springs in series, whose flexibility falls along it, under one load."""
    load, *springs = x.values()
    return 30.5 - load * sum(0.93**i / k for i, k in enumerate(springs))


TOWER = lognormals(
    A1=(1.2e-3, 0.1), A2=(9e-4, 0.1), A3=(6e-4, 0.1), ring=(3e-4, 0.1), brace=(4e-4, 0.12),
    E=(2.05e11, 0.05), weight=(2e4, 0.2),
) | {"wind": surrel.gumbel(8e3, cov=0.25), "angle": surrel.uniform(0, np.pi / 2)}  # fmt: skip
GIRDER = lognormals(
    chord=(1.6e-3, 0.06), post=(1.5e-3, 0.06), diagonal=(2.2e-3, 0.06), E=(2.05e11, 0.04)
) | {"P1": surrel.gumbel(3e4, 6e3), "P2": surrel.gumbel(3e4, 6e3), "H": surrel.normal(0, 6e3)}
SOIL = {
    "phi": surrel.beta(30, 3, lower=18, upper=45),
    "c": surrel.lognormal(12, cov=0.4),
    "gamma": surrel.normal(18, 1),
    "Q": surrel.gumbel(420, cov=0.2),
}
FATIGUE = {
    "D": surrel.lognormal(1, cov=0.3),
    "C": surrel.lognormal(4e12, cov=0.5),
    "S": surrel.weibull(45, cov=0.2),
    "m": surrel.normal(3, 0.05),
    "N": surrel.gamma(2e6, cov=0.25),
}
JOINT = lognormals(mu=(0.4, 0.15), k=(60, 0.08)) | {
    "F": surrel.gumbel(120, 20),
    "gap": surrel.uniform(0.8, 1.4),
}
RESONANCE = lognormals(k=(400, 0.12), m=(1, 0.08), zeta=(0.06, 0.3), F=(100, 0.2)) | {
    "w": surrel.normal(14, 1.2)
}
CHAIN = {"load": surrel.gumbel(1.3, 0.18)} | lognormals(**{f"k{i}": (1, 0.25) for i in range(99)})
TILTED = "min(3.3 - (x1 + x2 - x3)/sqrt(3), 2*(3.5 - (x2 + x4 + x5 - x6)/2), 3.4 + 0.6*x1 + 0.8*x5)"

HELD_OUT = {
    "one_variable": Case({"x": surrel.gamma(2, cov=0.5)}, "sin(x) + 2.5 - 0.3*x"),
    "even_odds": Case(standard(3), "x1 + 0.3*x2^3 + 0.5*x1*x3^2", 0.5),
    "three_pockets": Case(standard(2), "min(9 - x1^2 - 0.3*x2 + sin(2*x2), 3.2 + x2 - 0.08*x1^2)"),
    "tilted_planes": Case(standard(6), TILTED),
    "parallel_three": Case(
        standard(4),
        "max(2.2 - (x1 + x2)/sqrt(2), 1.7 - (x1 - x2)/sqrt(2), 3*(1.1 - 0.6*x3 + 0.8*x4))",
        float(norm.sf([2.2, 1.7, 1.1]).prod()),
    ),
    "rare_buckling": Case(
        lognormals(E=(1, 0.05), d=(1, 0.03), L=(1, 0.02), P=(1, 0.2)),
        "4.1*E*d^4/L^2 - P",
        # A product of lognormals is lognormal.
        float(
            norm.sf(
                (np.log(4.1) - 0.5 * np.log1p(np.square([0.05, 0.03, 0.02, 0.2])) @ [1, 4, -2, -1])
                / np.sqrt(np.log1p(np.square([0.05, 0.03, 0.02, 0.2])) @ [1, 16, 4, 1])
            )
        ),
    ),
    "rippled": Case(standard(3), "3.2 - x1 + 0.5*sin(2.5*x2 + x3) - 0.1*x3^2"),
    "slipping_joint": Case(JOINT, slipping_joint),
    "rough_plate": Case(
        lognormals(q=(5e3, 0.2), t=(0.012, 0.04), E=(2e11, 0.05), a=(2, 0.01)), rough_plate
    ),
    "footing": Case(SOIL, footing, correlation={("phi", "c"): -0.4, ("phi", "gamma"): 0.3}),
    "fatigue": Case(FATIGUE, "D - N*S^m/C", correlation={("C", "m"): 0.5}),
    "resonance": Case(RESONANCE, "1.6 - F/sqrt((k - m*w^2)^2 + 4*zeta^2*k*m*w^2)"),
    "tower_sway": Case(TOWER, tower_sway),
    "girder_buckling": Case(GIRDER, girder_buckling),
    "hundred_variables": Case(CHAIN, hundred),
}
