"""Earthquakes and vibration. Units are kN, m, tonnes and seconds."""

import math

import numpy as np

from fe_problems.opensees import new_model, ops
from fe_problems.record import Array, FEProblem, Responses, gumbel, lognormal, normal, numbered

STEP, GRAVITY = 0.02, 9.81


def accelerogram(seed: int) -> Array:
    """Eight seconds of Kanai-Tajimi motion on firm ground, with a peak of 1."""
    t, omega = np.arange(0, 8, STEP), np.linspace(1.5, 50, 120)
    ratio = (omega / 15) ** 2
    spectrum = (1 + 1.44 * ratio) / ((1 - ratio) ** 2 + 1.44 * ratio)
    phases = np.random.default_rng(seed).uniform(0, math.tau, len(omega))
    motion = (t / 2) ** 2 * np.exp(-t) * (np.cos(np.outer(t, omega) + phases) @ np.sqrt(spectrum))
    return motion / np.abs(motion).max()


RECORD, OTHER_RECORD = accelerogram(0), accelerogram(1)


def shear_building(
    pga: Array, mass: Array, stiffness: Array, damping: Array, hardening: Array,
    V1: Array, V2: Array, V3: Array, V4: Array,
) -> Responses:  # fmt: skip
    """The peak drift ratios of four bilinear storeys of 3 m, by central differences."""
    k = np.outer([1.0, 0.9, 0.75, 0.5], stiffness)
    elastic, yielding = hardening * k, (1 - hardening) * k
    strength = (1 - hardening) * np.array([V1, V2, V3, V4])
    viscosity = damping * 0.32 * np.sqrt(stiffness / mass) * STEP  # at the first mode's frequency
    velocity, drift, hysteretic, peak = np.zeros((4, *k.shape))
    for ground in RECORD:
        force = -(elastic * drift + hysteretic)
        force[:-1] -= force[1:].copy()
        push = STEP * (force / mass - ground * GRAVITY * pga)
        velocity = ((1 - viscosity) * velocity + push) / (1 + viscosity)
        change = STEP * velocity
        change[1:] -= STEP * velocity[:-1]
        drift += change
        hysteretic = np.maximum(np.minimum(hysteretic + yielding * change, strength), -strength)
        peak = np.maximum(peak, np.abs(drift))
    return {"drift": peak.T / 3}


def water_tower(
    pga: Array, water: Array, shaft: Array, strength: Array, soil: Array, damping: Array,
    hardening: Array, sloshing: Array,
) -> Responses:  # fmt: skip
    """The peak deformations of a tank's bilinear shaft of 20 m, and of the soil under its raft.

    A third of the water sloshes, with the period `sloshing`. The gravity load softens the shaft.
    """
    mass = np.array([np.full_like(water, 150.0), 120 + 2 * water / 3, water / 3])
    geometric = GRAVITY * (120 + water) / 20
    k = np.array([soil, hardening * shaft - geometric, mass[2] * (math.tau / sloshing) ** 2])
    shares = np.array([np.full_like(water, 0.08), damping, np.full_like(water, 0.005)])
    dashpot = 2 * shares * np.sqrt(mass * np.array([soil, shaft, k[2]]))
    velocity, stretch, peak = np.zeros((3, *k.shape))
    hysteretic, step = np.zeros_like(water), STEP / 2
    for ground in np.repeat(OTHER_RECORD, 2):
        rate = np.diff(velocity, axis=0, prepend=0.0)
        stretch += step * rate
        hysteretic += step * (1 - hardening) * shaft * rate[1]
        hysteretic = np.clip(hysteretic, -strength, strength)
        force = k * stretch + dashpot * rate
        force[1] += hysteretic
        velocity += step * (np.diff(force, axis=0, append=0.0) / mass - ground * GRAVITY * pga)
        peak = np.maximum(peak, np.abs(stretch))
    return {"slide": peak[0], "drift": peak[1] / 20}


