"""Linear elasticity of a flat plate or a body of revolution, in N, mm and tonnes."""

import math
from typing import NamedTuple

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.shapes.meshing import ImpossibleGeometry, Outline

TRIANGLE = skfem.ElementTriP2()
AT_CORNERS = np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]), np.full(3, 1 / 6)
X, Y = 0, 1


class Material(NamedTuple):
    modulus: float
    poisson: float
    density: float

    @property
    def shear_modulus(self) -> float:
        return self.modulus / (2 * (1 + self.poisson))


class Body:
    """A meshed outline. Hold it and load it, then `solve`, then read the results.

    With a `thickness` it is a plate in plane stress. Without, it is revolved about the y axis.
    """

    def __init__(
        self,
        outline: Outline,
        material: Material,
        *,
        size: float,
        per_turn: int,
        thickness: float | None = None,
    ) -> None:
        self.outline, self.material, self.thickness = outline, material, thickness
        self.basis = skfem.Basis(outline.mesh(size, per_turn), TRIANGLE, intorder=2)
        self.x = np.asarray(self.basis.global_coordinates())[X]
        self.volumes = self.basis.dx * (thickness or math.tau * self.x)
        """What each quadrature point of each element stands for."""
        self.forces, self.springs, self.displacements = np.zeros((3, 2, self.basis.N))

    @property
    def grams(self) -> float:
        return float(1e6 * self.material.density * self.volumes.sum())

    def hold(self, side: str, axis: int, stiffness: float) -> None:
        """Rest a side on springs of this total stiffness. A clamp would make stresses singular."""
        self.springs[axis] += stiffness * self._shares(side)

    def load(self, side: str, axis: int, force: float) -> None:
        self.forces[axis] += force * self._shares(side)

    def spin(self, radians_per_second: float) -> None:
        pull = self.material.density * radians_per_second**2 * self.x * self.volumes
        for dofs, (shape,) in zip(self.basis.element_dofs, self.basis.basis, strict=True):
            np.add.at(self.forces[X], dofs, (np.asarray(shape) * pull).sum(axis=1))

    def solve(self) -> None:
        strains = self._strain_matrices(self.basis)
        stresses = self._hooke() @ strains * self.volumes[..., None, None]
        blocks = (strains.swapaxes(2, 3) @ stresses).sum(axis=1)
        dofs = self._dofs()
        rows, columns = np.repeat(dofs, 12, axis=1), np.tile(dofs, 12)
        stiffness = sparse.csc_array((blocks.ravel(), (rows.ravel(), columns.ravel())))
        stiffness += sparse.diags_array(self.springs.ravel())
        try:
            factors = splu(stiffness, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise ImpossibleGeometry(str(error)) from error
        self.displacements = factors.solve(self.forces.ravel()).reshape(2, -1)

    def movement(self, side: str, axis: int) -> float:
        """The mean along a side."""
        return float(self._shares(side) @ self.displacements[axis])

    def peak_stress(self) -> float:
        """The highest von Mises stress at any corner of any element."""
        corners = skfem.Basis(self.basis.mesh, TRIANGLE, quadrature=AT_CORNERS)
        xx, yy, hoop, xy = self._stresses(corners).T
        squares = ((xx - yy) ** 2 + (yy - hoop) ** 2 + (hoop - xx) ** 2) / 2 + 3 * xy**2
        return math.sqrt(squares.max())

    def mean_hoop_stress(self) -> float:
        return float(np.average(self._stresses(self.basis)[..., 2], weights=self.basis.dx))

    def _shares(self, side: str) -> np.ndarray:
        """Each node's share of what is spread evenly on a straight side: Simpson's rule."""
        start, end = self.outline.sides[side]
        x, y = self.basis.doflocs
        along = (x + 1j * y - start) / (end - start)
        nodes = np.flatnonzero((abs(along.imag) < 1e-7) & (abs(along.real - 0.5) < 0.5 + 1e-7))
        nodes = nodes[np.argsort(along.real[nodes])]
        lengths = np.diff(along.real[nodes[::2]])
        shares = np.zeros(self.basis.N)
        for part, weight in ((nodes[:-1:2], 1), (nodes[1::2], 4), (nodes[2::2], 1)):
            shares[part] += weight * lengths / 6
        return shares

    def _dofs(self) -> np.ndarray:
        """For each element, the six unknowns along x and then the six along y."""
        return np.vstack([self.basis.element_dofs, self.basis.element_dofs + self.basis.N]).T

    def _hooke(self) -> np.ndarray:
        """From strains to stresses, both in the order xx, yy, hoop, xy."""
        shear, poisson = self.material.shear_modulus, self.material.poisson
        normal = np.array([1, 1, 0 if self.thickness else 1, 0])
        lame = 2 * shear * poisson / (1 - poisson if self.thickness else 1 - 2 * poisson)
        return lame * np.outer(normal, normal) + shear * np.diag([2, 2, 2, 1])

    def _strain_matrices(self, basis: skfem.Basis) -> np.ndarray:
        """By element, quadrature point, strain and unknown."""
        matrices = np.zeros((*basis.dx.shape, 4, 12))
        radius = None if self.thickness else np.asarray(basis.global_coordinates())[X]
        for i, (shape,) in enumerate(basis.basis):
            matrices[..., 0, i] = matrices[..., 3, 6 + i] = shape.grad[X]
            matrices[..., 1, 6 + i] = matrices[..., 3, i] = shape.grad[Y]
            if radius is not None:
                matrices[..., 2, i] = np.asarray(shape) / radius
        return matrices

    def _stresses(self, basis: skfem.Basis) -> np.ndarray:
        moved = self.displacements.ravel()[self._dofs()]
        return np.einsum("eqsu,eu->eqs", self._strain_matrices(basis), moved) @ self._hooke()
