"""Structures of bars and cables. Units are kN and m."""

import math

import numpy as np

from fe_models import Truss
from fe_problems.opensees import apply_loads, new_model, ops
from fe_problems.record import Array, FEProblem, Responses, gumbel, lognormal, normal, numbered


def dome(**x: float) -> Responses:
    """The 24-bar star dome, 20 m across. Node 1 is the crown, and `z` is each node's misfit."""
    new_model(3, 3)
    ops.node(1, 0.0, 0.0, 1.643 + x["z1"])
    for i in range(6):
        angle, between = math.radians(60 * i), math.radians(60 * i + 30)
        ops.node(2 + i, 5 * math.cos(angle), 5 * math.sin(angle), 1.243 + x[f"z{2 + i}"])
        ops.node(8 + i, 10 * math.cos(between), 10 * math.sin(between), 0.0)
        ops.fix(8 + i, 1, 1, 1)
        ops.load(2 + i, 0.0, 0.0, -x["P_ring"])
    ops.load(1, 0.0, 0.0, -x["P_crown"])
    bars = [(1, 2 + i, x["A_crown"]) for i in range(6)]
    bars += [(2 + i, 2 + (i + 1) % 6, x["A_ring"]) for i in range(6)]
    bars += [(2 + i, 8 + (i - side) % 6, x["A_legs"]) for i in range(6) for side in (0, 1)]
    ops.uniaxialMaterial("Elastic", 1, x["E"])
    for tag, bar in enumerate(bars, start=1):
        ops.element("corotTruss", tag, *bar, 1)
    # Newton's method can also jump to the inverted shape, which is no less a collapse.
    if not apply_loads(8, "BandSPD") or ops.nodeDisp(1, 3) < -0.4:
        return {"deflection": np.full(7, math.nan)}
    return {"deflection": np.array([-ops.nodeDisp(node, 3) for node in range(1, 8)])}


def guyed_mast(
    speed: float, direction: float, drag: float, profile: float, E_guys: float,
    prestress1: float, prestress2: float, wall: float, payload: float,
) -> Responses:  # fmt: skip
    """A 40 m tube with three guys at each of two levels. The guys go slack in compression."""
    radius, guy_area = 0.14, 1.5e-4
    area, inertia = 2 * math.pi * radius * wall, math.pi * radius**3 * wall
    along, across = math.cos(math.radians(direction)), math.sin(math.radians(direction))
    new_model(3, 6)
    ops.node(1, 0.0, 0.0, 0.0)
    ops.fix(1, 1, 1, 1, 0, 0, 1)
    ops.geomTransf("PDelta", 1, 1.0, 0.0, 0.0)
    for i in range(1, 9):
        ops.node(i + 1, 0.0, 0.0, 5.0 * i)
        ops.element(
            "elasticBeamColumn", i, i, i + 1, area, 2.1e8, 8.1e7, 2 * inertia, inertia, inertia, 1
        )
        pressure = 0.625e-3 * (speed * (i / 2) ** profile) ** 2
        wind = pressure * drag * (3.0 if i == 8 else 2.5)  # with ladder, cables and aerials
        weight = 78.5 * area * 5 + (payload if i == 8 else 0.0)
        ops.load(i + 1, wind * along, wind * across, -weight, 0.0, 0.0, 0.0)
    for k in range(3):
        ops.node(11 + k, 22 * math.cos(k * math.tau / 3), 22 * math.sin(k * math.tau / 3), 0.0)
        ops.fix(11 + k, 1, 1, 1, 1, 1, 1)
    for level, (top, prestress) in enumerate(((5, prestress1), (8, prestress2)), start=1):
        ops.uniaxialMaterial("Elastic", 10 + level, E_guys, 0.0, E_guys / 100)
        ops.uniaxialMaterial("InitStrainMaterial", level, 10 + level, prestress / E_guys)
        for k in range(3):
            ops.element("corotTruss", 10 * level + k, 11 + k, top, guy_area, level)
    if not apply_loads(3):
        return {"tension": np.full(6, math.nan), "stress": np.full(7, math.nan)}
    guys = [ops.basicForce(10 * level + k)[0] for level in (1, 2) for k in range(3)]
    N, _, Mz, _, My, _ = np.array([ops.basicForce(i) for i in range(1, 8)]).T
    return {"tension": np.array(guys), "stress": np.hypot(My, Mz) * radius / inertia - N / area}


