"""Beams by finite differences, for a batch of points at once. Units are kN and m."""

import numpy as np
from scipy.linalg import solveh_banded

from fe_problems.record import Array, FEProblem, Responses, gumbel, lognormal, normal, numbered

RIGID = 1e12  # the stiffness of a support


def deflections(EI: Array, springs: Array, loads: Array, spacing: float) -> Array:
    """Of free-ended beams on nodal springs. Each array has a row for each beam."""
    k = EI / spacing**3
    k[:, [0, -1]] = 0.0
    # The beams stand end to end in one banded system, and their free ends uncouple them.
    own = k.ravel()
    before, after = np.roll(own, 1), np.roll(own, -1)
    bands = [before + 4 * own + after + springs.ravel(), -2 * (own + after), after]
    return solveh_banded(bands, loads.ravel(), lower=True).reshape(loads.shape)


def girder(
    dead: Array, q1: Array, q2: Array, q3: Array, axle: Array, settlement1: Array,
    settlement2: Array, E: Array, flange: Array, web: Array,
) -> Responses:  # fmt: skip
    """The bending and shear stresses in a plate girder over three spans of 20 m.

    Its flanges are thicker over the two piers, which settle. An axle stands in the middle span.
    """
    depth, width, piers = 1.2, 0.4, [20, 40]
    x = np.arange(61.0)
    over_pier = np.abs(np.abs(x - 30) - 10) <= 3
    flanges = np.outer(flange, np.where(over_pier, 1.4, 1.0))
    inertia = width * flanges * depth**2 / 2 + web[:, None] * depth**3 / 12
    segments = dead[:, None] + np.repeat(np.column_stack([q1, q2, q3]), 20, axis=1)
    loads = (np.pad(segments, ((0, 0), (1, 0))) + np.pad(segments, ((0, 0), (0, 1)))) / 2
    loads[:, 30] += axle
    loads[:, piers] += RIGID * np.column_stack([settlement1, settlement2])
    springs = np.broadcast_to(RIGID * (x % 20 == 0), loads.shape)
    EI = E[:, None] * inertia
    moments = -EI[:, 1:-1] * np.diff(deflections(EI, springs, loads, 1.0), 2)
    return {
        "bending": moments * depth / 2 / inertia[:, 1:-1],
        "shear": np.diff(moments, prepend=0.0, append=0.0) / (depth * web[:, None]),
    }


SPAN, STATIONS = 15.0, np.linspace(0.0, 15.0, 16)
_NEAR, _FAR = np.minimum.outer(STATIONS, STATIONS), SPAN - np.maximum.outer(STATIONS, STATIONS)
# The moment, and EI times the deflection, at each station from a unit load at each other.
UNIT_MOMENTS = _NEAR * _FAR / SPAN
UNIT_DEFLECTIONS = UNIT_MOMENTS * (SPAN**2 - _NEAR**2 - _FAR**2) / 6


def ponding(head: Array, dead: Array, EI: Array, fall: Array, camber: Array) -> Responses:
    """The moments in a roof beam that carries a 5 m strip, and fills with rain as it sags.

    `head` is the water's depth at the low end. The roof collapses if the filling does not settle.
    """
    level = head[:, None] - np.outer(fall, STATIONS)
    level -= np.outer(camber, np.sin(np.pi * STATIONS / SPAN))
    sag = np.zeros_like(level)
    for _ in range(25):
        loads = 5 * (dead[:, None] + 9.81 * np.maximum(level + sag, 0.0))
        previous, sag = sag, loads @ UNIT_DEFLECTIONS / EI[:, None]
    settled = np.abs(sag - previous).max(axis=1, keepdims=True) < 1e-3
    return {"moment": np.where(settled, loads @ UNIT_MOMENTS[:, 1:-1], np.nan)}


TRACK_LENGTH = 24.0
SLEEPERS = np.linspace(0.0, TRACK_LENGTH, 41)[1:-1]
WAVES = np.pi / TRACK_LENGTH * np.arange(1, 17)
SINES = np.sin(np.outer(WAVES, SLEEPERS)) / np.sqrt(20)  # orthonormal over the sleepers


