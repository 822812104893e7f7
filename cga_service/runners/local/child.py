"""The program of a worker's process: load a simulator, then answer the parent's designs."""

import atexit
import io
import math
import os
import pickle
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from multiprocessing import connection
from pathlib import Path
from typing import Any

from cga_service.model.arrays import spread
from cga_service.model.errors import Error, InputError, SimulatorError
from cga_service.model.trial import Outcome, Trial
from cga_service.simulators.base import Simulator
from cga_service.simulators.user_code import USER_CODE_ERRORS, describe_exception
from cga_service.study.outputs import as_stored, extras_among, portable, read_declared
from cga_service.system.processes import kill_descendants
from cga_service.system.supervision.signals import default_in_forks, outlive

_PLAIN_TYPES = {float, int, str, bool, type(None)}


def main() -> None:
    outlive(signal.SIGTERM)
    default_in_forks(signal.SIGTERM)
    atexit.register(kill_descendants)  # runs after the simulator's own exit handlers
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)
    link = _link(int(sys.argv.pop()))
    with suppress(EOFError, ConnectionError):
        launch = link.recv()
        try:
            with closing(_load(launch)) as simulator:
                link.send(None)
                _answer_designs(link, simulator, launch["outputs"])
        except Error as error:
            link.send(SimulatorError.like(error))


def _link(handle: int) -> Any:
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, False)
        return connection.PipeConnection(handle)
    else:  # noqa: RET505 - the type checker needs the branch
        os.set_inheritable(handle, False)
        return connection.Connection(handle)


def _load(launch: dict[str, Any]) -> Simulator:
    sys.path[:0] = launch["path"]
    try:
        simulator: Simulator = pickle.loads(launch.pop("simulator"))
        if launch["moved_to"]:
            simulator = simulator.moved_to(Path(launch["moved_to"]))
        simulator.prepare()
    except Error:
        raise
    except USER_CODE_ERRORS as error:
        raise SimulatorError(
            f"a worker cannot load the simulator: {describe_exception(error)}"
        ) from error
    return simulator


def _answer_designs(link: Any, simulator: Simulator, names: Sequence[str]) -> None:
    while True:
        (groups, cut_off, patience), failures = link.recv(), 0
        for index, group in enumerate(groups):
            if index and (failures >= patience or time.monotonic() >= cut_off):
                link.send(None)
                break
            outcomes = simulator.run([Trial(*fields) for fields in group])
            link.send([_plain(outcome, names) for outcome in outcomes])
            if outcomes[-1].kind == "transient":
                cut_off = -math.inf
            elif outcomes[-1].kind != "rejected":
                failures = 0 if _has_outputs(outcomes[-1], names) else failures + 1


def _has_outputs(outcome: Outcome, names: Sequence[str]) -> bool:
    """A quick look, for cutting a batch short. The study decides whether the trial has failed."""
    outputs = outcome.outputs or {}
    if not names:  # every declared output is derived
        return outcome.kind == "complete"
    return any(outputs.get(name, math.nan) == outputs.get(name) for name in names)


def _plain(outcome: Outcome, names: Sequence[str]) -> Outcome:
    """As the study would keep it, so that no object of the user's has to travel."""
    outputs = outcome.outputs
    if outputs is None or all(
        type(k) is str and type(v) in _PLAIN_TYPES for k, v in outputs.items()
    ):
        return outcome
    try:
        values = read_declared(names, outputs)
    except InputError as error:
        return Outcome(outcome.id, "failed", error=str(error))
    told = spread(names, outputs)
    declared = {n: value for n, value in zip(names, values, strict=True) if told.get(n) is not None}
    extras = extras_among(names, told)
    outcome.outputs = declared | portable(extras) | as_stored(extras)
    return outcome
