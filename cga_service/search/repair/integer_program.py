"""Levels that meet the linear rules, by scipy's mixed-integer solver, HiGHS.

It is slow to start, and so it is kept for what a short search does not find, such as whole numbers
of parts whose lengths must add up to a total.
"""

import numpy as np

from cga_service.search.arrays import Floats
from cga_service.search.repair.domains import Box
from cga_service.search.repair.system import RuleSystem
from cga_service.system.highs import milp

_MOST_NODES = 2000
_CLOSE_ENOUGH = 0.5  # the relative gap: any near design will do


def nearest_levels(system: RuleSystem, start: Floats, box: Box) -> Floats | None:
    """A point of the box that meets the linear rows outside any `or`, near `start` in the 1-norm.

    The unknowns are each variable's move up and down, and then the whole numbers: a level for each
    grid, and 0 or 1 for each value of a catalogue.
    """
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint

    table, domains = system.table, system.domains
    rows = [row for row in system.clause.rows if table.linear[row]]
    columns = np.flatnonzero(table.involves[rows].any(axis=0) & (box.high > box.low))
    if domains.real[columns].all():
        return None
    start = box.clip(start)
    n, scales = len(columns), (box.high - box.low)[columns]
    stepped = [(k, column) for k, column in enumerate(columns.tolist()) if not domains.real[column]]
    sizes = [1 if column in domains.grids else int(domains.counts[column]) for _, column in stepped]
    links = sparse.lil_matrix((2 * len(stepped), 2 * n + sum(sizes)))
    targets, tops, first = np.zeros(2 * len(stepped)), np.ones(sum(sizes)), 0
    for link, ((k, column), size) in enumerate(zip(stepped, sizes, strict=True)):
        own = slice(2 * n + first, 2 * n + first + size)
        grid = domains.grids.get(column)
        unit = grid.step / grid.denominator if grid else scales[k]
        links[2 * link, k], links[2 * link, n + k] = scales[k] / unit, -scales[k] / unit
        targets[2 * link] = (domains.box.low[column] - start[column]) / unit
        if grid:
            links[2 * link, own], tops[first] = -1.0, grid.levels - 1
        else:
            links[2 * link, own] = (domains.box.low[column] - domains.levels(column)) / unit
            links[2 * link + 1, own], targets[2 * link + 1] = 1.0, 1.0
        first += size
    slopes = table.matrix[rows][:, columns] * scales
    norms = np.where(slopes.any(axis=1), np.abs(slopes).max(axis=1), 1.0)
    high = -(table.residuals(start) + system.gaps)[rows] / norms
    slopes = np.hstack([slopes, -slopes, np.zeros((len(rows), len(tops)))]) / norms[:, None]
    room = [(box.high - start)[columns] / scales, (start - box.low)[columns] / scales]
    is_whole = np.arange(2 * n + len(tops)) >= 2 * n
    found = milp(
        1.0 * ~is_whole,
        integrality=is_whole,
        bounds=Bounds(0.0, np.concatenate([*room, tops])),
        constraints=[
            LinearConstraint(slopes, np.where(table.equality[rows], high, -np.inf), high),
            LinearConstraint(links.tocsr(), targets, targets),
        ],
        options={"node_limit": _MOST_NODES, "mip_rel_gap": _CLOSE_ENOUGH},
    )
    if found.x is None:
        return None
    start[columns] += (found.x[:n] - found.x[n : 2 * n]) * scales
    return domains.snap(start)