TOWER_NODES = 0.0254 * np.array([
    (-37.5, 0, 200), (37.5, 0, 200),
    (-37.5, 37.5, 100), (37.5, 37.5, 100), (37.5, -37.5, 100), (-37.5, -37.5, 100),
    (-100, 100, 0), (100, 100, 0), (100, -100, 0), (-100, -100, 0),
])  # fmt: skip
TOWER_GROUPS = (
    [(0, 1), (0, 3), (1, 2), (0, 4), (1, 5), (1, 3), (1, 4), (0, 2), (0, 5)],  # the head
    [(2, 5), (3, 4), (2, 3), (4, 5)],  # the waist
    [(2, 9), (5, 6), (3, 8), (4, 7), (3, 6), (2, 7), (4, 9), (5, 8)],  # the braces
    [(2, 6), (3, 7), (4, 8), (5, 9)],  # the legs
)
TOWER = Truss(
    TOWER_NODES,
    [bar for group in TOWER_GROUPS for bar in group],
    dict.fromkeys(range(6, 10), "xyz"),
)


def buckling_reduction(slenderness: Array, imperfection: float) -> Array:
    """The European buckling curves."""
    phi = 0.5 * (1 + imperfection * (slenderness - 0.2) + slenderness**2)
    return np.minimum(1 / (phi + np.sqrt(phi**2 - slenderness**2)), 1.0)


def utilisation(
    truss: Truss, areas: Array, E: Array, fy: Array, loads: Array, imperfection: float
) -> Array:
    stress = truss.solve(areas, E[:, None], loads).stresses
    gyration = 0.9 * np.sqrt(areas)  # a tube whose diameter is twenty walls
    slenderness = truss.lengths / gyration / np.pi * np.sqrt(fy / E)[:, None]
    return np.maximum(stress, -stress / buckling_reduction(slenderness, imperfection)) / fy[:, None]


def tower(
    A_head: Array, A_waist: Array, A_braces: Array, A_legs: Array, E: Array, fy: Array,
    Fx: Array, Fy1: Array, Fy2: Array, Fz: Array,
) -> Responses:  # fmt: skip
    """The utilisation of the 25-bar tower's tubes, in yield or in flexural buckling."""
    groups = np.column_stack([A_head, A_waist, A_braces, A_legs])
    areas = np.repeat(groups, [len(group) for group in TOWER_GROUPS], axis=1)
    loads = np.zeros((len(E), 10, 3))
    loads[:, 0], loads[:, 1] = np.column_stack([Fx, Fy1, -Fz]), np.column_stack([Fx, Fy2, -Fz])
    return {"utilisation": utilisation(TOWER, areas, E, fy, loads, 0.21)}


BAY_BARS = (
    [(i, i + 2) for i in range(6)]  # the columns
    + [(i, i + 1) for i in (2, 4, 6)]  # the beams
    + [brace for i in (0, 2, 4) for brace in ((i, i + 3), (i + 1, i + 2))]
)
BAY = Truss(
    np.array([(x, y) for y in (0.0, 3.0, 6.0, 9.0) for x in (0.0, 4.0)]),
    BAY_BARS,
    {0: "xy", 1: "xy"},
)


def braced_bay(
    A_base: Array, A_columns: Array, A_beams: Array, A_low: Array, A_high: Array, E: Array,
    fy: Array, W: Array, W_top: Array, G: Array, Q: Array,
) -> Responses:  # fmt: skip
    """The utilisation of the tubes in three cross-braced storeys, under wind from either side."""
    groups = np.column_stack([A_base, A_columns, A_beams, A_low, A_high])
    areas, loads = np.repeat(groups, [2, 4, 3, 2, 4], axis=1), np.zeros((len(E), 8, 2))
    loads[:, 2::2, 0], loads[:, 2:, 1] = W[:, None], -G[:, None]
    loads[:, 6, 0] += W_top
    loads[:, 7, 1] -= Q
    return {"utilisation": utilisation(BAY, areas, E, fy, loads, 0.34)}


