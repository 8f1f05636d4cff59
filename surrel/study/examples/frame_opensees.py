"""A steel frame of three storeys and two bays, with fibre sections. Units are kN and m."""

import os

import numpy as np
import openseespy.opensees as ops

import surrel

HEIGHT, SPAN, STOREYS = 3.5, 6.0, 3
# Depth, web thickness, flange width and flange thickness.
COLUMNS = [(0.24, 0.010, 0.24, 0.017), (0.20, 0.009, 0.20, 0.015), (0.16, 0.008, 0.16, 0.013)]
BEAM = 0.33, 0.0075, 0.16, 0.0115


def section(tag: int, sizes: tuple[float, ...], fy: float, E: float) -> None:
    ops.uniaxialMaterial("Steel01", tag, fy, E, 0.03)
    ops.section("WFSection2d", tag, tag, *sizes, 6, 2)
    ops.beamIntegration("Lobatto", tag, tag, 4)


def responses(
    wind: float, G: float, E: float, fy1: float, fy2: float, fy3: float, fy_beams: float
) -> dict[str, np.ndarray]:
    ops.wipe()
    ops.logFile(os.devnull, "-noEcho")
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.geomTransf("PDelta", 1)
    ops.timeSeries("Linear", 1)
    ops.pattern("Plain", 1, 1)
    section(9, BEAM, fy_beams, E)
    for line in range(3):
        ops.node(line + 1, SPAN * line, 0.0)
        ops.fix(line + 1, 1, 1, 1)
    for storey, (sizes, fy) in enumerate(zip(COLUMNS, (fy1, fy2, fy3), strict=True), start=1):
        section(storey, sizes, fy, E)
        for line in range(3):
            node = 10 * storey + line + 1
            ops.node(node, SPAN * line, HEIGHT * storey)
            ops.load(node, wind if line == 0 else 0.0, -G / 3, 0.0)
            ops.element("forceBeamColumn", node, node - 10, node, 1, storey)
            if line:
                ops.element("forceBeamColumn", 100 + node, node - 1, node, 1, 9)
    ops.constraints("Plain")
    ops.numberer("RCM")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-8, 30)
    ops.algorithm("Newton")
    ops.integrator("LoadControl", 0.125)
    ops.analysis("Static")
    if ops.analyze(8) != 0:
        raise surrel.Collapse("no equilibrium under the full load")
    sway = [ops.nodeDisp(10 * storey + 1, 1) for storey in range(STOREYS + 1)]
    drift = np.diff(sway) / HEIGHT
    if np.abs(drift).max() > 0.2:  # Newton's method has passed the limit point
        raise surrel.Collapse("a storey has become a mechanism")
    return {"drift": drift}
