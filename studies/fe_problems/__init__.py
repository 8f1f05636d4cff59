"""Structural models of the kinds that users bring. Nine need the `opensees` extra.

The problems are grouped by their kind. A held-out problem whose runs are traced to change a rule
becomes a tuning problem, and needs a successor.
"""

from fe_problems import beams, civil, dynamics, frames, ground, lattices, offshore, steelwork

PROBLEMS = {
    problem.name: problem
    for kind in (
        # yielding under static load
        (ground.PILE, frames.STEEL_FRAME, ground.QUAY_WALL, offshore.JACKET),
        (civil.TUNNEL, civil.MOORING, civil.CORRODED_DECK),
        # collapse as non-convergence
        (lattices.DOME, frames.CONCRETE_COLUMN, frames.ARCH, frames.RACK, beams.TRACK),
        (civil.SCAFFOLD,),
        (frames.SWAY_COLUMN, beams.PONDING, ground.FOOTING),  # collapse as an absurd value
        # peaks in an earthquake or a blast
        (dynamics.SHEAR_BUILDING, dynamics.ISOLATED_BRIDGE, dynamics.WATER_TOWER),
        (offshore.BLAST_WALL, civil.EMBANKMENT),
        (ground.SOIL_BEAM, ground.SLOPE, ground.BURIED_PIPE, ground.RAFT_TILTS),  # random fields
        # the worst of many checks
        (lattices.BRACED_BAY, lattices.TOWER_CHECKS, lattices.ROOF_TRUSS),
        (beams.GIRDER, ground.PILE_GROUP, frames.PORTAL, lattices.GANTRY_CHECKS),
        (civil.CRANE_RUNWAY, civil.CANTILEVER_WALL),
        # separate failure regions
        (dynamics.BRACKET, dynamics.MACHINE_FLOOR, dynamics.FOOTBRIDGE),
        (dynamics.TURBINE_TOWER, dynamics.FAN_PLATFORM, dynamics.SHAFT),
        (dynamics.DRIVE_TRAIN, dynamics.CHIMNEY),
        (lattices.GUYED_MAST, ground.CRANE_BASE, steelwork.LINKS),  # members that rest at zero
        (steelwork.SILO, steelwork.WELDS, steelwork.BEAM_IN_FIRE, steelwork.HANGERS),
    )
    for problem in kind
}