ROOF_BARS = (
    [(i, i + 2) for i in range(0, 12, 2)],  # the bottom chord
    [(i, i + 2) for i in range(1, 12, 2)],  # the top chord
    [(i, i + 1) for i in range(0, 13, 2)],  # the posts
    [(1, 2), (3, 4), (5, 6), (6, 9), (8, 11), (10, 13)],  # the diagonals
)
ROOF = Truss(
    np.array([(3.0 * i, y) for i in range(7) for y in (0.0, 1.8)]),
    [bar for group in ROOF_BARS for bar in group],
    {0: "xy", 12: "y"},
)


def roof_truss(
    A_bottom: Array, A_top: Array, A_posts: Array, A_diagonals: Array, E: Array, fy: Array,
    dead: Array, snow_left: Array, snow_right: Array, hoist: Array, uplift: Array,
) -> Responses:  # fmt: skip
    """The utilisation of a Pratt truss of 18 m. Uplift can put its slender ties in compression."""
    groups = np.column_stack([A_bottom, A_top, A_posts, A_diagonals])
    areas = np.repeat(groups, [len(group) for group in ROOF_BARS], axis=1)
    loads, on_left = np.zeros((len(E), 14, 2)), np.array([1, 1, 1, 0.5, 0, 0, 0])
    snow = np.outer(snow_left, on_left) + np.outer(snow_right, 1 - on_left)
    loads[:, 1::2, 1] = ((uplift - dead)[:, None] - snow) * np.array([0.5, 1, 1, 1, 1, 1, 0.5])
    loads[:, 4, 1] -= hoist
    return {"utilisation": utilisation(ROOF, areas, E, fy, loads, 0.34)}


GANTRY = Truss(
    np.array([(1.5 * i, 2.0 * (i % 2)) for i in range(17)]),
    [(i, i + 2) for i in range(0, 15, 2)]  # the bottom chord
    + [(i, i + 2) for i in range(1, 14, 2)]  # the top chord
    + [(i, i + 1) for i in range(16)],
    {0: "xy", 10: "y", 16: "y"},
)


def gantry(
    A_bottom: Array, A_top: Array, A_web: Array, E: Array, fy: Array, dead: Array, snow: Array,
    uplift: Array, hoist: Array, place: Array, braking: Array,
) -> Responses:  # fmt: skip
    """The utilisation of 31 tubes in a Warren girder over two spans, with a travelling hoist."""
    areas = np.repeat(np.column_stack([A_bottom, A_top, A_web]), [8, 7, 16], axis=1)
    shares = np.maximum(1 - np.abs(GANTRY.nodes[::2, 0] - place[:, None]) / 3, 0.0)
    loads = np.zeros((len(E), 17, 2))
    loads[:, 1::2, 1] = (uplift - dead - snow)[:, None]
    loads[:, ::2] = shares[..., None] * np.column_stack([braking, -hoist])[:, None]
    return {"utilisation": utilisation(GANTRY, areas, E, fy, loads, 0.34)}


