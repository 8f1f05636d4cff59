"""Tunnels, earthworks, moorings, decks and scaffolds. Units are kN, m, tonnes and seconds."""

import math

import numpy as np

from fe_problems.dynamics import GRAVITY, STEP, accelerogram
from fe_problems.record import Array, FEProblem, Responses, gumbel, lognormal, normal, numbered

ANGLES = np.arange(24) * math.tau / 24  # from the crown
WAVES = np.arange(1, 7)
# A ring's radial modes without stretching. The first two only move it.
RADIAL = np.hstack([np.cos(np.outer(ANGLES, WAVES)), np.sin(np.outer(ANGLES, WAVES))])
TANGENTIAL = np.hstack(
    [-np.sin(np.outer(ANGLES, WAVES)) / WAVES, np.cos(np.outer(ANGLES, WAVES)) / WAVES]
)
CURVATURES = np.tile(WAVES**2 - 1, 2)


def tunnel(
    cover: Array, K0: Array, surcharge: Array, tilt: Array, thickness: Array, E: Array,
    **beds: Array,
) -> Responses:  # fmt: skip
    """The thrusts and moments at 24 places of a lining of 4 m radius, on springs that only push.

    The principal stresses are turned by `tilt`, and each quadrant has its own ground.
    """
    radius, arc = 4.0, 4.0 * math.tau / len(ANGLES)
    vertical = (19 * cover + surcharge)[:, None]
    mean, half = vertical * (1 + K0[:, None]) / 2, vertical * (1 - K0[:, None]) / 2
    turned = 2 * (ANGLES - tilt[:, None])
    loads = arc * half * (-np.cos(turned) @ RADIAL + 0.5 * np.sin(turned) @ TANGENTIAL)
    quadrants = np.maximum(np.cos(ANGLES[:, None] - np.arange(4) * math.pi / 2), 0.0) ** 2
    bed = arc * np.column_stack([beds[f"k{i}"] for i in range(1, 5)]) @ quadrants.T
    EI = (0.6 * E * thickness**3 / 12)[:, None]
    ring = math.pi * EI / radius**3 * CURVATURES**2 - math.pi * mean * CURVATURES
    touches = np.ones(bed.shape)
    for _ in range(6):
        matrix = (RADIAL.T * (bed * (0.02 + 0.98 * touches))[:, None]) @ RADIAL
        matrix += ring[:, :, None] * np.eye(len(CURVATURES))
        amplitudes = np.linalg.solve(matrix, loads[..., None])[..., 0]
        touches = (outward := amplitudes @ RADIAL.T) > 0.0
    moment = EI / radius**2 * (amplitudes * CURVATURES) @ RADIAL.T
    pressure = mean - half * np.cos(turned) / 3 + bed / arc * np.maximum(outward, 0.0) / 3
    return {"thrust": radius * pressure, "moment": moment}


SHAKING = accelerogram(2)


def embankment(
    pga: Array, shear_wave: Array, damping: Array, friction: Array, cohesion: Array,
    pore_ratio: Array, weight: Array,
) -> Responses:  # fmt: skip
    """How far a shallow and a deep wedge slide on a 20 m dam, which shakes in its first mode."""
    slope, omega = math.radians(22), 2.4 * shear_wave / 20
    depths, shares = np.array([[3.0], [9.0]]), np.array([[1.5], [1.2]])
    tangent = np.tan(np.radians(friction))
    resisting = cohesion / (weight * depths * math.cos(slope) ** 2) + (1 - pore_ratio) * tangent
    yields = GRAVITY * (resisting - math.tan(slope)) / (1 + math.tan(slope) * tangent)
    (sway, speed), step = np.zeros((2, len(pga))), STEP / 2
    sliding, slide = np.zeros((2, *yields.shape))
    for ground in np.repeat(SHAKING, 2):
        crest = -2 * damping * omega * speed - omega**2 * sway
        speed += step * (crest - ground * GRAVITY * pga)
        sway += step * speed
        sliding = np.maximum(sliding + step * (shares * crest - yields), 0.0)
        slide += step * sliding
    return {"slide": slide.T}


