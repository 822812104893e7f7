"""A cantilever of rectangular tube with a load at its tip. Replace it with your own model."""

import json
import sys
from typing import Any

LENGTH = 1000.0  # mm
LOAD = 2000.0  # N
MATERIALS = {  # Young's modulus and yield strength in MPa, density in kg/mm^3
    "steel": (210e3, 355.0, 7.85e-6),
    "aluminium": (70e3, 240.0, 2.7e-6),
}


def simulate(design: dict[str, Any]) -> dict[str, float]:
    width, height, wall = design["width"], design["height"], design["wall"]
    modulus, strength, density = MATERIALS[design["material"]]
    inner_width, inner_height = width - 2 * wall, height - 2 * wall
    inertia = (width * height**3 - inner_width * inner_height**3) / 12
    stress = LOAD * LENGTH * height / (2 * inertia)
    return {
        "mass": (width * height - inner_width * inner_height) * LENGTH * density,
        "stress_ratio": stress / strength,
        "deflection": LOAD * LENGTH**3 / (3 * modulus * inertia),
        "stress": stress,  # the study file does not name it, so it is kept as an extra
    }


if __name__ == "__main__":
    print(json.dumps(simulate(json.load(sys.stdin))))
