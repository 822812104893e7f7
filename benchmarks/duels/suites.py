"""The problems on which `auto` and a peer each get the same small budget."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.auto.case import Case
from benchmarks.quality import split
from benchmarks.quality.corpus import basins

_PER_VARIABLE, _FOR_A_SHAPE = 20, 150  # simulations
_INSTANCES = 3


class Duel(NamedTuple):
    name: str
    case: Case
    """No run stops before its budget."""
    start: Mapping[str, float] | None = None


def _duel(name: str, case: Case, budget: int, start: Mapping[str, float] | None = None) -> Duel:
    return Duel(name, replace(case, best=-np.inf, budget=budget), start)


def _basins(side: str, limited: bool) -> Iterator[Duel]:
    for instance in range(1, _INSTANCES + 1):
        named = [each for each in basins.of_packages(instance) if split.side(each.family) == side]
        if side == split.TUNING:
            named += basins.of_textbooks(instance)
        for name, _, case in named:
            own = basins.limited(case, split.digest(name, instance)) if limited else case
            yield _duel(f"{name}/{instance}", own, _PER_VARIABLE * len(case.problem.variables))


def _shapes(held_out: bool) -> Iterator[Duel]:
    from benchmarks.shapes.parts import SHAPES

    for name, shape in SHAPES.items():
        for number, start in enumerate(shape.starts * (shape.held_out == held_out), 1):
            yield _duel(f"{name}/{number}", shape.case, _FOR_A_SHAPE, start)


SUITES: dict[str, Callable[[], Iterator[Duel]]] = {
    "basins": partial(_basins, split.REPORTING, limited=False),
    "basins-limited": partial(_basins, split.REPORTING, limited=True),
    "shapes": partial(_shapes, held_out=True),
    "basins-tuning": partial(_basins, split.TUNING, limited=False),
    "basins-limited-tuning": partial(_basins, split.TUNING, limited=True),
    "shapes-tuning": partial(_shapes, held_out=False),
}