HEADINGS = np.radians([-10, 10, 110, 130, 230, 250])
LINES = np.column_stack([np.cos(HEADINGS), np.sin(HEADINGS)])


def mooring(
    wind: Array, heading: Array, current: Array, drift: Array, surge: Array, **lines: Array
) -> Responses:
    """The tensions in six catenary lines, which stiffen as they lift, and the floater's offset."""
    pretension = np.column_stack([lines[f"T{i}"] for i in range(1, 7)])
    towards = np.column_stack([np.cos(heading), np.sin(heading)])
    load = (1.6 * wind**2 + drift)[:, None] * towards
    load[:, 1] += 500 * current * np.abs(current)

    def tensions(offset: Array) -> tuple[Array, Array]:
        """And their slopes. A taut line is held by its own stretch."""
        lifted = np.exp(np.minimum(-offset @ LINES.T / 14, 30.0))
        tension = 9 * pretension * np.log1p(lifted / 8.5)
        return tension, 9 * pretension / 14 * lifted / (8.5 + lifted)

    offset = np.zeros(load.shape)
    for _ in range(12):
        tension, slope = tensions(offset)
        residual = load + tension @ LINES
        offset += np.linalg.solve((LINES.T * slope[:, None]) @ LINES, residual[..., None])[..., 0]
    offset += surge[:, None] * towards
    return {"tension": tensions(offset)[0], "offset": np.linalg.norm(offset, axis=1)}


GIRDERS = 7
_BENDS = np.diff(np.eye(GIRDERS), 2, axis=0)


def corroded_deck(
    lorry: Array, lane: Array, second: Array, dead: Array, slab: Array, **girders: Array
) -> Responses:
    """The midspan stresses of seven girders of 20 m that a slab joins. Each has lost some steel.

    A girder softens as it yields, and sheds load to its neighbours.
    """
    kept = 1 - np.column_stack([girders[f"loss{i}"] for i in range(1, GIRDERS + 1)])
    fy = np.column_stack([girders[f"fy{i}"] for i in range(1, GIRDERS + 1)])
    across = np.arange(GIRDERS)
    wheels = [np.exp(-0.5 * ((across - at) / 0.7) ** 2) for at in (lane[:, None], 4.5)]
    loads = 10 * dead[:, None] + sum(
        weight[:, None] * each / each.sum(axis=-1, keepdims=True)
        for weight, each in zip((lorry, second), wheels, strict=True)
    )
    k, capacity = 9e3 * kept, 0.016 * kept * fy / 5
    plate, sag = slab[:, None, None] * (_BENDS.T @ _BENDS), loads / k
    for _ in range(10):
        softening = 1 + (k * sag / capacity) ** 6
        force = k * sag * (0.05 + 0.95 * softening ** (-1 / 6))
        tangent = k * (0.05 + 0.95 * softening ** (-7 / 6))
        residual = loads - force - (plate @ sag[..., None])[..., 0]
        matrix = plate + tangent[:, :, None] * np.eye(GIRDERS)
        sag += np.linalg.solve(matrix, residual[..., None])[..., 0]
    return {"ductility": k * sag / capacity}


def scaffold(
    concrete: Array, live: Array, wind: Array, lean: Array, EI: Array, slip: Array, **lifts: Array
) -> Responses:
    """The sways of four lifts of 2 m, held by couplers that soften. It can lose its stability."""
    joints = np.column_stack([lifts[f"c{i}"] for i in range(1, 5)]) * [1.25, 1.0, 1.0, 1.0]
    axial = (concrete + live)[:, None] + np.array([6.0, 4.5, 3.0, 1.5])
    moment = 2 * (wind[:, None] * np.array([4.0, 3.0, 2.0, 1.0]) + axial * lean[:, None])
    sway, stable = np.zeros(joints.shape), np.ones(len(EI), bool)
    tube, limit = 6 * EI[:, None] / 2, slip[:, None]
    elastic = 1 / (1 / joints + 1 / tube)
    for _ in range(25):
        softening = 1 + (elastic * sway / limit) ** 2
        tangent = elastic * softening**-1.5 - 2 * axial
        stable &= (tangent > 0).all(axis=1)
        residual = moment + 2 * axial * sway - elastic * sway / np.sqrt(softening)
        sway += np.where(stable[:, None], residual / np.maximum(tangent, 1e-9), 0.0)
    return {"sway": np.where(stable[:, None], sway, np.nan)}