def isolated_bridge(
    pgv: float, period: float, phase: float, deck: float, lead: float, rubber: float,
    pier_stiffness: float, pier_strength: float,
) -> Responses:  # fmt: skip
    """A deck on lead-rubber bearings over a yielding pier, hit by a near-fault velocity pulse.

    The responses are histories of 150 steps: the bearing's and the pier's deformation.
    """
    step, steps = 0.04, 150
    angle = math.tau * (step * np.arange(steps + 1) / period - 1)
    velocity = pgv * np.cos(angle / 4) ** 2 * np.cos(angle + phase) * (angle < math.tau)
    new_model(1, 1)
    ops.node(1, 0.0)
    ops.node(2, 0.0, "-mass", 80.0)
    ops.node(3, 0.0, "-mass", deck)
    ops.fix(1, 1)
    ops.uniaxialMaterial("Steel01", 1, pier_strength, pier_stiffness, 0.05)
    ops.uniaxialMaterial("Steel01", 2, lead / 0.9, 10 * rubber, 0.1)
    for tag in (1, 2):
        ops.element("zeroLength", tag, tag, tag + 1, "-mat", tag, "-dir", 1)
    ops.timeSeries("Path", 2, "-dt", step, "-values", *np.gradient(velocity, step).tolist())
    ops.pattern("UniformExcitation", 2, 1, "-accel", 2)
    ops.rayleigh(0.15, 0.0, 0.0, 0.0)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-9, 30)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    history = np.full((steps, 2), math.nan)
    for i in range(steps):
        if ops.analyze(1, step) != 0:
            break
        history[i] = ops.nodeDisp(2, 1), ops.nodeDisp(3, 1)
    return {"bearing": history[:, 1] - history[:, 0], "pier": history[:, 0]}


def machine_floor(
    load: Array, mass: Array, EI: Array, damping: Array, speed: Array
) -> Responses:  # fmt: skip
    """The moment in a 6 m floor beam, and the steady vibration of the unbalanced machine on it."""
    span, unbalance = 6.0, 2e-4
    ratio = speed / np.sqrt(48 * EI / span**3 / mass)
    amplification = ratio**2 / np.hypot(1 - ratio**2, 2 * damping * ratio)
    return {
        "moment": load * span**2 / 8 + mass * GRAVITY * span / 4,
        "amplitude": unbalance / mass * amplification,
    }


def footbridge(
    EI: Array, mass: Array, damping: Array, pace: Array, walkers: Array, crowd: Array
) -> Responses:  # fmt: skip
    """A span of 24 m: its sag under a crowd, and its acceleration under a group in step."""
    span = 24.0
    ratio = pace / (np.pi / 2 / span**2 * np.sqrt(EI / mass))
    amplification = ratio**2 / np.hypot(1 - ratio**2, 2 * damping * ratio)
    return {
        "sag": 5 * crowd * span**4 / 384 / EI,
        "acceleration": 2 * walkers / (mass * span) * amplification,
    }


def turbine_tower(
    gust: Array, wall: Array, rocking: Array, nacelle: Array, damping: Array, rotor: Array,
    imbalance: Array,
) -> Responses:  # fmt: skip
    """A tube of 80 m on a rocking base: its stress in a gust, and its sway as the rotor turns.

    Soft soil lowers its frequency towards the rotor's.
    """
    height, radius = 80.0, 2.0
    inertia, mass = np.pi * radius**3 * wall, nacelle + 0.24 * 7.85 * math.tau * radius * wall * 80
    stiffness = 1 / (height**3 / (3 * 2.1e8 * inertia) + height**2 / rocking)
    ratio = rotor / np.sqrt(stiffness / mass)
    return {
        "stress": 0.45 * gust**2 * height * radius / inertia,
        "sway": imbalance / mass * ratio**2 / np.hypot(1 - ratio**2, 2 * damping * ratio),
    }


def fan_platform(
    wind: Array, k_lower: Array, k_upper: Array, deck: Array, fan: Array, damping: Array,
    speed: Array, unbalance: Array,
) -> Responses:  # fmt: skip
    """Two storeys of 4 m with a fan on top: their drift ratios in wind, and their steady vibration.

    The fan runs between the two natural frequencies, and `damping` is hysteretic.
    """
    lower, upper = (k * (1 + 2j * damping) for k in (k_lower, k_upper))
    first, second = lower + upper - deck * speed**2, upper - (0.6 * deck + fan) * speed**2
    motion = unbalance * speed**2 * np.array([upper, first]) / (first * second - upper**2)
    return {
        "drift": np.column_stack([1.6 * wind / k_lower, 0.6 * wind / k_upper]) / 4,
        "velocity": np.abs(speed * motion).T,
    }


def shaft(
    torque: Array, diameter: Array, E: Array, bearing: Array, impeller: Array, coupling: Array,
    damping: Array, speed: Array, unbalance: Array,
) -> Responses:  # fmt: skip
    """A pump shaft on two flexible bearings 1 m apart: its shear, and the whirl of its two discs.

    The unbalanced impeller is at midspan, and the coupling overhangs by 0.25 m.
    """
    bending = np.array([[1 / 48, -1 / 64], [-1 / 64, 5 / 192]]) * 64 / np.pi
    reactions = np.array([[0.5, 0.5], [-0.25, 1.25]])
    flexibility = np.multiply.outer(1 / (E * diameter**4), bending)
    flexibility += np.multiply.outer(1 / bearing, reactions @ reactions.T)
    inertia = np.column_stack([impeller, coupling]) * speed[:, None] ** 2
    dynamic = (1 + 2j * damping)[:, None, None] * np.eye(2) - flexibility * inertia[:, None]
    push = flexibility[..., :1] * (unbalance * inertia[:, 0])[:, None, None]
    whirl = np.abs(np.linalg.solve(dynamic, push)[..., 0])
    return {"shear": 16 * torque / (np.pi * diameter**3), "whirl": whirl}


