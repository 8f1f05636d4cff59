"""Frames and columns with second-order effects. Units are kN and m."""

import math
from itertools import product

import numpy as np

from fe_problems.opensees import apply_loads, new_model, ops
from fe_problems.record import Array, FEProblem, Responses, gumbel, lognormal, normal, numbered

STOREY, BAY = 3.5, 6.0
# Depth, web thickness, flange width and flange thickness.
COLUMNS = (0.26, 0.010, 0.26, 0.0175), (0.24, 0.010, 0.24, 0.017), (0.18, 0.0085, 0.18, 0.014)
BEAM = 0.36, 0.008, 0.17, 0.0127


def steel_frame(**x: float) -> Responses:
    """The storey drift ratios of three storeys and two bays, with fibre sections and P-delta."""

    def node(level: int, line: int) -> int:
        return 3 * level + line + 1

    new_model(2, 3)
    for level, line in product(range(4), range(3)):
        ops.node(node(level, line), BAY * line + x["lean"] * STOREY * level, STOREY * level)
    ops.fixY(0.0, 1, 1, 1)
    ops.geomTransf("PDelta", 1)
    members = [
        (node(level, line), node(level + 1, line), x["E_columns"], COLUMNS[level])
        for level, line in product(range(3), range(3))
    ] + [
        (node(level, line), node(level, line + 1), x["E_beams"], BEAM)
        for level, line in product(range(1, 4), range(2))
    ]
    for tag, (start, end, modulus, shape) in enumerate(members, start=1):
        ops.uniaxialMaterial("Steel01", tag, x[f"fy{tag}"], modulus, x["hardening"])
        ops.section("WFSection2d", tag, tag, *shape, 4, 1)
        ops.beamIntegration("Lobatto", tag, tag, 4)
        ops.element("forceBeamColumn", tag, start, end, 1, tag)
    for level, (line, share) in product(range(1, 4), enumerate((0.25, 0.5, 0.25))):
        push, weight = x["wind"] * x[f"H{level}"], x[f"G{level}"]
        ops.load(node(level, line), share * push, -share * weight, 0.0)
    if not apply_loads(4):
        return {"drift": np.full(3, math.nan)}
    return {"drift": np.diff([ops.nodeDisp(node(level, 0), 1) for level in range(4)]) / STOREY}


def concrete_column(
    fc: float, peak_strain: float, fy: float, depth: float, cover: float, bars: float,
    G: float, Q: float, eccentricity: float, H: float,
) -> Responses:  # fmt: skip
    """A slender cantilever, 5 m high and 0.4 m wide, that cracks, yields and can lose stability.

    `bars` is the steel area at each face. `strain` is the compression at ten sections' edges.
    """
    elements = range(1, 6)
    new_model(2, 3)
    for i in range(6):
        ops.node(i + 1, 0.0, float(i))
    ops.fix(1, 1, 1, 1)
    ops.uniaxialMaterial("Concrete01", 1, -fc, -peak_strain, -0.8 * fc, -0.006)
    ops.uniaxialMaterial("Steel01", 2, fy, 2e8, 0.005)
    ops.section("Fiber", 1)
    ops.patch("rect", 1, 12, 1, -depth / 2, -0.2, depth / 2, 0.2)
    for side in (-1, 1):
        ops.fiber(side * (depth / 2 - cover), 0.0, bars, 2)
    ops.geomTransf("Corotational", 1)
    ops.beamIntegration("Legendre", 1, 1, 2)
    for i in elements:
        ops.element("dispBeamColumn", i, i, i + 1, 1, 1)
    ops.load(6, H, -(G + Q), -(G + Q) * eccentricity)
    if not apply_loads(6, "BandSPD"):
        return {"sway": math.nan, "strain": np.full(10, math.nan)}
    sections = [ops.sectionDeformation(i, point) for i in elements for point in (1, 2)]
    axial, curvature = np.array(sections).T
    return {"sway": ops.nodeDisp(6, 1), "strain": np.abs(curvature) * depth / 2 - axial}


