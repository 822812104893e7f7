"""A spawned process that holds a simulator, as its parent sees it. `child` is the other end."""

import io
import marshal
import multiprocessing
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from types import CodeType
from typing import Any, Self

import cloudpickle

from cga_service.model.errors import SimulatorError
from cga_service.model.problem import Problem
from cga_service.model.trial import Outcome, Trial
from cga_service.simulators.base import Simulator
from cga_service.simulators.user_code import describe_exception
from cga_service.system.processes import kill_group, kill_tree, signal_name
from cga_service.system.supervision.helpers import spawn
from cga_service.system.supervision.reaper import Reaper

CHILD_MODULE = "cga_service.runners.local.child"
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
_EXIT_SECONDS = 3.0  # for a simulator's exit handlers


class WorkerDied(Exception):
    """The worker's process is gone. The message says how."""

    def __init__(self, cause: str, *, is_designs_fault: bool = False) -> None:
        super().__init__(cause)
        self.is_designs_fault = is_designs_fault


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, item: object) -> Any:
        # cloudpickle blanks the file's name, which a failed trial's message should show.
        if isinstance(item, CodeType):
            return marshal.loads, (marshal.dumps(item),)
        return super().reducer_override(item)


@dataclass
class WorkerSetup:
    """All that a worker's process needs. The simulator stays pickled until it is there."""

    simulator: bytes
    outputs: Sequence[str]
    vectorized: bool
    timeout: float | None
    """What the parent must enforce."""
    model: str | None = None
    environment: Mapping[str, str] = field(default_factory=dict)
    """Added to the parent's."""
    path: Sequence[str] = ()
    """Searched for modules before the parent's import path."""
    directory: str | None = None
    moved_to: str | None = None
    """The copy of the simulator's folder to work from."""

    @classmethod
    def of(cls, simulator: Simulator, problem: Problem) -> Self:
        try:
            _Pickler(pickled := io.BytesIO()).dump(simulator)
        except Exception as error:
            raise SimulatorError(
                f"the simulator cannot be sent to a worker: {type(error).__name__}: {error}. "
                "Open files, locks and connections inside the function or its set-up"
            ) from error
        timeout = None if simulator.enforces_timeout else simulator.timeout
        told = [name for name in problem.outputs if name not in problem.derivations]
        return cls(pickled.getvalue(), told, simulator.vectorized, timeout, simulator.model)


def thread_limits(threads: int) -> dict[str, str]:
    """The variables that hold numerical libraries to this many threads. The user's own win."""
    default = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0] or str(max(threads, 1))
    return {name: os.environ.get(name, default) for name in _THREAD_VARIABLES}


class WorkerProcess:
    """A child process that evaluates designs. If it is gone, talking to it raises `WorkerDied`."""

    def __init__(self, launch: WorkerSetup, reaper: Reaper) -> None:
        self._link, theirs = multiprocessing.Pipe()
        self._unsent: WorkerSetup | None = launch
        self._death: WorkerDied | None = None
        with theirs:
            try:
                self._process = spawn(
                    CHILD_MODULE,
                    [str(theirs.fileno())],
                    stdin=subprocess.DEVNULL,
                    cwd=launch.directory,
                    env={**os.environ, **launch.environment},
                    **_inherit(theirs.fileno()),
                )
            except OSError as error:
                self._link.close()
                raise SimulatorError(
                    f"a worker cannot be started: {describe_exception(error)}"
                ) from error
        reaper.watch(self._process.pid)

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def ready(self, seconds: float) -> bool:
        """Wait this long for the simulator's set-up. Raises `SimulatorError` if that fails."""
        if launch := self._unsent:
            self._unsent = None
            self._send(vars(launch))
        if not self.poll(seconds):
            return False
        self.receive()
        return True

    def send(self, groups: list[list[Trial]], cut_off: float, patience: float) -> None:
        """Have each group evaluated in one call, and answered by one message.

        No group but the first is started after `cut_off`, on the monotonic clock, after a
        transient fault, or after `patience` failures in a row: one `None` then answers for all
        that are left.
        """
        designs = [[(t.id, t.state, t.design) for t in group] for group in groups]
        self._send((designs, cut_off, patience))

    def poll(self, seconds: float) -> bool:
        """Whether a message waits."""
        with suppress(OSError):
            if self._link.poll(seconds):
                return True
            if self.alive:  # else a process that it forked may still hold the link open
                return False
            if self._link.poll():
                return True
        raise self._close_and_explain()

    def receive(self) -> list[Outcome] | None:
        """Raises `SimulatorError` if the simulator cannot run, whatever the design."""
        try:
            message: list[Outcome] | SimulatorError | None = self._link.recv()
        except (EOFError, OSError):
            raise self._close_and_explain() from None
        if isinstance(message, SimulatorError):
            raise message
        return message

    def kill(self) -> None:
        if self.alive:
            kill_tree(self._process.pid)
            self._process.wait()

    def kill_for(self, cause: str, *, is_designs_fault: bool) -> None:
        """From any thread. The one that waits for a result is given this cause."""
        self._death = WorkerDied(cause, is_designs_fault=is_designs_fault)
        self.kill()

    def close(self) -> None:
        """Let it leave by itself, and end whatever stays."""
        if not self._link.closed:
            self._link.close()
            self._wait_or_kill()
            kill_group(self._process.pid)

    def _send(self, message: object) -> None:
        try:
            self._link.send(message)
        except OSError:
            raise self._close_and_explain() from None

    def _wait_or_kill(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_SECONDS)
        self.kill()

    def _close_and_explain(self) -> WorkerDied:
        self.close()
        if self._death:
            return self._death
        status = self._process.returncode
        if status >= 0:
            return WorkerDied(f"the worker's process exited with status {status}")
        name = signal_name(-status) or f"signal {-status}"
        return WorkerDied(f"the worker's process was killed by {name}")


def _inherit(handle: int) -> dict[str, Any]:
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, True)
        return {"startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})}
    else:  # noqa: RET505 - the type checker needs the branch
        return {"pass_fds": [handle]}
