"""A yielding offshore jacket, and a blast wall on its deck. Units are kN, m, tonnes and seconds."""

import numpy as np

from fe_problems.record import Array, FEProblem, Responses, gumbel, lognormal, normal, numbered

NODES = np.array([(side * (12 - 1.5 * i), 15.0 * i) for i in range(5) for side in (-1, 1)])
BARS = np.array(
    [(i, i + 2) for i in range(8)]  # the legs
    + [(i, i + 1) for i in (2, 4, 6, 8)]  # the horizontals
    + [brace for i in (0, 2, 4, 6) for brace in ((i, i + 3), (i + 1, i + 2))]
)
_SPANS = NODES[BARS[:, 1]] - NODES[BARS[:, 0]]
LENGTHS = np.linalg.norm(_SPANS, axis=1)
_ENDS = np.eye(len(NODES))[BARS[:, 1]] - np.eye(len(NODES))[BARS[:, 0]]
# Each bar's strain from the displacements of the free nodes. The first two nodes are held.
STRAINS = (_ENDS[:, 2:, None] * (_SPANS / LENGTHS[:, None] ** 2)[:, None]).reshape(len(BARS), -1)
HARDENING, LOAD_STEPS, ITERATIONS = 0.03, 4, 6


def _stresses(strain: Array, E: Array, strength: Array) -> tuple[Array, Array]:
    """Menegotto and Pinto's curve, and its slope."""
    softening = 1 + (E * strain / strength) ** 4
    secant = HARDENING + (1 - HARDENING) * softening**-0.25
    return E * strain * secant, E * (HARDENING + (1 - HARDENING) * softening**-1.25)


def jacket(
    wave: Array, drag: Array, current: Array, wind: Array, deck: Array, E: Array, fy_legs: Array,
    fy_braces: Array, A_legs: Array, A1: Array, A2: Array, A3: Array, A4: Array,
) -> Responses:  # fmt: skip
    """The strains in the 20 tubes of four cross-braced bays, and the deck's sway, in a storm."""
    groups = np.column_stack([A_legs, np.full(len(E), 0.02), A1, A2, A3, A4])
    volumes = np.repeat(groups, [8, 4, 2, 2, 2, 2], axis=1) * LENGTHS
    fy = np.repeat(np.column_stack([fy_legs, fy_braces]), [8, 12], axis=1)
    speeds = np.outer(0.25 * wave, [0.3, 0.5, 1.0, 0.6]) + current[:, None]
    loads = np.zeros((len(E), 8, 2))
    loads[..., 0] = np.repeat(66 * drag[:, None] * speeds**2, 2, axis=1)
    loads[:, 6:] += np.column_stack([wind, -deck])[:, None] / 2
    moves = np.zeros((len(E), 16))
    for share in np.repeat(np.arange(1, LOAD_STEPS + 1) / LOAD_STEPS, ITERATIONS):
        strain = moves @ STRAINS.T
        stress, slope = _stresses(strain, E[:, None], np.where(strain < 0, 0.7, 1.0) * fy)
        residual = share * loads.reshape(moves.shape) - (stress * volumes) @ STRAINS
        tangent = (STRAINS.T * (slope * volumes)[:, None]) @ STRAINS
        moves += np.linalg.solve(tangent, residual[..., None])[..., 0]
    return {"strain": moves @ STRAINS.T, "sway": moves[:, -2]}


def blast_wall(
    pressure: Array, duration: Array, m_panel: Array, m_post: Array, k_panel: Array,
    k_post: Array, R_panel: Array, R_post: Array,
) -> Responses:  # fmt: skip
    """The peak ductility of a panel and of the post that carries it, under a triangular pulse."""
    step, mass = 2e-4, np.array([m_panel, m_post])
    k, strength = np.array([k_panel, k_post]), np.array([R_panel, R_post])
    velocity, stretch, force, peak = np.zeros((4, *k.shape))
    for t in np.arange(step / 2, 0.16, step):
        pulse = 6 * pressure * np.maximum(1 - np.abs(2 * t / duration - 1), 0.0)
        velocity += step * np.array([pulse - force[0], force[0] - force[1]]) / mass
        change = step * np.array([velocity[0] - velocity[1], velocity[1]])
        stretch += change
        force = np.maximum(np.minimum(force + k * change, strength), -strength)
        peak = np.maximum(peak, np.abs(stretch))
    return {"ductility": (peak * k / strength).T}


JACKET = FEProblem(
    "jacket",
    "tuning",
    {
        "wave": gumbel(13.0, 0.14),
        "drag": lognormal(1.0, 0.2),
        "current": normal(0.8, 0.2),
        "wind": gumbel(400, 0.25),
        "deck": normal(20e3, 2000),
        "E": lognormal(2.05e8, 0.04),
        "fy_legs": lognormal(3.8e5, 0.07),
        "fy_braces": lognormal(3.4e5, 0.08),
        "A_legs": lognormal(0.12, 0.04),
    }
    | numbered("A", 4, lognormal(0.02, 0.1)),
    jacket,
    "min(1 - max(abs(strain)) / 0.004, 1 - sway / 0.35)",
    vectorized=True,
)
BLAST_WALL = FEProblem(
    "blast_wall",
    "tuning",
    {
        "pressure": lognormal(45, 0.22),
        "duration": lognormal(0.05, 0.25),
        "m_panel": normal(0.35, 0.02),
        "m_post": normal(0.5, 0.03),
        "k_panel": lognormal(2.4e4, 0.1),
        "k_post": lognormal(1.8e4, 0.12),
        "R_panel": lognormal(480, 0.09),
        "R_post": lognormal(560, 0.09),
    },
    blast_wall,
    "min(1 - ductility[0] / 6, 1 - ductility[1] / 3)",
    vectorized=True,
)