def arch(
    rise: float, skew: float, E: float, depth: float, abutment: float, dead: float,
    snow: float, drifted: float, fy: float,
) -> Responses:  # fmt: skip
    """A shallow steel arch of 20 m, pinned to abutments that spread. It can snap through.

    `skew` is the amplitude of a crookedness in two half-waves, and `drifted` loads the left half.
    """
    span, count, area = 20.0, 10, 6e-3
    inertia = 0.17 * area * depth**2
    new_model(2, 3)
    ops.geomTransf("Corotational", 1)
    for i in range(count + 1):
        s = i / count
        ops.node(i + 1, span * s, 4 * rise * s * (1 - s) + skew * math.sin(math.tau * s))
        if i:
            ops.element("elasticBeamColumn", i, i, i + 1, area, E, inertia, 1)
        on_left = (1 + math.copysign(1, 0.5 - s) * (s != 0.5)) / 2
        ops.load(i + 1, 0.0, -(dead + snow + drifted * on_left) * span / count, 0.0)
    ops.node(100, span, 0.0)
    ops.fix(1, 1, 1, 0)
    ops.fix(count + 1, 0, 1, 0)
    ops.fix(100, 1, 1, 1)
    ops.uniaxialMaterial("Elastic", 1, abutment)
    ops.element("zeroLength", 100, 100, count + 1, "-mat", 1, "-dir", 1)
    # Newton's method can also jump to the inverted shape, which is no less a collapse.
    if not apply_loads(6, "BandSPD") or ops.nodeDisp(count // 2 + 1, 2) < -rise:
        return {"utilisation": np.full(count - 1, math.nan)}
    N, _, M = np.array([ops.basicForce(i) for i in range(1, count)]).T
    return {"utilisation": (np.abs(M) * depth / 2 / inertia - N / area) / fy}


def rack(
    EI_upright: float, EI_beam: float, joint_stiffness: float, joint_strength: float,
    base_stiffness: float, lean: float, push: float, pallets1: float, pallets2: float,
    pallets3: float,
) -> Responses:  # fmt: skip
    """The drift ratios of an unbraced pallet rack: one bay of 2.7 m, and three levels of 1.5 m.

    Its hooked joints soften as they turn, until the rack sways over. `push` acts at the top.
    """
    new_model(2, 3)
    ops.geomTransf("PDelta", 1)
    ops.uniaxialMaterial("Elastic", 1, base_stiffness)
    ops.uniaxialMaterial("Steel02", 2, joint_strength, joint_stiffness, 0.02, 3.0, 0.0, 1.0)
    for level, side in product(range(4), range(2)):
        upright, place = 10 * level + side + 1, (2.7 * side + lean * 1.5 * level, 1.5 * level)
        hinge = upright + 2  # the floor, or the beam's end
        ops.node(upright, *place)
        ops.node(hinge, *place)
        ops.element("zeroLength", hinge, upright, hinge, "-mat", 1 + (level > 0), "-dir", 3)
        if level:
            ops.equalDOF(upright, hinge, 1, 2)
            ops.element("elasticBeamColumn", upright, upright - 10, upright, 1e6, 1, EI_upright, 1)
        else:
            ops.fix(upright, 1, 1, 0)
            ops.fix(hinge, 1, 1, 1)
    for level, pallets in enumerate((pallets1, pallets2, pallets3), start=1):
        beam = 10 * level + 5
        ops.element("elasticBeamColumn", beam, beam - 2, beam - 1, 1e6, 1, EI_beam, 1)
        ops.eleLoad("-ele", beam, "-type", "-beamUniform", -pallets / 2.7)
    ops.load(31, push, 0.0, 0.0)
    if not apply_loads(6, "BandSPD"):
        return {"drift": np.full(3, math.nan)}
    return {"drift": np.diff([ops.nodeDisp(10 * level + 1, 1) for level in range(4)]) / 1.5}


def sway_column(P: Array, H: Array, EI: Array, spring: Array, lean: Array) -> Responses:
    """The exact second-order sway of a leaning cantilever, 5 m high, on a rotational spring."""
    length, mu, shear = 5.0, np.sqrt(P / EI), H + P * lean
    stiffness = mu / np.tan(mu * length) - P / spring
    stable = (mu * length < np.pi / 2) & (stiffness > 0)
    base_moment = shear / np.where(stable, stiffness, np.nan)
    return {"sway": (base_moment - shear * length) / P}


HALF_SPAN, EAVES = 9.0, 6.0
# Six sections in each column and thirteen in the rafter, from the left foot to the right one.
PORTAL_X = np.r_[np.zeros(6), np.linspace(0, 2 * HALF_SPAN, 13), np.full(6, 2 * HALF_SPAN)]
PORTAL_Y = np.r_[1:7, np.full(13, EAVES), 6:0:-1]
IN_RAFTER = np.repeat([False, True, False], [6, 13, 6])
TRIBUTARY = np.repeat([1.0, 0.5, 0.75, 1.5, 0.75, 0.5, 1.0], [5, 1, 1, 11, 1, 1, 5])


def portal(
    dead: Array, snow: Array, wind: Array, hoist: Array, spread: Array, W_columns: Array,
    W_rafter: Array, E: Array, fy: Array,
) -> Responses:  # fmt: skip
    """The utilisation of 25 sections of a two-hinged portal, in bending and axial force.

    Wind from either side pushes the eaves and lifts the roof. The feet `spread` apart, and the
    hoist hangs at a third of the span. The thrust follows from the force method.
    """
    span, x, y = 2 * HALF_SPAN, PORTAL_X, PORTAL_Y
    q = dead + snow - 0.002 * wind**2
    free = np.outer(q, x * (span - x) / 2) + np.outer(wind, y * (1 - x / span))
    free += np.outer(hoist, np.minimum(2 * x, span - x) / 3)
    modulus = np.where(IN_RAFTER, W_rafter[:, None], W_columns[:, None])
    flexibility = TRIBUTARY / (E[:, None] * 0.22 * modulus)
    thrust = ((free * flexibility) @ y - spread) / (flexibility @ y**2)
    lift = np.outer(wind, np.sign(x - HALF_SPAN)) * EAVES / span
    in_columns = (q * HALF_SPAN)[:, None] + np.outer(hoist, 2 - x / HALF_SPAN / 2) / 3 + lift
    axial = np.where(IN_RAFTER, thrust[:, None], in_columns)
    stress = (np.abs(free - np.outer(thrust, y)) + 0.3 * np.abs(axial)) / modulus
    return {"utilisation": stress / fy[:, None]}


STEEL_FRAME = FEProblem(
    "steel_frame",
    "tuning",
    numbered("fy", 15, lognormal(300e3, 0.08))
    | numbered("H", 3, lognormal(60, 0.15))
    | numbered("G", 3, normal(500, 60))
    | {
        "wind": gumbel(1, 0.25),
        "E_columns": lognormal(2.05e8, 0.04),
        "E_beams": lognormal(2.05e8, 0.04),
        "hardening": lognormal(0.03, 0.2),
        "lean": normal(0, 0.002),
    },
    steel_frame,
    "1 - max(drift) / 0.02",
)
CONCRETE_COLUMN = FEProblem(
    "concrete_column",
    "tuning",
    {
        "fc": lognormal(35e3, 0.15),
        "peak_strain": lognormal(0.0022, 0.1),
        "fy": lognormal(550e3, 0.06),
        "depth": normal(0.4, 0.008),
        "cover": lognormal(0.05, 0.15),
        "bars": lognormal(1.5e-3, 0.03),
        "G": normal(700, 70),
        "Q": gumbel(400, 0.3),
        "eccentricity": normal(0.04, 0.015),
        "H": gumbel(8, 0.3),
    },
    concrete_column,
    "min(1 - sway / 0.1, 1 - max(strain) / 0.0035)",
    # the method of nominal stiffness, with a share of the uncracked section
    "1 - (41.7 * H + 12.5 * (G + Q) * eccentricity) / 0.1"
    " / max(0.027 * fc / peak_strain * depth^3 + 1e8 * bars * (depth - 2 * cover)^2"
    " - 10.1 * (G + Q), 100)",
)
ARCH = FEProblem(
    "arch",
    "tuning",
    {
        "rise": normal(1.0, 0.03),
        "skew": normal(0, 0.008),
        "E": lognormal(2.1e8, 0.04),
        "depth": normal(0.25, 0.004),
        "abutment": lognormal(4e4, 0.3),
        "dead": normal(4.5, 0.4),
        "snow": gumbel(3.8, 0.35),
        "drifted": gumbel(0.5, 0.4),
        "fy": lognormal(420e3, 0.07),
    },
    arch,
    "1 - max(utilisation)",
)
SWAY_COLUMN = FEProblem(
    "sway_column",
    "tuning",
    {
        "P": gumbel(550, 0.2),
        "H": lognormal(2.5, 0.3),
        "EI": lognormal(2.4e4, 0.1),
        "spring": lognormal(3e4, 0.3),
        "lean": normal(0.002, 0.001),
    },
    sway_column,
    "1 - sway / 0.12",
    # the first-order sway, amplified by 1 / (1 - P / Pcr)
    "1 - (H + P * lean) * (41.7 / EI + 25 / spring)"
    " / max(1 - P * (10.1 / EI + 4.2 / spring), 0.01) / 0.12",
    vectorized=True,
    collapsed_response=1e6,
)
RACK = FEProblem(
    "rack",
    "held-out",
    numbered("pallets", 3, gumbel(17, 0.2))
    | {
        "EI_upright": lognormal(210, 0.06),
        "EI_beam": lognormal(260, 0.06),
        "joint_stiffness": lognormal(90, 0.18),
        "joint_strength": lognormal(2.0, 0.15),
        "base_stiffness": lognormal(100, 0.3),
        "lean": normal(0.003, 0.0015),
        "push": lognormal(0.35, 0.35),
    },
    rack,
    "1 - max(drift) / 0.025",
    # the whole rack leans as one, against its bases and the joints' secant stiffness
    "1 - (4.5 * push + 1.5 * lean * (pallets1 + 2 * pallets2 + 3 * pallets3)) / 0.025"
    " / max(2 / (1 / base_stiffness + 0.75 / EI_upright)"
    " + 4.8 / (1 / joint_stiffness + 0.45 / EI_beam + 0.015 / joint_strength)"
    " - 1.5 * (pallets1 + 2 * pallets2 + 3 * pallets3), 1)",
)
PORTAL = FEProblem(
    "portal",
    "tuning",
    {
        "dead": normal(3.5, 0.35),
        "snow": gumbel(3, 0.4),
        "wind": normal(0, 22),
        "hoist": gumbel(25, 0.3),
        "spread": normal(0, 0.02),
        "W_columns": lognormal(1.5e-3, 0.05),
        "W_rafter": lognormal(1.45e-3, 0.05),
        "E": lognormal(2.1e8, 0.03),
        "fy": lognormal(300e3, 0.07),
        "model_error": lognormal(1, 0.07),
    },
    portal,
    "model_error - max(utilisation)",
    vectorized=True,
)