DOME = FEProblem(
    "dome",
    "tuning",
    {
        "E": lognormal(2.1e8, 0.04),
        "A_crown": lognormal(2e-3, 0.06),
        "A_ring": lognormal(2e-3, 0.06),
        "A_legs": lognormal(2e-3, 0.06),
        "P_crown": gumbel(70, 0.2),
        "P_ring": gumbel(60, 0.25),
    }
    | numbered("z", 7, normal(0, 0.02)),
    dome,
    "1 - max(deflection) / 0.11",
)
GUYED_MAST = FEProblem(
    "guyed_mast",
    "tuning",
    {
        "speed": gumbel(29, 0.13),
        "direction": normal(10, 40),  # degrees from the first guy
        "drag": lognormal(1.0, 0.12),
        "profile": lognormal(0.16, 0.15),
        "E_guys": lognormal(1.6e8, 0.06),
        "prestress1": lognormal(100e3, 0.2),
        "prestress2": lognormal(100e3, 0.2),
        "wall": lognormal(0.006, 0.05),
        "payload": normal(10, 1.5),
        "guy_strength": lognormal(66, 0.08),
        "fy": lognormal(230e3, 0.07),
    },
    guyed_mast,
    "min(1 - max(tension) / guy_strength, 1 - max(stress) / fy)",
)
TOWER_CHECKS = FEProblem(
    "tower",
    "tuning",
    {
        "A_head": lognormal(1e-3, 0.07),
        "A_waist": lognormal(4e-4, 0.07),
        "A_braces": lognormal(0.95e-3, 0.07),
        "A_legs": lognormal(1.25e-3, 0.07),
        "E": lognormal(2.1e8, 0.04),
        "fy": lognormal(300e3, 0.07),
        "Fx": normal(0, 20),
        "Fy1": gumbel(30, 0.35),
        "Fy2": normal(0, 22),
        "Fz": gumbel(40, 0.25),
        "model_error": lognormal(1, 0.06),
    },
    tower,
    "model_error - max(utilisation)",
    vectorized=True,
)
ROOF_TRUSS = FEProblem(
    "roof_truss",
    "tuning",
    {
        "A_bottom": lognormal(0.85e-3, 0.06),
        "A_top": lognormal(1.6e-3, 0.06),
        "A_posts": lognormal(0.6e-3, 0.06),
        "A_diagonals": lognormal(0.6e-3, 0.06),
        "E": lognormal(2.1e8, 0.04),
        "fy": lognormal(330e3, 0.07),
        "dead": normal(12, 1.2),
        "snow_left": gumbel(10, 0.4),
        "snow_right": gumbel(10, 0.4),
        "hoist": lognormal(12, 0.3),
        "uplift": gumbel(11, 0.35),
        "model_error": lognormal(1, 0.06),
    },
    roof_truss,
    "model_error - max(utilisation)",
    # the chords at midspan and the end diagonals, by Rankine's rule for a strut
    "model_error - max(abs(7.5 * (dead - uplift) + 3.75 * (snow_left + snow_right) + 1.7 * hoist)"
    " * max(1 / (A_bottom * fy), 1 / (A_top * fy) + 1.1 / (E * A_top^2)),"
    " (6.7 * (uplift - dead) - 3.3 * (snow_left + snow_right) - 2 * hoist)"
    " * (1 / (A_bottom * fy) + 1.1 / (E * A_bottom^2)),"
    " (4.9 * (uplift - dead) - 2.4 * (snow_left + snow_right) - hoist)"
    " * (1 / (A_diagonals * fy) + 1.5 / (E * A_diagonals^2)))",
    vectorized=True,
)
BRACED_BAY = FEProblem(
    "braced_bay",
    "tuning",
    {
        "A_base": lognormal(3e-3, 0.07),
        "A_columns": lognormal(2.2e-3, 0.07),
        "A_beams": lognormal(1e-3, 0.07),
        "A_low": lognormal(1.75e-3, 0.07),
        "A_high": lognormal(1.5e-3, 0.07),
        "E": lognormal(2.1e8, 0.04),
        "fy": lognormal(330e3, 0.07),
        "W": normal(0, 20),
        "W_top": normal(0, 22),
        "G": normal(50, 6),
        "Q": gumbel(70, 0.35),
        "model_error": lognormal(1, 0.07),
    },
    braced_bay,
    "model_error - max(utilisation)",
    vectorized=True,
)
GANTRY_CHECKS = FEProblem(
    "gantry",
    "tuning",
    {
        "A_bottom": lognormal(0.97e-3, 0.05),
        "A_top": lognormal(1.45e-3, 0.05),
        "A_web": lognormal(1.17e-3, 0.05),
        "E": lognormal(2.1e8, 0.04),
        "fy": lognormal(3.9e5, 0.07),
        "dead": normal(12, 1.2),
        "snow": gumbel(10, 0.45),
        "uplift": gumbel(8, 0.4),
        "hoist": lognormal(70, 0.18),
        "place": normal(8, 2.5),
        "braking": normal(0, 15),
    },
    gantry,
    "1 - max(utilisation)",
    vectorized=True,
)
