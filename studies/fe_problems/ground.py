"""Foundations and slopes. Units are kN and m."""

import math
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from fe_problems.beams import deflections
from fe_problems.opensees import apply_loads, new_model, ops
from fe_problems.record import Array, FEProblem, Responses, gumbel, lognormal, normal, numbered


def pile(
    H: float, M: float, N: float, E: float, wall: float, su_soft: float, su_stiff: float,
    e50_soft: float, e50_stiff: float, weight: float, friction: float, subgrade: float,
    soil_factor: float,
) -> Responses:  # fmt: skip
    """A steel tube on p-y springs, through 3 m of soft clay and 3 m of stiff clay into sand.

    The clay's curves are Matlock's, and the sand resists with three times its passive pressure.
    """
    diameter, depths = 0.6, range(13)
    area, inertia = math.pi * diameter * wall, math.pi * diameter**3 * wall / 8
    new_model(2, 3)
    ops.geomTransf("PDelta", 1)
    for z in depths:
        if z < 6:
            su, e50 = (su_soft, e50_soft) if z < 3 else (su_stiff, e50_stiff)
            ultimate = min(3 + weight * z / su + 0.5 * z / diameter, 9) * su * diameter
            soil, y50 = 1, 2.5 * e50 * diameter
        else:
            ultimate = 3 * math.tan(math.radians(45 + friction / 2)) ** 2 * weight * z * diameter
            soil, y50 = 2, math.atanh(0.5) * ultimate / (subgrade * z)
        tributary, node, ground = 0.5 if z in (0, depths[-1]) else 1.0, z + 1, z + 101
        ops.node(node, 0.0, -float(z))
        ops.node(ground, 0.0, -float(z))
        ops.fix(ground, 1, 1, 1)
        ops.uniaxialMaterial("PySimple1", node, soil, soil_factor * ultimate * tributary, y50, 0.0)
        ops.element("zeroLength", ground, ground, node, "-mat", node, "-dir", 1)
        if z:
            ops.element("elasticBeamColumn", z, z, node, area, E, inertia, 1)
    ops.fix(len(depths), 0, 1, 0)
    ops.load(1, H, -N, -M)
    if not apply_loads(4):
        return {"deflection": math.nan, "stress": np.full(12, math.nan)}
    moments = np.array([ops.basicForce(z)[1] for z in depths[1:]])
    stress = N / area + np.abs(moments) * diameter / 2 / inertia
    return {"deflection": ops.nodeDisp(1, 1), "stress": stress}


def quay_wall(
    surcharge: float, friction: float, friction_toe: float, weight: float, water: float,
    subgrade: float, dredged: float, EI: float, anchor_stiffness: float, anchor_strength: float,
) -> Responses:  # fmt: skip
    """An anchored sheet pile, 12 m long, that retains 7 m of sand. Its toe is on yielding springs.

    `water` is the excess head behind it, and `dredged` the depth of scour in front.
    """
    depths, bed = range(13), 7.0 + dredged
    active = math.tan(math.radians(45 - friction / 2)) ** 2
    passive = 1.5 * math.tan(math.radians(45 + friction_toe / 2)) ** 2
    new_model(2, 3)
    ops.geomTransf("Linear", 1)
    for z in depths:
        node, ground, tributary = z + 1, z + 101, 0.5 if z in (0, depths[-1]) else 1.0
        ops.node(node, 0.0, -float(z))
        if z:
            ops.element("elasticBeamColumn", z, z, node, 0.02, 2.1e8, EI / 2.1e8, 1)
        pressure = active * (surcharge + weight * z) + 9.81 * min(max(z - 2.0, 0.0), water)
        ops.load(node, tributary * pressure, 0.0, 0.0)
        if z == 1:
            ops.uniaxialMaterial("Steel01", node, anchor_strength, anchor_stiffness, 0.05)
        elif z > bed:
            ultimate, stiffness = tributary * (z - bed) * np.array([passive * weight, subgrade])
            ops.uniaxialMaterial("Steel01", node, ultimate, stiffness, 0.03)
        else:
            continue
        ops.node(ground, 0.0, -float(z))
        ops.fix(ground, 1, 1, 1)
        ops.element("zeroLength", ground, ground, node, "-mat", node, "-dir", 1)
    ops.fix(len(depths), 0, 1, 0)
    if not apply_loads(4):
        return {"deflection": np.full(13, math.nan), "moment": np.full(12, math.nan)}
    return {
        "deflection": np.array([ops.nodeDisp(z + 1, 1) for z in depths]),
        "moment": np.array([ops.basicForce(z)[1] for z in depths[1:]]),
    }


