"""Ask-tell optimization for constrained engineering design.

The names in `__all__` are the public interface. Each is imported at its first use, so that
`import cga_service` and `cga --help` stay quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cga_service.adapters.scipy import minimize
    from cga_service.inputs.designs.carrying import carry_over
    from cga_service.model.chart import Chart
    from cga_service.model.constraints import AtLeast, AtMost, Between, Equal
    from cga_service.model.errors import (
        ConflictError,
        Error,
        InputError,
        NotFoundError,
        SimulatorError,
        StoreError,
        TransientError,
        UnavailableError,
    )
    from cga_service.model.explanation import Explanation, Rounding
    from cga_service.model.problem import Problem
    from cga_service.model.trial import Attempt, Estimate, Result, Status, Trial
    from cga_service.model.variables import Choice, Discrete, Integer, Real
    from cga_service.rpc.client.service import connect
    from cga_service.runners.optimize import optimize
    from cga_service.runners.rounding import round_design
    from cga_service.search.settings import Settings
    from cga_service.simulators.base import BuiltinProblem
    from cga_service.study.study import Study

_MODULES = {
    "adapters.scipy": ("minimize",),
    "inputs.designs.carrying": ("carry_over",),
    "model.chart": ("Chart",),
    "model.constraints": ("AtLeast", "AtMost", "Between", "Equal"),
    "model.errors": (
        "ConflictError",
        "Error",
        "InputError",
        "NotFoundError",
        "SimulatorError",
        "StoreError",
        "TransientError",
        "UnavailableError",
    ),
    "model.explanation": ("Explanation", "Rounding"),
    "model.problem": ("Problem",),
    "model.trial": ("Attempt", "Estimate", "Result", "Status", "Trial"),
    "model.variables": ("Choice", "Discrete", "Integer", "Real"),
    "rpc.client.service": ("connect",),
    "runners.optimize": ("optimize",),
    "runners.rounding": ("round_design",),
    "search.settings": ("Settings",),
    "simulators.base": ("BuiltinProblem",),
    "study.study": ("Study",),
}

__all__ = [
    "AtLeast",
    "AtMost",
    "Attempt",
    "Between",
    "BuiltinProblem",
    "Chart",
    "Choice",
    "ConflictError",
    "Discrete",
    "Equal",
    "Error",
    "Estimate",
    "Explanation",
    "InputError",
    "Integer",
    "NotFoundError",
    "Problem",
    "Real",
    "Result",
    "Rounding",
    "Settings",
    "SimulatorError",
    "Status",
    "StoreError",
    "Study",
    "TransientError",
    "Trial",
    "UnavailableError",
    "carry_over",
    "connect",
    "minimize",
    "optimize",
    "round_design",
]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            value = globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
