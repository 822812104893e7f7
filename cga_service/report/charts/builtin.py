"""The charts that a built-in problem brings with it."""

from contextlib import suppress
from functools import cache

from cga_service.inputs.builtin import builtin, builtin_names
from cga_service.model.chart import Chart
from cga_service.model.errors import InputError
from cga_service.model.problem import Problem
from cga_service.model.trial import Trial
from cga_service.simulators.base import BuiltinProblem
from cga_service.simulators.user_code import describe_exception
from cga_service.system.events import EventLog

_log = EventLog(__name__)


def problems_own_charts(problem: Problem, best: Trial | None) -> list[Chart]:
    """The best design, as drawn by the first built-in problem that has the same variables.

    A store does not say which built-in problem it came from, and a study with other objectives or
    constraints can be drawn just as well. Another package's fault costs only its own charts.
    """
    if best is None:
        return []
    variables = problem.with_units_of(None).variables
    for name, known in _installed_problems().items():
        if known.charts and known.problem.with_units_of(None).variables == variables:
            try:
                return list(known.charts(best.design.copy()))
            except Exception as error:
                message = (
                    f"the charts of problem {name!r} are left out: {describe_exception(error)}"
                )
                _log.warning("charts_failed", message, problem=name)
                break
    return []


@cache
def _installed_problems() -> dict[str, BuiltinProblem]:
    problems = {}
    for name in builtin_names():
        with suppress(InputError):  # one that cannot be loaded says so when it is run
            problems[name] = builtin(name)
    return problems
