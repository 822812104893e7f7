"""A study file's [simulator] table."""

from pathlib import Path

import pydantic

from cga_service.model.problem import Problem
from cga_service.model.spec import Positive, Spec
from cga_service.simulators.base import Simulator
from cga_service.simulators.function import FunctionSimulator


class _FunctionTable(Spec):
    function: str
    vectorized: pydantic.StrictBool = False
    timeout: Positive | None = None
    check: str | None = None
    setup: str | None = None
    ship: list[str] | None = None


def parse_simulator(table: object, problem: Problem, folder: Path, name: str) -> Simulator:
    return FunctionSimulator(**dict(_FunctionTable.parse(table)), folder=folder, problem=problem)
