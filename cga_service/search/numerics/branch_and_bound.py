"""Putting the integer and catalogue variables of a step on their levels."""

import heapq
from collections.abc import Callable

import numpy as np

from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.numerics.sqp import Expansion

_NODES = 60  # and two more for each variable
_MOST_ENTRIES = 12_000_000  # in the programs of all nodes, which bounds the time of a large step


def branch_and_bound(
    expansion: Expansion,
    coordinates: Coordinates,
    box: tuple[Floats, Floats],
    is_taboo: Callable[[Floats], bool],
) -> Floats | None:
    """The expansion's best position found with every ordinal variable on a level.

    It dives to the nearer side, goes back to the best open node, and stops after a fixed effort.
    """
    best, bound = None, np.inf
    heap: list[tuple[float, int, Floats, Floats]] = []
    node: tuple[Floats, Floats] | None = box
    size = expansion.program.hessian.size + expansion.program.rows.size
    for count in range(min(_NODES + 2 * int(coordinates.ordinal.sum()), _MOST_ENTRIES // size)):
        if node is None:
            if not heap or heap[0][0] >= bound:
                break
            node = heapq.heappop(heap)[2:]
        (left, right), node = node, None
        found = expansion.program.solve(*expansion.bounds(left, right))
        if not found or found[1] >= bound:
            continue
        z = expansion.position(found[0])
        snapped = coordinates.snap(z)
        off = np.where(coordinates.ordinal, np.abs(z - snapped), 0.0)
        if off.max() < 1e-9 and not is_taboo(snapped):
            best, bound = snapped, found[1]
            continue
        open_: Bools = coordinates.ordinal & (right > left)
        if not open_.any():
            continue
        i = int(np.argmax(np.where(open_, off, -1.0)))
        below, above = coordinates.neighbours(snapped)
        upward = snapped[i] <= left[i] or (snapped[i] < right[i] and z[i] >= snapped[i] - 1e-9)
        near, far = [left.copy(), right.copy()], [left.copy(), right.copy()]
        if upward:
            near[1][i], far[0][i] = snapped[i], above[i]
        else:
            near[0][i], far[1][i] = snapped[i], below[i]
        node = near[0], near[1]
        heapq.heappush(heap, (found[1], count, far[0], far[1]))
    return best