def footing(
    G: Array, Q: Array, H: Array, friction: Array, cohesion: Array, weight: Array, modulus: Array
) -> Responses:  # fmt: skip
    """A strip 2 m wide and 1 m deep, whose settlement grows hyperbolically towards its capacity."""
    load, phi = G + Q, np.radians(friction)
    Nq = np.exp(np.pi * np.tan(phi)) * np.tan(np.pi / 4 + phi / 2) ** 2
    Nc, Ngamma = (Nq - 1) / np.tan(phi), 2 * (Nq - 1) * np.tan(phi)
    upright = np.maximum(1 - H / (load + 2 * cohesion / np.tan(phi)), 0.0)
    capacity = 2 * upright**2 * (cohesion * Nc + weight * Nq + weight * Ngamma * upright)
    mobilised = np.where(load < capacity, load / np.maximum(capacity, 1e-9), np.nan)
    return {"settlement": 1.5 * load / modulus / (1 - 0.85 * mobilised)}


def field_modes(points: Array, count: int) -> Array:
    """The Karhunen-Loeve modes (count, points) of exp(-distance), scaled by their deviations."""
    variances, shapes = np.linalg.eigh(np.exp(-cdist(points, points)))
    modes = (shapes * np.sqrt(variances)).T[::-1][:count]
    return modes * np.sign(modes[:, :1])  # the sign would otherwise depend on the library


def lognormal_field(modes: Array, log_std: float, terms: dict[str, Array]) -> Array:
    """A field of median 1, from the standard normal variables xi1, xi2 and so on."""
    xi = np.column_stack([terms[f"xi{i + 1}"] for i in range(len(modes))])
    return np.exp(log_std * xi @ modes)


SPACING = 0.5
SOIL_MODES = field_modes(SPACING * np.arange(60.0)[:, None] / 4, 40)  # correlated over 4 m


def soil_beam(P: Array, **terms: Array) -> Responses:
    """The settlements of a strip footing's 60 nodes, under six columns, on a random subgrade."""
    springs = 1.2e4 * SPACING * lognormal_field(SOIL_MODES, 0.45, terms)
    loads = np.full(springs.shape, 20 * SPACING)
    loads[:, [4, 14, 24, 35, 45, 55]] += P[:, None]
    return {"settlement": deflections(np.full(springs.shape, 1e5), springs, loads, SPACING)}


HEIGHT, RUN, BEDROCK = 6.0, 12.0, -6.0  # the toe is at the origin, and the crest at (RUN, HEIGHT)
CELLS = np.array(list(product(np.arange(-12.0, 30, 3), np.arange(BEDROCK + 0.5, HEIGHT))))
CLAY_MODES = field_modes(CELLS / (20, 2.5), 28)  # correlated over 20 m along and 2.5 m down


def slip_circle(x0: float, y0: float, lowest: float) -> tuple[Array, float, float]:
    """The moments about the centre of unit strength in each cell, unit weight and surcharge."""
    radius, step = y0 - lowest, np.pi / 400
    angles = np.arange(step / 2 - np.pi / 2, np.pi / 2, step)
    x, y = x0 + radius * np.sin(angles), y0 - radius * np.cos(angles)
    overburden = np.clip(x * HEIGHT / RUN, 0, HEIGHT) - y
    buried = overburden > 0
    cells = cdist(np.column_stack([x, y])[buried], CELLS).argmin(axis=1)
    leverage = (x - x0) * radius * np.cos(angles) * step * buried
    resisting = np.bincount(cells, minlength=len(CELLS)) * radius**2 * step
    return resisting, leverage @ overburden, leverage @ (x > RUN)


