"""The finite-element model of each part. Lengths are in mm, stresses in MPa and masses in g."""

import math

from benchmarks.shapes.elasticity import Body, Material, X, Y
from benchmarks.shapes.meshing import Corner, Hole, Outline

ALUMINIUM = Material(70_000, 0.33, 2.7e-9)
STEEL = Material(210_000, 0.3, 7.85e-9)
NICKEL_ALLOY = Material(200_000, 0.29, 8.2e-9)


def bracket(
    *,
    leg_top: float,
    leg_foot: float,
    arm_root: float,
    arm_tip: float,
    fillet: float,
    heel_hole_at: float,
    heel_hole: float,
    arm_hole_at: float,
    arm_hole: float,
    thickness: float,
) -> dict[str, float]:
    """An L of plate with two holes. It hangs by its leg, with 4 kN at the tip of its arm."""
    height, reach, force = 120, 150, 4000
    depth_at_hole = arm_tip + (arm_root - arm_tip) * (reach - arm_hole_at) / (reach - leg_foot)
    outline = Outline(
        [
            Corner(0, 0, 20),
            Corner(reach, 0, side="tip"),
            Corner(reach, arm_tip),
            Corner(leg_foot, arm_root, fillet),
            Corner(leg_top, height, side="top"),
            Corner(0, height),
        ],
        [
            Hole(heel_hole_at, heel_hole_at, heel_hole),
            Hole(arm_hole_at, depth_at_hole / 2, arm_hole),
        ],
    )
    body = Body(outline, ALUMINIUM, size=10, per_turn=12, thickness=thickness)
    for axis in (X, Y):
        body.hold("top", axis, 3000 * leg_top * thickness)
    body.load("tip", Y, -force)
    body.solve()
    # The load at which a narrow cantilever tips sideways, by Prandtl's formula.
    section = (arm_root + arm_tip) / 2 * thickness**3 / 6
    tipping = 4.013 * section * math.sqrt(ALUMINIUM.modulus * ALUMINIUM.shear_modulus) / reach**2
    return {
        "mass": body.grams,
        "stress": body.peak_stress(),
        "deflection": -body.movement("tip", Y),
        "buckling": tipping / force,
    }


def disc(
    *,
    hub_depth: float,
    hub_width: float,
    shoulder: float,
    web_inner: float,
    web_outer: float,
    hub_fillet: float,
    rim_fillet: float,
    rim_depth: float,
) -> dict[str, float]:
    """A turbine disc of 400 mm at 15,000 rpm, whose blades pull on its rim. Half is meshed."""
    bore, radius, rim_width, blade_pull, speed = 25, 200, 40, 7e6, 15_000 * math.tau / 60
    hub, rim = bore + hub_depth, radius - rim_depth
    outline = Outline(
        [
            Corner(bore, 0, side="midplane"),
            Corner(radius, 0, side="rim"),
            Corner(radius, rim_width / 2),
            Corner(rim, rim_width / 2),
            Corner(rim - 6, web_outer / 2, rim_fillet),
            Corner(hub + shoulder, web_inner / 2, hub_fillet),
            Corner(hub, hub_width / 2),
            Corner(bore, hub_width / 2),
        ]
    )
    body = Body(outline, NICKEL_ALLOY, size=7, per_turn=10)
    body.hold("midplane", Y, 1e13)
    body.load("rim", X, blade_pull / 2)
    body.spin(speed)
    body.solve()
    return {
        "mass": 2 * body.grams,
        "stress": body.peak_stress(),
        "growth": body.movement("rim", X),
        # A disc bursts when its mean hoop stress nears the tensile strength: a ratio of speeds.
        "burst": math.sqrt(1100 / body.mean_hoop_stress()),
    }


def wrench(
    *,
    jaw_tip: float,
    jaw_root: float,
    throat: float,
    cheek: float,
    neck_at: float,
    neck: float,
    blend: float,
    grip: float,
    hole_at: float,
    hole: float,
    thickness: float,
) -> dict[str, float]:
    """An open-ended wrench with a hole behind its jaws. It puts 90 N m on a nut of 19 mm."""
    flat, length, force = 9.5, 180, 560
    outline = Outline(
        [
            Corner(-8, -flat),
            Corner(-8, -flat - jaw_tip),
            Corner(cheek, -flat - jaw_root, 12),
            Corner(neck_at, -neck / 2, blend),
            Corner(length, -grip / 2),
            Corner(length, grip / 2, side="hand"),
            Corner(length - 40, grip / 2 + (neck - grip) / 2 * 40 / (length - neck_at)),
            Corner(neck_at, neck / 2, blend),
            Corner(cheek, flat + jaw_root, 12),
            Corner(-8, flat + jaw_tip),
            Corner(-8, flat),
            Corner(-6, flat, side="upper"),
            Corner(-2, flat),
            Corner(15, flat, throat),
            Corner(15, -flat, throat),
            Corner(6, -flat, side="lower"),
            Corner(2, -flat),
        ],
        [Hole(hole_at, 0, hole)],
    )
    body = Body(outline, STEEL, size=7, per_turn=12, thickness=thickness)
    for side in ("upper", "lower"):
        body.hold(side, Y, 2e4 * thickness)
    body.hold("lower", X, 1e3)
    body.load("hand", Y, force)
    body.solve()
    # A tenth of the force acts out of the plane, on the handle as a cantilever.
    inertia = (3 * neck + grip) / 4 * thickness**3 / 12
    return {
        "mass": body.grams,
        "stress": body.peak_stress(),
        "deflection": body.movement("hand", Y),
        "sway": 0.1 * force * (length - 20) ** 3 / (3 * STEEL.modulus * inertia),
    }
