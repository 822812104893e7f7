"""The one-call way to optimize a function."""

import os
import signal
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, Unpack

from cga_service.model.errors import InputError, SimulatorError
from cga_service.model.options import OptionArguments, Options
from cga_service.model.problem import Problem
from cga_service.model.spec import unknown
from cga_service.model.trial import Result, StopReason
from cga_service.runners.run import run_study
from cga_service.simulators.base import Simulator
from cga_service.simulators.function import FunctionSimulator
from cga_service.study.description import AlgorithmSpec, Start, StudyDescription, algorithm_settings

DEFAULT_BUDGET = 1000


def optimize(
    problem: Problem,
    simulate: Callable[..., Any] | Simulator,
    *,
    algorithm: AlgorithmSpec = None,
    workers: int | None = 1,
    backend: Literal["local", "ray"] | None = None,
    store: str | os.PathLike[str] | None = None,
    name: str | None = None,
    start: Iterable[Start] = (),
    vectorized: bool = False,
    timeout: float | None = None,
    check: Callable[..., Any] | None = None,
    setup: Callable[[], Any] | None = None,
    ray_address: str | None = None,
    resources: Mapping[str, Any] | None = None,
    **options: Unpack[OptionArguments],
) -> Result:
    """Search for the best feasible design or, with several objectives, for their front.

    >>> import cga_service as cga
    >>> problem = cga.Problem({"x": cga.Integer(0, 4)}, {"y": "minimize"})
    >>> result = cga.optimize(problem, lambda design: {"y": (design["x"] - 3) ** 2}, seed=1)
    >>> result.best.design, result.evaluations, result.stop_reason
    ({'x': 3}, 5, 'space exhausted')

    Args:
        simulate: From a design to its outputs, both dicts. If it raises, the trial fails,
            unless that is a `TransientError`.
        algorithm: "auto" (the default), a preset's name, or settings.
        workers: How many designs are simulated at once. With one, a seed fixes the run. `None`
            is one a core, or on a cluster as many as fit.
        backend: "local" (the default) or "ray", which `ray_address` implies.
        store: A file or a database's URL, to keep every result. A study there is resumed.
        name: The study's name, by which a database tells it from its others.
        start: Designs to try first, or pairs of a design and its known outputs.
        vectorized: `simulate` takes and returns dicts of arrays.
        timeout: Seconds after which a simulation is ended, and its trial fails.
        check: A cheap test of a design. One that it refuses is not simulated, and costs nothing.
        setup: Called once in each worker. What it returns is `simulate`'s second argument.
        ray_address: A running cluster to join. Without it, Ray is started on this machine.
        resources: What a Ray worker holds: `cpus`, `gpus`, `memory` and `custom`.
        **options: `budget` (1000 for a new study), `seed`, `target`, `time_limit`, `stall`,
            `repeats`, `noisy`, `max_attempts`, `max_initial_failures`, `straggler_deadline`,
            `retries`, `outage_limit`, `model` and `trust_results`.

    Raises:
        SimulatorError: The simulator cannot run, its first trials all failed, or an outage
            has lasted longer than `outage_limit`.
        KeyboardInterrupt: After Ctrl-C, once the workers are gone and the store is closed.
            SIGTERM instead lets running simulations finish, and the reason is "interrupted".
    """
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {problem!r:.80}")
    extras: dict[str, Any] = {"timeout": timeout, "check": check, "setup": setup}
    if not isinstance(simulate, Simulator):
        simulate = FunctionSimulator(simulate, vectorized=vectorized, problem=problem, **extras)
    elif vectorized or any(value is not None for value in extras.values()):
        raise InputError("a Simulator carries its own vectorized, timeout, check and setup")
    _check_names(options)
    given = Options.parse(options)
    description = StudyDescription(
        problem,
        algorithm_settings(algorithm),
        given,
        name or "",
        starts=start,
        default_budget=DEFAULT_BUDGET,
    )
    ended = run_study(
        description,
        simulate,
        store=store,
        workers=workers,
        backend=backend,
        ray_address=ray_address,
        resources=resources,
    )
    status = ended.status
    if ended.signal == signal.SIGINT:
        raise KeyboardInterrupt
    if ended.signal and callable(handler := signal.getsignal(ended.signal)):
        handler(ended.signal, None)  # the program's own handler must hear of it too
    if status.stop_reason == "failures":
        raise SimulatorError(status.stop_message)
    reason: StopReason | Literal["interrupted"] = status.stop_reason or "interrupted"
    return Result(status.best, status.evaluations, reason, status.estimate, ended.front)


def _check_names(options: Mapping[str, Any]) -> None:
    known = [*(optimize.__kwdefaults__ or ()), *Options.model_fields]
    for name in options.keys() - known:
        raise InputError(unknown("argument", name, known))
