"""Flat outlines with rounded corners and holes, and their meshes from gmsh."""

import math
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import gmsh
import numpy as np
import skfem

THINNEST_WALL = 2.0
"""In mm. A thinner wall beside a hole would turn its curved elements inside out."""
SHORTEST_LINE = 0.01
"""In mm, between two roundings."""
DELAUNAY, SIX_NODE_TRIANGLE = 5, 9
"""gmsh's numbers for that algorithm and that kind of element."""


class ImpossibleGeometry(Exception):
    """The design cannot be drawn, or cannot be meshed."""


class Corner(NamedTuple):
    x: float
    y: float
    radius: float = 0.0
    side: str = ""
    """Names the straight side that leads to the next corner, if it is loaded or held."""


class Hole(NamedTuple):
    x: float
    y: float
    radius: float


class Rounding(NamedTuple):
    """An arc, with points as complex numbers. At a sharp corner all three are the same."""

    start: complex
    centre: complex
    end: complex

    def points(self) -> np.ndarray:
        if self.start == self.end:
            return np.array([self.start])
        spoke = self.start - self.centre
        angle = np.angle((self.end - self.centre) / spoke)
        return self.centre + spoke * np.exp(1j * np.linspace(0, angle, 17))


class Outline:
    """A polygon with rounded corners, and round holes in it. Raises `ImpossibleGeometry`."""

    def __init__(self, corners: Sequence[Corner], holes: Sequence[Hole] = ()) -> None:
        self.holes = holes
        self.roundings: list[Rounding] = []
        self.sides: dict[str, tuple[complex, complex]] = {}
        tips = [complex(corner.x, corner.y) for corner in corners]
        if any(abs(b - a) < SHORTEST_LINE for a, b in pairwise([*tips, tips[0]])):
            raise ImpossibleGeometry("two corners meet")
        for i, corner in enumerate(corners):
            following = tips[(i + 1) % len(tips)]
            self.roundings.append(_rounded(tips[i - 1], tips[i], following, corner.radius))
        for i in range(len(corners)):
            start, end = self.roundings[i - 1].end, self.roundings[i].start
            if ((end - start) / _unit(tips[i] - tips[i - 1])).real < SHORTEST_LINE:
                raise ImpossibleGeometry("a fillet does not fit")
            if name := corners[i - 1].side:
                self.sides[name] = start, end
        self._check_crossings()

    def _check_crossings(self) -> None:
        starts = np.concatenate([rounding.points() for rounding in self.roundings])
        steps = np.roll(starts, -1) - starts
        # Row i has every point in the frame where segment i runs from 0 to 1.
        heights = ((starts - starts[:, None]) / steps[:, None]).imag
        straddles = heights * np.roll(heights, -1, axis=1) < -1e-9
        if (straddles & straddles.T).any():
            raise ImpossibleGeometry("the outline crosses itself")
        for hole in self.holes:
            spokes = starts - complex(hole.x, hole.y)
            nearest = spokes + steps * np.clip((-spokes / steps).real, 0, 1)
            if np.abs(nearest).min() < hole.radius + THINNEST_WALL:
                raise ImpossibleGeometry("a hole breaks through the edge")
            if abs(np.angle(np.roll(spokes, -1) / spokes).sum()) < math.pi:
                raise ImpossibleGeometry("a hole is outside the part")
        for a, b in combinations(self.holes, 2):
            if math.dist(a[:2], b[:2]) < a.radius + b.radius + THINNEST_WALL:
                raise ImpossibleGeometry("two holes meet")

    def mesh(self, size: float, per_turn: int) -> skfem.MeshTri2:
        """Curved triangles of at most `size`, with at least `per_turn` round a full circle."""
        _start_gmsh()
        gmsh.clear()
        self._draw(size, per_turn)
        try:
            gmsh.model.mesh.generate(2)
        except Exception as error:  # gmsh raises nothing narrower
            raise ImpossibleGeometry(str(error)) from error
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        _, nodes = gmsh.model.mesh.getElementsByType(SIX_NODE_TRIANGLE)
        if not len(nodes):
            raise ImpossibleGeometry("gmsh made no elements")
        points = np.zeros((int(tags.max()) + 1, 3))
        points[tags] = coordinates.reshape(-1, 3)
        used, triangles = np.unique(nodes, return_inverse=True)
        return skfem.MeshTri2(points[used, :2].T.copy(), triangles.reshape(-1, 6).T.copy())

    def _draw(self, size: float, per_turn: int) -> None:
        geo = gmsh.model.geo

        def point(at: complex, radius: float) -> int:
            local = min(size, math.tau * radius / per_turn) if radius else size
            return geo.addPoint(at.real, at.imag, 0, local)

        ends, arcs = [], []
        for start, centre, end in self.roundings:
            radius = abs(start - centre)
            first = point(start, radius)
            last = point(end, radius) if radius else first
            ends.append((first, last))
            arcs.append([geo.addCircleArc(first, point(centre, 0), last)] if radius else [])
        curves = []
        for i, arc in enumerate(arcs):
            curves += [geo.addLine(ends[i - 1][1], ends[i][0]), *arc]
        loops = [geo.addCurveLoop(curves)]
        for x, y, radius in self.holes:
            middle = point(complex(x, y), 0)
            rim = [point(complex(x, y) + radius * 1j**k, radius) for k in range(4)]
            quarters = [geo.addCircleArc(a, middle, b) for a, b in pairwise([*rim, rim[0]])]
            loops.append(geo.addCurveLoop(quarters))
        geo.addPlaneSurface(loops)
        geo.synchronize()


def _unit(vector: complex) -> complex:
    return vector / abs(vector)


def _rounded(before: complex, tip: complex, after: complex, radius: float) -> Rounding:
    incoming, outgoing = _unit(tip - before), _unit(after - tip)
    turn = float(np.angle(outgoing / incoming))
    setback = radius * math.tan(abs(turn) / 2)
    if setback < SHORTEST_LINE:
        return Rounding(tip, tip, tip)
    start = tip - setback * incoming
    centre = start + 1j * incoming * math.copysign(radius, turn)
    return Rounding(start, centre, tip + setback * outgoing)


def _start_gmsh() -> None:
    """On first use. With one thread, gmsh repeats its meshes and can be used after a fork."""
    if not gmsh.isInitialized():
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("General.NumThreads", 1)
        gmsh.option.setNumber("Mesh.Algorithm", DELAUNAY)
        gmsh.option.setNumber("Mesh.ElementOrder", 2)
        # The default of 1e-9 spends most of the time on spacing the nodes of the outline.
        gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-5)