CIRCLES = product(np.linspace(3, 9, 5), np.linspace(8, 16, 5), np.linspace(BEDROCK, 1, 8))
RESISTING, WEIGHT, SURCHARGE = map(np.array, zip(*(slip_circle(*c) for c in CIRCLES), strict=True))


def slope(su: Array, weight: Array, surcharge: Array, **terms: Array) -> Responses:
    """The factors of safety on 200 circles through undrained clay that strengthens with depth."""
    trend = 1 + 0.04 * (HEIGHT - CELLS[:, 1])
    strength = su[:, None] * trend * lognormal_field(CLAY_MODES, 0.3, terms)
    driving = np.outer(weight, WEIGHT) + np.outer(surcharge, SURCHARGE)
    return {"safety": strength @ RESISTING.T / driving}


TROUGH = np.exp(-0.5 * ((np.arange(49.0) - 24) / 7) ** 2)
SUBSIDENCE_MODES = field_modes(np.arange(49.0)[:, None] / 15, 16)  # correlated over 15 m


def buried_pipe(
    subsidence: Array, subgrade: Array, wall: Array, pressure: Array, **terms: Array
) -> Responses:  # fmt: skip
    """The axial stresses in 48 m of a 0.6 m steel pipe, under which the ground sinks unevenly."""
    ground = subsidence[:, None] * TROUGH * lognormal_field(SUBSIDENCE_MODES, 0.3, terms)
    EI, springs = (np.outer(v, np.ones(49)) for v in (2.1e8 * np.pi * 0.3**3 * wall, subgrade))
    curvature = np.diff(deflections(EI, springs, springs * ground, 1.0), 2)
    return {"bending": 2.1e8 * 0.3 * curvature, "axial": 0.15 * pressure / wall}


CAP = np.array(list(product((-3.0, -1.0, 1.0, 3.0), (-2.0, 0.0, 2.0))))
CAP_MOTIONS = np.column_stack([np.ones(len(CAP)), CAP])  # it settles, and tilts about two axes


def pile_group(
    G: Array, Q: Array, Mx: Array, My: Array, k_west: Array, k_east: Array, shaft_west: Array,
    shaft_east: Array, base: Array,
) -> Responses:  # fmt: skip
    """The utilisation of twelve piles under a rigid cap, whose two halves stand in other soils.

    Q acts off the centre. Only its shaft holds a pile in tension.
    """
    west = CAP[:, 0] < 0
    k = np.where(west, k_west[:, None], k_east[:, None])
    shaft = np.where(west, shaft_west[:, None], shaft_east[:, None])
    stiffness = np.einsum("np,pi,pj->nij", k, CAP_MOTIONS, CAP_MOTIONS)
    loads = np.column_stack([G + Q, My + 0.5 * Q, Mx + 0.2 * Q])
    force = k * (np.linalg.solve(stiffness, loads[..., None])[..., 0] @ CAP_MOTIONS.T)
    return {"utilisation": np.maximum(force / (shaft + base[:, None]), -force / (0.6 * shaft))}


RAFT = np.array(list(product(np.linspace(-3.5, 3.5, 8), np.linspace(-2.5, 2.5, 6))))
RAFT_MOTIONS = np.column_stack([np.ones(len(RAFT)), RAFT])


