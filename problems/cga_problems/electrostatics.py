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
    ends, densities = _ENDS.reshape(-1, *[1] * z.ndim), _DENSITIES.reshape(-1, *[1] * z.ndim)
    dx, dy = z.real - ends.real, z.imag - ends.imag
    log, angle = densities / 2 * np.log(dx * dx + dy * dy), densities * np.arctan2(dy, dx)
    return _total(dx * log - dy * angle), 1j * _total(angle) - _total(log)


def _total(terms: Array) -> Array:
    """The sum over sources, in one order whatever the batch: a lone point needs the slow way."""
    return np.asarray(terms.sum(axis=0) if terms[0].size > 1 else sum(terms))


@dataclass(frozen=True)
class Charges:
    """The line charges of several designs. Each array has the axes charge, design, and one of 1.

    Points have the axes design and point, or are the same for every design.
    """

    x: Array
    y: Array
    q: Array

    def select(self, designs: NDArray[np.bool_]) -> "Charges":
        return Charges(*(part.compress(designs, axis=1) for part in (self.x, self.y, self.q)))

    def potential(self, z: Points) -> Array:
        # The squared distance to an image exceeds that to its charge by 4 times both heights.
        # Most of the time goes here, so two arrays are used over and over.
        squared, terms = z.real.copy() - self.x, z.imag.copy() - self.y
        np.square(squared, out=squared)
        squared += np.square(terms, out=terms)
        np.multiply(4 * (self.y - GROUND), z.imag - GROUND, out=terms)
        terms /= squared
        terms += 1
        np.log(terms, out=terms)
        terms *= self.q / 2
        return _total(terms)

    def field(self, z: Points) -> Points:
        dx, dy, image_dy = z.real - self.x, z.imag - self.y, z.imag - (2 * GROUND - self.y)
        direct, image = self.q / (dx * dx + dy * dy), self.q / (dx * dx + image_dy * image_dy)
        return _total(dx * (direct - image)) + 1j * _total(dy * direct - image_dy * image)