def crane_runway(
    hoist: Array, impact: Array, skew: Array, span_error: Array, flange: Array, web: Array,
    rail: Array, eccentricity: Array, cycles: Array,
) -> Responses:  # fmt: skip
    """The fatigue damage at three details of a runway beam, by a bilinear S-N curve.

    Five load levels make the spectrum. The details' own resistances are left to the formula.
    """
    levels, shares = np.array([1.0, 0.8, 0.6, 0.4, 0.2]), np.array([0.05, 0.1, 0.2, 0.3, 0.35])
    wheel = ((60 + np.outer(hoist, levels)) * impact[:, None]).T
    lateral = wheel * (0.03 + np.abs(skew + 0.3 * span_error))
    modulus, spread = 0.6 * 0.3 * flange + web * 0.06, 3.25 * (rail / web) ** (1 / 3)
    ranges = (
        np.array(
            [
                1.5 * wheel / modulus + 0.6 * lateral / (flange * 0.015),
                wheel / (spread * web) + 0.06 * wheel * np.abs(eccentricity) / web**2,
                1.3 * wheel / modulus,
            ]
        )
        / np.array([1.25e5, 1.0e5, 7.5e4])[:, None, None]
    )
    per_cycle = np.minimum(ranges**3, ranges**5 / 0.737**2) / 2e6
    return {"damage": (cycles * np.einsum("l,dln->dn", shares, per_cycle)).T}


def cantilever_wall(
    friction: Array, weight: Array, surcharge: Array, water: Array, base_friction: Array,
    ground_friction: Array, fy: Array, cover: Array, shear_strength: Array, thrust_error: Array,
) -> Responses:  # fmt: skip
    """A retaining wall's utilisations in sliding, bearing, and its stem's bending and shear.

    The thrust is Rankine's, with water behind the wall and under its base. The bearing capacity is
    that of the effective width under an inclined load.
    """
    height, slab, stem, toe, heel = 5.0, 0.5, 0.4, 1.0, 3.0
    width, active = toe + stem + heel, thrust_error * np.tan(np.radians(45 - friction / 2)) ** 2

    def thrust_and_moment(depth: float, wet: Array) -> tuple[Array, Array]:
        soil, added = active * weight * depth**2 / 2, active * surcharge * depth
        net_water = (1 - active) * GRAVITY * wet**2 / 2
        return soil + added + net_water, soil * depth / 3 + added * depth / 2 + net_water * wet / 3

    thrust, overturning = thrust_and_moment(height, water)
    shear, bending = thrust_and_moment(height - slab, np.maximum(water - slab, 0.0))
    loads = (
        (25 * slab * width, width / 2),
        (25 * stem * (height - slab), toe + stem / 2),
        (weight * heel * (height - slab), width - heel / 2),
        (-GRAVITY * water * width / 2, 2 * width / 3),
    )
    down = np.maximum(sum(load for load, _ in loads), 1.0)
    lever = (sum(load * arm for load, arm in loads) - overturning) / down
    effective = np.maximum(width - 2 * np.abs(width / 2 - lever), 0.01)
    tangent, upright = np.tan(np.radians(ground_friction)), np.maximum(1 - thrust / down, 0.01)
    n_q = np.exp(math.pi * tangent) * np.tan(np.radians(45 + ground_friction / 2)) ** 2
    bearing = 18 * n_q * upright**2 + 19 * effective * (n_q - 1) * tangent * upright**3
    depth = stem - cover
    checks = (
        thrust / (down * np.tan(np.radians(base_friction))),
        down / (effective * bearing),
        bending / (0.9 * depth * 0.00135 * fy),
        shear / (depth * shear_strength),
    )
    return {"utilisation": np.column_stack(checks)}