def bracket(F: Array, k: Array, m: Array, zeta: Array, omega: Array) -> Responses:
    """The deflection of a bracket under a static load, and under a small harmonic one."""
    ratio = omega / np.sqrt(k / m)
    return {"static": F / k, "dynamic": 30 / k / np.hypot(1 - ratio**2, 2 * zeta * ratio)}


def drive_train(speed: Array, **parts: Array) -> Responses:
    """The four torsional frequencies of five discs on a shaft, over that of their drive."""
    inertia = np.column_stack([parts[f"J{i}"] for i in range(1, 6)]) * [4.0, 1.0, 1.5, 1.0, 6.0]
    k = np.column_stack([parts[f"k{i}"] for i in range(1, 5)]) * [1.0, 2.0, 2.0, 0.7]
    twists = np.diff(np.eye(5), axis=0) / np.sqrt(inertia)[:, None, :]
    matrix = twists.swapaxes(1, 2) @ (k[:, :, None] * twists)
    return {"ratio": np.sqrt(np.linalg.eigvalsh(matrix)[:, 1:]) / speed[:, None]}


def chimney(
    wind: Array, drag: Array, frequency: Array, strouhal: Array, damping: Array, wall: Array
) -> Responses:
    """The stress at the foot of a 40 m steel stack, from gusts and from vortices that lock in."""
    diameter, height = 2.0, 40.0
    modulus = math.pi * diameter**2 * wall / 4
    moment = 0.625e-3 * wind**2 * diameter * height**2 / 2
    detuning = (1 - frequency * diameter / strouhal / wind) / 0.12
    across = 0.28 * moment / np.sqrt(damping) * np.exp(-(detuning**2) / 2)
    return {"stress": np.hypot(2.1 * drag * moment, across) / modulus + 3.5e3}


