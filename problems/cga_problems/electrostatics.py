"""The potential and field of the capacitor's sources, above a grounded plane at y = -2π.

Points are complex numbers x + iy, and a field is Ex + iEy. Each source has an opposite image
below the plane. The work is done in real arithmetic, which is several times quicker.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cga_problems.arrays import Array

Points = NDArray[np.complex128]
GROUND = -2 * np.pi

_SHEET_ENDS = np.array([-6 - 1j, -6 - 2j, -12 - 1j, -12 - 2j, -30 - 1j, -30 - 2j])
_SHEET_DENSITIES = np.array([-0.963, 2.053, -0.094, 0.046, -0.056, 0.029])
_ENDS = np.concatenate([_SHEET_ENDS, _SHEET_ENDS.conj() + 2j * GROUND])
_DENSITIES = np.concatenate([_SHEET_DENSITIES, -_SHEET_DENSITIES]) / (2 * np.pi)


def tail(z: Points) -> tuple[Array, Points]:
    """The potential and field of the fixed sheets that stand for the electrode left of x = -6."""
    potential, ex, ey = np.zeros((3, *z.shape))
    for end, density in zip(_ENDS, _DENSITIES, strict=True):
        dx, dy = z.real - end.real, z.imag - end.imag
        log, angle = 0.5 * np.log(dx * dx + dy * dy), np.arctan2(dy, dx)
        potential += density * (dx * log - dy * angle)
        ex -= density * log
        ey += density * angle
    return potential, ex + 1j * ey


@dataclass(frozen=True)
class Charges:
    """The line charges of several designs. Each array has the axes charge, design, and one of 1.

    Points have the axes design and point, or are the same for every design.
    """

    x: Array
    y: Array
    q: Array

    def select(self, designs: NDArray[np.bool_]) -> "Charges":
        return Charges(self.x[:, designs], self.y[:, designs], self.q[:, designs])

    def potential(self, z: Points) -> Array:
        px, py = z.real.copy(), z.imag.copy()
        height = py - GROUND
        total = np.zeros(np.broadcast_shapes(self.q.shape[1:], z.shape))
        for x, y, q in zip(self.x, self.y, self.q, strict=True):
            # The squared distance to an image exceeds that to its charge by 4 times both heights.
            total += q * np.log(1 + 4 * (y - GROUND) * height / ((px - x) ** 2 + (py - y) ** 2))
        return total / 2

    def field(self, z: Points) -> Points:
        px, py = z.real.copy(), z.imag.copy()
        ex, ey = np.zeros((2, *np.broadcast_shapes(self.q.shape[1:], z.shape)))
        for x, y, q in zip(self.x, self.y, self.q, strict=True):
            dx, dy, image_dy = px - x, py - y, py - (2 * GROUND - y)
            direct, image = q / (dx * dx + dy * dy), q / (dx * dx + image_dy * image_dy)
            ex += dx * (direct - image)
            ey += dy * direct - image_dy * image
        return np.asarray(ex + 1j * ey, dtype=complex)