def crane_base(
    weight: Array, lift: Array, slew: Array, wind: Array, k_west: Array, k_east: Array
) -> Responses:  # fmt: skip
    """The pressures under a rigid raft of 8 by 6 m, which lifts off its soil, and can overturn.

    The jib points `slew` radians from the long axis, and the wind blows across it.
    """
    k = np.where(RAFT[:, 0] < 0, k_west[:, None], k_east[:, None])
    moments = 18 * lift * np.cos(slew), 18 * lift * np.sin(slew) + 30 * wind
    loads, touching = np.column_stack([weight + lift, *moments]), np.ones(k.shape)
    for _ in range(8):
        stiffness = np.einsum("np,pi,pj->nij", k * (touching + 1e-9), RAFT_MOTIONS, RAFT_MOTIONS)
        sinking = np.linalg.solve(stiffness, loads[..., None])[..., 0] @ RAFT_MOTIONS.T
        touching = 1.0 * (sinking > 0)
    stands = (np.abs(loads[:, 1:]) < loads[:, :1] * [3.3, 2.3]).all(axis=1)
    return {"pressure": np.where(stands[:, None], k * sinking * touching, np.nan)}


GRID = np.array(list(product(np.arange(7) * 3.0, repeat=2)))
RAFT_MODES = field_modes(GRID / 9, 30)  # correlated over 9 m
_FIRST, _SECOND = np.diff(np.eye(7), axis=0), np.diff(np.eye(7), 2, axis=0)
_CURVATURES = np.vstack(
    [np.kron(_SECOND, np.eye(7)), np.kron(np.eye(7), _SECOND), np.kron(_FIRST, _FIRST) * 2**0.5]
)
PLATE = _CURVATURES.T @ _CURVATURES / 9  # for unit rigidity, and no Poisson's effect
COLUMNS = (GRID % 6 == 3).all(axis=1)


def raft(P: Array, rigidity: Array, **terms: Array) -> Responses:
    """The tilts between the nine columns of an 18 m raft, on random soil that softens."""
    springs = 9 * 5e3 * lognormal_field(RAFT_MODES, 0.4, terms)
    loads, settlement = 9 * 15 + np.outer(P, COLUMNS), np.zeros(springs.shape)
    plate = rigidity[:, None, None] * PLATE
    for _ in range(6):
        softening = 1 + np.abs(settlement) / 0.08
        residual = (
            loads - rigidity[:, None] * (settlement @ PLATE) - springs * settlement / softening
        )
        tangent = plate + (springs / softening**2)[..., None] * np.eye(len(GRID))
        settlement += np.linalg.solve(tangent, residual[..., None])[..., 0]
    feet = settlement[:, COLUMNS].reshape(-1, 3, 3)
    steps = [np.diff(feet, axis=axis).reshape(-1, 6) for axis in (1, 2)]
    return {"tilt": np.hstack(steps) / 6}