def track(
    heat: Array, neutral: Array, EI: Array, ballast: Array, tamped: Array, mobilised: Array,
    kink1: Array, kink2: Array, length: Array,
) -> Responses:  # fmt: skip
    """The sideways shift of 39 sleepers under hot welded rails, which buckle if it runs away.

    The line has two kinks, and the ballast is loose around the first.
    """
    thrust = 37 * (heat - neutral)
    bumps = [np.exp(-(((SLEEPERS - x) / length[:, None]) ** 2)) for x in (8.0, 16.0)]
    misfit = (kink1[:, None] * bumps[0] + kink2[:, None] * bumps[1]) @ SINES.T
    resistance = ballast[:, None] * np.where(np.abs(SLEEPERS - 8) < 3, tamped[:, None], 1.0)
    geometric = np.outer(thrust, WAVES**2)
    linear = np.outer(EI, WAVES**4) - geometric
    amplitudes, stands = np.zeros(misfit.shape), np.ones(len(EI), dtype=bool)
    for _ in range(14):  # Newton's method nears a softening path from below
        used = np.tanh(amplitudes @ SINES / mobilised[:, None])
        residual = geometric * misfit - linear * amplitudes - (resistance * used) @ SINES.T
        springs = resistance * (1 - used**2) / mobilised[:, None]
        tangent = (SINES * springs[:, None]) @ SINES.T + linear[..., None] * np.eye(len(WAVES))
        stands &= np.linalg.eigvalsh(tangent)[:, 0] > 0
        amplitudes += stands[:, None] * np.linalg.solve(tangent, residual[..., None])[..., 0]
    return {"shift": np.where(stands[:, None], amplitudes @ SINES, np.nan)}


GIRDER = FEProblem(
    "girder",
    "tuning",
    {"dead": normal(35, 3)}
    | numbered("q", 3, gumbel(26, 0.35))
    | {"axle": gumbel(400, 0.25)}
    | numbered("settlement", 2, lognormal(0.015, 0.6))
    | {
        "E": lognormal(2.1e8, 0.03),
        "flange": lognormal(0.022, 0.04),
        "web": lognormal(0.01, 0.06),
        "fy": lognormal(340e3, 0.07),
        "shear_strength": lognormal(130e3, 0.1),
    },
    girder,
    "min(1 - max(abs(bending)) / fy, 1 - max(abs(shear)) / shear_strength)",
    # the coefficients for three equal spans, without the settlements
    "min(1 - max(32 * dead + 40 * max(q1, q3), 10 * dead + 30 * q2 + 3.5 * axle)"
    " / (0.48 * flange + 0.24 * web) / fy,"
    " 1 - max(12 * dead + 12.3 * max(q1, q3), 10 * dead + 11.7 * q2 + 0.5 * axle)"
    " / (1.2 * web) / shear_strength)",
    vectorized=True,
)
PONDING = FEProblem(
    "ponding",
    "tuning",
    {
        "head": gumbel(0.07, 0.3),
        "dead": normal(0.4, 0.04),
        "EI": lognormal(4.4e4, 0.13),
        "fall": normal(0.01, 0.002),
        "camber": normal(0.02, 0.01),
        "resistance": lognormal(520, 0.12),
    },
    ponding,
    "1 - max(moment) / resistance",
    # the moment under the mean depth of water, amplified by the ponding factor
    "1 - 141 * (dead + 9.81 * (head - 7.5 * fall - 0.8 * camber))"
    " / max(1 - 25500 / EI, 0.01) / resistance",
    vectorized=True,
    collapsed_response=1e6,
)
TRACK = FEProblem(
    "track",
    "tuning",
    {
        "heat": gumbel(52, 0.07),
        "neutral": normal(24, 3),
        "EI": lognormal(2200, 0.08),
        "ballast": lognormal(9, 0.15),
        "tamped": normal(0.7, 0.06),
        "mobilised": lognormal(0.004, 0.25),
        "kink1": normal(0.0, 0.008),
        "kink2": normal(0.006, 0.008),
        "length": lognormal(1.8, 0.15),
    },
    track,
    "1 - max(abs(shift)) / 0.015",
    vectorized=True,
)
