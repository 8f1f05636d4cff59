"""Structural models of the kinds that users bring. Eight need the `opensees` extra.

Each line has the problems of one kind. A held-out problem whose runs
are traced to change a rule becomes a tuning problem, and needs a successor.
"""

from fe_problems import beams, dynamics, frames, ground, lattices

PROBLEMS = {
    problem.name: problem
    for kind in (
        (ground.PILE, frames.STEEL_FRAME, ground.QUAY_WALL),  # yielding under static load
        (lattices.DOME, frames.CONCRETE_COLUMN, frames.ARCH),  # collapse as non-convergence
        (frames.SWAY_COLUMN, beams.PONDING, ground.FOOTING),  # collapse as an absurd value
        (dynamics.SHEAR_BUILDING, dynamics.ISOLATED_BRIDGE),  # peaks in an earthquake
        (ground.SOIL_BEAM, ground.SLOPE),  # random fields
        # the worst of many checks
        (beams.GIRDER, lattices.BRACED_BAY, lattices.TOWER_CHECKS, lattices.ROOF_TRUSS),
        # separate failure regions
        (lattices.GUYED_MAST, dynamics.BRACKET, dynamics.MACHINE_FLOOR, dynamics.FOOTBRIDGE),
    )
    for problem in kind
}