TUNNEL = FEProblem(
    "tunnel",
    "held-out",
    {
        "cover": normal(14, 1.5),
        "K0": normal(0.6, 0.08),
        "surcharge": gumbel(30, 0.4),
        "tilt": normal(0.0, 0.15),
        "thickness": normal(0.3, 0.015),
        "E": lognormal(3.3e7, 0.1),
        "fc": lognormal(2.1e4, 0.15),
    }
    | numbered("k", 4, lognormal(1.5e4, 0.4)),
    tunnel,
    "1 - max(thrust / 0.3 + abs(moment) / 0.015) / fc",
    vectorized=True,
)
EMBANKMENT = FEProblem(
    "embankment",
    "held-out",
    {
        "pga": lognormal(0.12, 0.4),
        "shear_wave": lognormal(200, 0.15),
        "damping": lognormal(0.12, 0.2),
        "friction": normal(36, 2),
        "cohesion": lognormal(8, 0.3),
        "pore_ratio": lognormal(0.15, 0.25),
        "weight": normal(20, 0.8),
    },
    embankment,
    "1 - max(slide) / 0.35",
    vectorized=True,
)
MOORING = FEProblem(
    "mooring",
    "held-out",
    {
        "wind": gumbel(28, 0.12),
        "heading": normal(2.6, 0.5),
        "current": normal(0.3, 0.5),
        "drift": lognormal(400, 0.3),
        "surge": gumbel(5, 0.25),
        "strength": lognormal(4100, 0.08),
    }
    | numbered("T", 6, lognormal(900, 0.1)),
    mooring,
    "min(1 - max(tension) / strength, 1 - offset / 28)",
    vectorized=True,
)
CORRODED_DECK = FEProblem(
    "corroded_deck",
    "held-out",
    {
        "lorry": gumbel(600, 0.18),
        "lane": normal(1.5, 0.4),
        "second": gumbel(400, 0.3),
        "dead": normal(42, 3),
        "slab": lognormal(6e3, 0.3),
    }
    | numbered("loss", GIRDERS, lognormal(0.1, 0.4))
    | numbered("fy", GIRDERS, lognormal(2.9e5, 0.07)),
    corroded_deck,
    "1 - max(ductility) / 1.5",
    vectorized=True,
)
SCAFFOLD = FEProblem(
    "scaffold",
    "held-out",
    {
        "concrete": normal(20, 2),
        "live": gumbel(5, 0.4),
        "wind": gumbel(0.04, 0.35),
        "lean": normal(0.0, 0.003),
        "EI": lognormal(200, 0.06),
        "slip": lognormal(4.2, 0.15),
    }
    | numbered("c", 4, lognormal(215, 0.15)),
    scaffold,
    "1 - max(abs(sway)) / 0.011",
    vectorized=True,
)
CRANE_RUNWAY = FEProblem(
    "crane_runway",
    "tuning",
    {
        "hoist": normal(120, 12),
        "impact": lognormal(1.12, 0.05),
        "skew": normal(0.0, 0.03),
        "span_error": normal(0.0, 0.05),
        "flange": normal(0.02, 0.0006),
        "web": normal(0.012, 0.0005),
        "rail": lognormal(3e-6, 0.15),
        "eccentricity": normal(0.0, 0.005),
        "cycles": lognormal(2e6, 0.3),
    }
    | numbered("D", 3, lognormal(1, 0.45)),
    crane_runway,
    "1 - max(damage[0] / D1, damage[1] / D2, damage[2] / D3)",
    vectorized=True,
)
CANTILEVER_WALL = FEProblem(
    "cantilever_wall",
    "held-out",
    {
        "friction": normal(33, 2),
        "weight": normal(19, 0.8),
        "surcharge": gumbel(10, 0.4),
        "water": lognormal(0.8, 0.35),
        "base_friction": normal(26, 2.2),
        "ground_friction": normal(28.5, 2),
        "fy": lognormal(5.5e5, 0.06),
        "cover": normal(0.06, 0.012),
        "shear_strength": lognormal(450, 0.16),
        "thrust_error": lognormal(1, 0.1),
    },
    cantilever_wall,
    "1 - max(utilisation)",
    vectorized=True,
)