SHEAR_BUILDING = FEProblem(
    "shear_building",
    "tuning",
    {
        "pga": lognormal(0.15, 0.35),
        "mass": lognormal(100, 0.08),
        "stiffness": lognormal(9e4, 0.12),
        "damping": lognormal(0.05, 0.3),
        "hardening": lognormal(0.05, 0.25),
        "V1": lognormal(1100, 0.12),
        "V2": lognormal(950, 0.12),
        "V3": lognormal(750, 0.12),
        "V4": lognormal(480, 0.12),
    },
    shear_building,
    "1 - max(drift) / 0.02",
    vectorized=True,
)
ISOLATED_BRIDGE = FEProblem(
    "isolated_bridge",
    "tuning",
    {
        "pgv": lognormal(0.35, 0.3),
        "period": lognormal(1.5, 0.25),
        "phase": normal(0.8, 0.5),
        "deck": lognormal(600, 0.07),
        "lead": lognormal(400, 0.15),
        "rubber": lognormal(4500, 0.12),
        "pier_stiffness": lognormal(6e4, 0.2),
        "pier_strength": lognormal(2400, 0.12),
    },
    isolated_bridge,
    "min(1 - max(abs(bearing)) / 0.5, 1 - max(abs(pier)) / 0.1)",
)
WATER_TOWER = FEProblem(
    "water_tower",
    "held-out",
    {
        "pga": lognormal(0.2, 0.35),
        "water": normal(450, 45),
        "shaft": lognormal(2.5e4, 0.15),
        "strength": lognormal(900, 0.12),
        "soil": lognormal(2e5, 0.35),
        "damping": lognormal(0.04, 0.3),
        "hardening": lognormal(0.06, 0.25),
        "sloshing": lognormal(3.2, 0.06),
    },
    water_tower,
    "min(1 - drift / 0.009, 1 - slide / 0.03)",
    vectorized=True,
)
MACHINE_FLOOR = FEProblem(
    "machine_floor",
    "tuning",
    {
        "load": gumbel(20, 0.25),
        "mass": lognormal(2, 0.08),
        "EI": lognormal(3e4, 0.1),
        "damping": lognormal(0.015, 0.3),
        "speed": normal(43.5, 2.2),
        "resistance": lognormal(270, 0.08),
    },
    machine_floor,
    "min(1 - moment / resistance, 1 - amplitude / 0.0015)",
    vectorized=True,
)
FOOTBRIDGE = FEProblem(
    "footbridge",
    "tuning",
    {
        "EI": lognormal(1.3e6, 0.08),
        "mass": lognormal(1.2, 0.07),
        "damping": lognormal(0.012, 0.3),
        "pace": normal(2.0, 0.17),
        "walkers": lognormal(0.9, 0.25),
        "crowd": gumbel(8, 0.3),
    },
    footbridge,
    "min(1 - sag / 0.07, 1 - acceleration / 0.7)",
    vectorized=True,
)
BRACKET = FEProblem(
    "bracket",
    "tuning",
    {
        "F": gumbel(200, 0.2),
        "k": lognormal(1e4, 0.08),
        "m": lognormal(4, 0.06),
        "zeta": lognormal(0.02, 0.2),
        "omega": normal(37, 2.2),
        "limit": lognormal(0.046, 0.08),
    },
    bracket,
    "1 - max(static, dynamic) / limit",
    vectorized=True,
)
TURBINE_TOWER = FEProblem(
    "turbine_tower",
    "tuning",
    {
        "gust": gumbel(32, 0.12),
        "wall": lognormal(0.028, 0.03),
        "rocking": lognormal(3e7, 0.45),
        "nacelle": normal(130, 5),
        "damping": lognormal(0.02, 0.3),
        "rotor": normal(1.55, 0.07),
        "imbalance": lognormal(1.5, 0.3),
        "strength": lognormal(3.1e5, 0.09),
    },
    turbine_tower,
    "min(1 - stress / strength, 1 - sway / 0.2)",
    # one mass on a spring, with a round figure for the tower's share and for the damping
    "min(1 - 3 * gust^2 / wall / strength, 1 - imbalance / (nacelle + 50) / 0.2"
    " / sqrt((1 / (3.2e-5 / wall + 6400 / rocking) / (nacelle + 50) / rotor^2 - 1)^2 + 0.04^2))",
    vectorized=True,
)
FAN_PLATFORM = FEProblem(
    "fan_platform",
    "tuning",
    {
        "wind": gumbel(40, 0.3),
        "k_lower": lognormal(1.2e4, 0.12),
        "k_upper": lognormal(6e3, 0.12),
        "deck": normal(10, 0.6),
        "fan": lognormal(2, 0.15),
        "damping": lognormal(0.02, 0.3),
        "speed": normal(36, 1.0),
        "unbalance": lognormal(1.2e-3, 0.3),
    },
    fan_platform,
    "min(1 - max(drift) / 0.004, 1 - max(velocity) / 0.022)",
    # the two modes apart: Dunkerley's first frequency, and the second from the sum of their squares
    "min(1 - max(1.6 * wind / k_lower, 0.6 * wind / k_upper) / 0.016,"
    " 1 - unbalance * speed / (0.6 * deck + fan) / 0.022 * max("
    "0.7 / sqrt((1.15 / ((1.6 * deck + fan) / k_lower + (0.6 * deck + fan) / k_upper) / speed^2"
    " - 1)^2 + 4 * damping^2), 0.4 / sqrt((0.83 * ((k_lower + k_upper) / deck"
    " + k_upper / (0.6 * deck + fan)) / speed^2 - 1)^2 + 4 * damping^2)))",
    vectorized=True,
)
SHAFT = FEProblem(
    "shaft",
    "held-out",
    {
        "torque": gumbel(1.2, 0.25),
        "diameter": normal(0.05, 0.0005),
        "E": lognormal(2.05e8, 0.03),
        "bearing": lognormal(1.2e4, 0.35),
        "impeller": normal(0.05, 0.003),
        "coupling": lognormal(0.012, 0.15),
        "damping": lognormal(0.025, 0.3),
        "speed": normal(172, 6),
        "unbalance": lognormal(4e-5, 0.4),
        "strength": lognormal(1.3e5, 0.08),
    },
    shaft,
    "min(1 - shear / strength, 1 - max(whirl) / 3e-4)",
    vectorized=True,
)
DRIVE_TRAIN = FEProblem(
    "drive_train",
    "tuning",
    {"speed": lognormal(114, 0.1)}
    | numbered("J", 5, lognormal(1, 0.06))
    | numbered("k", 4, lognormal(1e4, 0.15)),
    drive_train,
    "min(abs(ratio - 1)) - 0.05",
    vectorized=True,
)
CHIMNEY = FEProblem(
    "chimney",
    "tuning",
    {
        "wind": gumbel(22, 0.18),
        "drag": lognormal(0.65, 0.12),
        "frequency": lognormal(1.5, 0.08),
        "strouhal": normal(0.18, 0.012),
        "damping": lognormal(0.004, 0.4),
        "wall": normal(0.008, 0.0004),
        "fy": lognormal(1.35e5, 0.07),
    },
    chimney,
    "1 - stress / fy",
    vectorized=True,
)
