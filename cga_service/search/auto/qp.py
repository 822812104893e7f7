"""Convex quadratic programs, with real or stepped variables."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass

import daqp
import numpy as np

from cga_service.search.base import Bools, Floats
from cga_service.search.auto.axes import Axes

_FAR = 1e20
_NODES = 80


@dataclass
class Program:
    """Minimise ½ d'Hd + g'd, with low <= A d <= high. Its variables are about 1 in size."""

    hessian: Floats
    gradient: Floats
    rows: Floats
    low: Floats
    high: Floats

    def solve(self, left: Floats, right: Floats) -> tuple[Floats, float, Floats] | None:
        """The solution in a box, its value, and the multipliers: the box's, then the rows'."""
        upper = np.minimum(np.concatenate([right, self.high]), _FAR)
        lower = np.maximum(np.concatenate([left, self.low]), -_FAR)
        d, value, flag, info = daqp.solve(
            self.hessian,
            self.gradient,
            self.rows,
            upper,
            lower,
            primal_tol=1e-10,
            iter_limit=100 + 5 * len(upper),
        )
        if flag < 1 or not np.isfinite(value):
            return None
        return np.minimum(np.maximum(d, left), right), value, info["lam"]

    def nearest(self, left: Floats, right: Floats) -> Floats:
        """The point of a box with the least squared violation."""
        n, m = len(left), len(self.low)
        broken = np.flatnonzero((self.low > 0) | (self.high < 0))
        worst = np.maximum(self.low, -self.high).max(initial=1e-9)
        k = len(broken)
        slack = np.zeros((m, k))
        slack[broken, np.arange(k)] = 1.0
        weights = np.concatenate([np.full(n, 1e-3 * min(worst, 1.0)), np.ones(k)])
        rows = np.hstack([self.rows, slack])
        elastic = Program(np.diag(weights), np.zeros(n + k), rows, self.low, self.high)
        found = elastic.solve(np.append(left, [-_FAR] * k), np.append(right, [_FAR] * k))
        return found[0][:n] if found else np.zeros(n)


def convex(hessian: Floats, active: Floats, floor: float) -> Floats:
    """A positive definite Hessian that agrees with this one along the active constraints."""
    n = len(hessian)
    identity = np.eye(n)
    values, vectors = np.linalg.eigh(hessian)
    if values[0] < -floor and len(active):
        gram = active @ active.T + 1e-10 * np.eye(len(active))
        across = active.T @ np.linalg.solve(gram, active)
        along = identity - across
        stiffness = 0.1 * max(values[-1], -values[0])
        values, vectors = np.linalg.eigh(along @ hessian @ along + stiffness * across)
    values = np.maximum(values, np.maximum(-0.1 * values, max(floor, 1e-9 * values[-1])))
    return np.ascontiguousarray((vectors * values) @ vectors.T)


def branch_and_bound(
    program: Program,
    axes: Axes,
    origin: Floats,
    unit: Floats,
    box: tuple[Floats, Floats],
    barred: Callable[[Floats], bool],
) -> Floats | None:
    """The best position `origin + unit * d` found with every stepped variable on a level.

    It dives to the nearer side, goes back to the best open node, and stops after a fixed effort.
    """
    best, bound = None, np.inf
    heap: list[tuple[float, int, Floats, Floats]] = []
    node: tuple[Floats, Floats] | None = box
    for count in range(_NODES + 2 * int(axes.stepped.sum())):
        if node is None:
            if not heap or heap[0][0] >= bound:
                break
            node = heapq.heappop(heap)[2:]
        (left, right), node = node, None
        found = program.solve((left - origin) / unit, (right - origin) / unit)
        if not found or found[1] >= bound:
            continue
        z = origin + unit * found[0]
        snapped = axes.snap(z)
        off = np.where(axes.stepped, np.abs(z - snapped), 0.0)
        if off.max() < 1e-9 and not barred(snapped):
            best, bound = snapped, found[1]
            continue
        open_: Bools = axes.stepped & (right > left)
        if not open_.any():
            continue
        i = int(np.argmax(np.where(open_, off, -1.0)))
        below, above = axes.neighbours(snapped)
        upward = snapped[i] < right[i] and z[i] >= snapped[i] - 1e-9 or snapped[i] <= left[i]
        near, far = [left.copy(), right.copy()], [left.copy(), right.copy()]
        if upward:
            near[1][i], far[0][i] = snapped[i], above[i]
        else:
            near[0][i], far[1][i] = snapped[i], below[i]
        node = near[0], near[1]
        heapq.heappush(heap, (found[1], count, far[0], far[1]))
    return best