PILE = FEProblem(
    "pile",
    "tuning",
    {
        "H": gumbel(150, 0.25),
        "M": gumbel(160, 0.3),
        "N": normal(700, 90),
        "E": lognormal(2.1e8, 0.04),
        "wall": lognormal(0.014, 0.05),
        "fy": lognormal(380e3, 0.07),
        "su_soft": lognormal(25, 0.3),
        "su_stiff": lognormal(70, 0.25),
        "e50_soft": lognormal(0.015, 0.3),
        "e50_stiff": lognormal(0.006, 0.3),
        "weight": normal(8.5, 0.6),
        "friction": lognormal(34, 0.07),
        "subgrade": lognormal(2e4, 0.35),
        "soil_factor": lognormal(1, 0.15),
    },
    pile,
    "min(1 - deflection / 0.12, 1 - max(stress) / fy)",
    # Broms's largest moment in a long pile in clay
    "1 - (N + (M + H * (0.9 + H / (10.8 * soil_factor * su_soft))) / 0.15) / (1.885 * wall * fy)",
)
QUAY_WALL = FEProblem(
    "quay_wall",
    "tuning",
    {
        "surcharge": gumbel(20, 0.3),
        "friction": lognormal(32, 0.08),
        "friction_toe": lognormal(33, 0.08),
        "weight": normal(11, 0.7),
        "water": gumbel(1.0, 0.3),
        "subgrade": lognormal(5e3, 0.35),
        "dredged": normal(0.2, 0.2),
        "EI": lognormal(6e4, 0.06),
        "anchor_stiffness": lognormal(1.2e4, 0.2),
        "anchor_strength": lognormal(190, 0.1),
        "resistance": lognormal(470, 0.08),
    },
    quay_wall,
    "min(1 - max(deflection) / 0.09, 1 - max(abs(moment)) / resistance)",
)
FOOTING = FEProblem(
    "footing",
    "held-out",
    {
        "G": normal(520, 50),
        "Q": gumbel(120, 0.3),
        "H": gumbel(30, 0.3),
        "friction": lognormal(32, 0.08),
        "cohesion": lognormal(8, 0.35),
        "weight": normal(18, 0.9),
        "modulus": lognormal(4e4, 0.3),
    },
    footing,
    "1 - settlement / 0.16",
    # bearing factors read from a chart, and a linear allowance for the load's inclination
    "1 - 1.5 * (G + Q) / modulus / 0.16 / max(1 - 0.85 * (G + Q) / (2 - 5 * H / (G + Q))"
    " / (35 * cohesion + 50 * weight) / exp(0.125 * (friction - 32)), 0.05)",
    vectorized=True,
    collapsed_response=1e6,
)
SOIL_BEAM = FEProblem(
    "soil_beam",
    "tuning",
    {"P": lognormal(600, 0.12)} | numbered("xi", 40, normal(0, 1)),
    soil_beam,
    "1 - max(settlement) / 0.045",
    vectorized=True,
)
SLOPE = FEProblem(
    "slope",
    "tuning",
    {"su": lognormal(30, 0.08), "weight": normal(19, 0.8), "surcharge": gumbel(12, 0.3)}
    | numbered("xi", 28, normal(0, 1)),
    slope,
    "min(safety) - 1",
    vectorized=True,
)
PILE_GROUP = FEProblem(
    "pile_group",
    "tuning",
    {
        "G": normal(4500, 350),
        "Q": gumbel(1500, 0.35),
        "Mx": normal(0, 2600),
        "My": normal(-1000, 3600),
        "k_west": lognormal(1.2e5, 0.25),
        "k_east": lognormal(0.9e5, 0.25),
        "shaft_west": lognormal(1100, 0.15),
        "shaft_east": lognormal(1000, 0.15),
        "base": lognormal(750, 0.25),
        "model_error": lognormal(1, 0.08),
    },
    pile_group,
    "model_error - max(utilisation)",
    # twelve equal piles
    "model_error - 2 * max("
    "((G + Q) / 12 + abs(My + 0.5 * Q) / 20 + abs(Mx + 0.2 * Q) / 16)"
    " / (shaft_west + shaft_east + 2 * base),"
    " (abs(My + 0.5 * Q) / 20 + abs(Mx + 0.2 * Q) / 16 - (G + Q) / 12)"
    " / (0.6 * (shaft_west + shaft_east)))",
    vectorized=True,
)
BURIED_PIPE = FEProblem(
    "buried_pipe",
    "held-out",
    {
        "subsidence": gumbel(0.04, 0.3),
        "subgrade": lognormal(2e3, 0.35),
        "wall": lognormal(0.009, 0.04),
        "pressure": normal(5e3, 400),
        "fy": lognormal(290e3, 0.06),
    }
    | numbered("xi", 16, normal(0, 1)),
    buried_pipe,
    "1 - (axial + max(abs(bending))) / fy",
    vectorized=True,
)
CRANE_BASE = FEProblem(
    "crane_base",
    "tuning",
    {
        "weight": normal(2150, 150),
        "lift": gumbel(120, 0.2),
        "slew": normal(0.2, 0.5),
        "wind": gumbel(35, 0.4),
        "k_west": lognormal(3e4, 0.3),
        "k_east": lognormal(3e4, 0.3),
        "bearing": lognormal(340, 0.2),
    },
    crane_base,
    "1 - max(pressure) / bearing",
    vectorized=True,
)
RAFT_TILTS = FEProblem(
    "raft",
    "tuning",
    {"P": lognormal(2000, 0.15), "rigidity": lognormal(4e5, 0.2)}
    | numbered("xi", 30, normal(0, 1)),
    raft,
    "1 - max(abs(tilt)) / 0.004",
    vectorized=True,
)
