"""Steel that buckles, cracks, heats up or snaps. Units are kN, m and degrees Celsius."""

import numpy as np

from fe_problems.record import Array, FEProblem, Responses, gumbel, lognormal, normal, numbered


def silo(
    wall: Array, E: Array, fy: Array, fill: Array, friction: Array, vacuum: Array, **dents: Array
) -> Responses:  # fmt: skip
    """The load factors at which three strakes of a silo buckle, each with a dent of either sign.

    Koiter's law lowers the classical stress, and Rankine's joins that to the yield stress.
    """
    radius, depths = 3.0, np.array([6.0, 11.0, 16.0])
    t = np.outer(wall, [0.68, 0.9, 1.05])
    dent = np.abs(np.column_stack([dents[f"dent{i}"] for i in (1, 2, 3)])) / t
    knock_down = 1 + 1.24 * dent - np.sqrt(1.24 * dent * (2 + 1.24 * dent))
    elastic = 0.605 * E[:, None] * t / radius * knock_down
    reach = radius / (2 * 0.5 * friction[:, None])  # Janssen's depth
    carried = depths - reach * (1 - np.exp(-depths / reach))
    stress = radius / 2 * (fill[:, None] * carried + vacuum[:, None]) / t
    return {"factor": 1 / (stress * np.hypot(1 / elastic, 1 / fy[:, None]))}


def welds(
    traffic: Array, stress_range: Array, growth: Array, threshold: Array, toughness: Array,
    **flaws: Array,
) -> Responses:  # fmt: skip
    """The depths of cracks at three welds of a 30 mm flange after their life, by Paris's law.

    Stresses are in MPa. The flange breaks once a crack is unstable.
    """
    depth = np.column_stack([flaws[f"flaw{i}"] for i in (1, 2, 3)])
    ranges, broken = np.outer(stress_range, [1.0, 0.95, 0.85]), np.zeros(len(depth), bool)
    for _ in range(40):
        intensity = (1.12 + 2 * (depth / 0.03) ** 2) * np.sqrt(np.pi * depth)
        broken |= (intensity * (120 + ranges) > toughness[:, None]).any(axis=1)
        driving = np.maximum((intensity * ranges) ** 3 - threshold[:, None] ** 3, 0.0)
        depth = np.minimum(depth + (growth * traffic / 40)[:, None] * driving, 0.03)
    return {"crack": np.where(broken[:, None], np.nan, depth)}


# The share of its yield stress that steel keeps, from EN 1993-1-2.
HEAT, KEPT = [400, 500, 600, 700, 800, 900, 1200], [1.0, 0.78, 0.47, 0.23, 0.11, 0.06, 0.01]


def beam_in_fire(
    fuel: Array, opening: Array, lining: Array, cover: Array, conductivity: Array, G: Array,
    Q: Array, fy: Array,
) -> Responses:  # fmt: skip
    """The utilisation of a protected beam every four minutes, as a room's fire grows and dies."""
    pace = (opening / lining * 1160 / 0.04) ** 2
    peak, steel, history = 2e-4 * 0.27 * fuel / opening * pace, np.full(len(fuel), 20.0), []
    for hours in np.arange(1, 61) / 15:
        hot = np.minimum(hours * pace, peak)
        rise = 1 - np.exp(-np.outer(hot, [0.2, 1.7, 19])) @ [0.324, 0.204, 0.472]
        gas = np.maximum(20 + 1325 * rise - 250 * (hours * pace - hot), 20.0)
        steel += (gas - steel) * (1 - np.exp(-240 * 140 * conductivity / cover / 4.7e6))
        history.append((G + Q) * 8 / (1.3e-3 * fy * np.interp(steel, HEAT, KEPT)))
    return {"utilisation": np.column_stack(history)}


def hangers(load: Array, area: Array, E: Array, **strengths: Array) -> Responses:
    """The stretch of six brittle rods of 10 m, which share a load until the last has snapped."""
    ordered = np.sort(np.column_stack(list(strengths.values())), axis=1)
    stress = (load / area)[:, None] / np.arange(6, 0, -1)
    holds = stress < ordered
    standing = stress[np.arange(len(load)), holds.argmax(axis=1)]
    return {"stretch": np.where(holds.any(axis=1), 10 * standing / E, np.nan)}


def links(wind: Array, weight: Array, hardening: Array, **x: Array) -> Responses:
    """The plastic rotations of the shear links in three braced storeys. Most runs stay elastic."""
    pushes, strengths = (np.column_stack([x[f"{k}{i}"] for i in (1, 2, 3)]) for k in ("H", "Vp"))
    shear = wind[:, None] * np.cumsum(pushes[:, ::-1], axis=1)[:, ::-1]
    leaning = np.outer(weight, [3, 2, 1]) / 8  # the links are an eighth of the bay
    excess = np.maximum(shear / (1 - leaning / 4e4) - strengths * [1.0, 0.72, 0.4], 0.0)
    return {"rotation": excess / (4e4 * hardening[:, None] * [1.0, 0.72, 0.4] - leaning)}


SILO = FEProblem(
    "silo",
    "tuning",
    {
        "wall": lognormal(0.0062, 0.04),
        "E": lognormal(2.1e8, 0.04),
        "fy": lognormal(280e3, 0.07),
        "fill": gumbel(9, 0.12),
        "friction": lognormal(0.45, 0.2),
        "vacuum": gumbel(3, 0.4),
    }
    | numbered("dent", 3, normal(0.002, 0.006)),
    silo,
    "min(factor) - 1",
    vectorized=True,
)
WELDS = FEProblem(
    "welds",
    "tuning",
    {
        "traffic": lognormal(4e6, 0.15),
        "stress_range": lognormal(43, 0.15),
        "growth": lognormal(5e-12, 0.4),
        "threshold": lognormal(1.2, 0.2),
        "toughness": lognormal(80, 0.2),
    }
    | numbered("flaw", 3, lognormal(3e-4, 0.5)),
    welds,
    "1 - max(crack) / 0.008",
    vectorized=True,
    collapsed_response=1e6,
)
BEAM_IN_FIRE = FEProblem(
    "beam_in_fire",
    "held-out",
    {
        "fuel": gumbel(480, 0.3),
        "opening": lognormal(0.06, 0.25),
        "lining": lognormal(1400, 0.12),
        "cover": lognormal(0.025, 0.12),
        "conductivity": lognormal(0.12, 0.15),
        "G": normal(16, 1.3),
        "Q": gumbel(5, 0.5),
        "fy": lognormal(390e3, 0.07),
    },
    beam_in_fire,
    "1 - max(utilisation)",
    vectorized=True,
)
HANGERS = FEProblem(
    "hangers",
    "tuning",
    {"load": gumbel(900, 0.15), "area": lognormal(3e-4, 0.03), "E": lognormal(2e8, 0.04)}
    | numbered("fu", 6, lognormal(1.1e6, 0.12)),
    hangers,
    "1 - stretch / 0.046",
    vectorized=True,
)
LINKS = FEProblem(
    "links",
    "tuning",
    {"wind": gumbel(1, 0.25), "weight": normal(900, 90), "hardening": lognormal(0.05, 0.2)}
    | numbered("H", 3, lognormal(60, 0.15))
    | numbered("Vp", 3, lognormal(340, 0.08)),
    links,
    "1 - max(rotation) / 0.06",
    vectorized=True,
)
