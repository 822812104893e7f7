"""A depth-first search for admissible designs: over levels, and over the sides of each `or`.

At each node the point is projected on the comparisons chosen so far, as if levels were reals. The
branch that stays nearest comes first, so the first design found is a near one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cga_service.model.expressions.comparisons import Clause
from cga_service.search.arrays import Bools, Floats
from cga_service.search.repair.domains import Box
from cga_service.search.repair.projection import project
from cga_service.search.repair.system import RuleSystem, sides_of


class _Node(NamedTuple):
    values: Floats
    box: Box
    rows: list[int]
    """The comparisons that are imposed."""
    undecided: list[Clause]
    """Each `or` of which no side is imposed yet."""


def admissible_points(system: RuleSystem, start: Floats, box: Box, effort: int) -> Iterator[Floats]:
    """Values that meet the rules: in the end, every combination of levels that can.

    It gives up after `effort` nodes in a row without one. A combination may come more than once.
    """
    domains, table = system.domains, system.table
    stack, spent = [_Node(start, box, system.clause.rows, system.clause.parts)], 0
    at_start = table.truths(start) if system.clause.parts else np.empty(0, dtype=bool)
    while stack and (spent := spent + 1) <= effort:
        node = stack.pop()
        rows, is_open = np.array(node.rows, dtype=np.int64), node.box.high > node.box.low
        if (switches := system.switches[rows].any(axis=0) & is_open).any():
            stack += _by_level(system, node, int(switches.argmax()))
            continue
        if (relaxed := project(system, node.values, rows, node.box)) is None:
            continue
        node, rounded = node._replace(values=relaxed), domains.snap(relaxed)
        off = np.abs(rounded - relaxed) / domains.scales(relaxed)
        found: Floats | None = relaxed
        if off.any():
            found = project(system, rounded, rows, node.box.fixing(~domains.real, rounded))
        point = relaxed if found is None else found
        truths = system.clear_truths(point) if node.undecided else at_start
        if broken := next((item for item in node.undecided if not item.holds(truths)), None):
            stack += _by_side(system, node._replace(values=point), broken, at_start)
        elif found is None:
            stack += _by_level(system, node, int(off.argmax()))
        else:
            yield found
            spent, active = 0, system.formulas.settled(domains.codes(found))[1]
            if (others := is_open & ~domains.real & active).any():
                stack += _by_level(system, node._replace(values=found), int(others.argmax()))


def _by_level(system: RuleSystem, node: _Node, column: int) -> list[_Node]:
    """The variable at its nearest level, below that, or above it. The last is tried first."""
    nearest = system.domains.snap(node.box.clip(node.values))
    below, above = system.domains.beside(column, nearest[column])
    under, over = (Box(node.box.low.copy(), node.box.high.copy()) for _ in range(2))
    under.high[column], over.low[column] = below, above
    boxes = [under, over] if node.values[column] > nearest[column] else [over, under]
    boxes.append(node.box.fixing(column, nearest))
    return [node._replace(box=box) for box in boxes if box.low[column] <= box.high[column]]


def _by_side(system: RuleSystem, node: _Node, either: Clause, at_start: Bools) -> list[_Node]:
    """Each side imposed in turn. One that held at the start is tried first, then the nearest."""
    table, values = system.table, node.values
    rows = np.array(either.all_rows(), dtype=np.int64)
    slopes = system.jacobian(values, rows) * system.domains.scales(values)
    residuals = table.residuals(values)[rows]
    excess = np.where(table.equality[rows], np.abs(residuals), residuals + system.gaps[rows])
    distances = np.zeros(len(table.nodes))
    with np.errstate(all="ignore"):
        found = np.maximum(excess, 0.0) / np.maximum(np.linalg.norm(slopes, axis=1), 1e-300)
    distances[rows] = np.where(np.isnan(found), np.inf, found)

    def distance(clause: Clause) -> float:
        parts = [*distances[clause.rows].tolist(), *map(distance, clause.parts)]
        return float(min(parts) if clause.either else sum(parts))

    sides = sorted(sides_of(either), key=lambda side: (not side.holds(at_start), distance(side)))
    rest = [item for item in node.undecided if item is not either]
    return [
        node._replace(rows=node.rows + side.rows, undecided=side.parts + rest)
        for side in reversed(sides)
    ]
