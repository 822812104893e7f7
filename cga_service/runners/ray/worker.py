"""The worker actor: it holds resources of a node, and runs one `WorkerLoop`.

The simulator is in a process of its own below the actor. So a crash or a timeout is handled as on
one machine, and costs no restart by Ray.
"""

import logging
import os
import queue
import socket
import threading
from dataclasses import dataclass, replace
from logging.handlers import QueueHandler
from pathlib import Path
from typing import Any

import ray

from cga_service.model.errors import Error, SimulatorError
from cga_service.runners.local.process import WorkerSetup, thread_limits
from cga_service.runners.outage import OutagePolicy
from cga_service.runners.ray.memory import guarding_memory
from cga_service.runners.ray.shipping import FileBundle, session_folder
from cga_service.runners.ray.study import ActorStudy
from cga_service.runners.stop import Stop
from cga_service.runners.worker_loop import WorkerContext
from cga_service.runners.worker_threads import run_workers
from cga_service.simulators.user_code import describe_exception
from cga_service.system.supervision.reaper import Reaper

# The pool reports a dead worker's trials at once. The lease keeps running trials with their
# workers while the study's actor restarts.
WORKER_LEASE = 60.0
_LONGEST_SILENCE = 30.0
"""Seconds after which `next_message` answers although there is nothing to tell."""


@dataclass(frozen=True)
class WorkerAssignment:
    """What every worker of a study is given."""

    study: ActorStudy
    launch: WorkerSetup
    repeatable: bool
    threads: int
    folder: FileBundle | None
    modules: list[FileBundle]
    outages: OutagePolicy
    memory: int | None = None
    """The bytes that a simulation is declared to need."""


@dataclass(frozen=True)
class WorkerExit:
    """A worker's last message."""

    error: Error | None = None


class Worker:
    """The actor. After a restart by Ray it does nothing until `begin` is called again."""

    def __init__(self) -> None:
        self._name = ""
        self._stop = Stop()
        self._context: WorkerContext | None = None
        self._closing = False
        self._exit: WorkerExit | None = None
        self._messages: queue.SimpleQueue[logging.LogRecord | WorkerExit] = queue.SimpleQueue()

    def begin(self, assignment: WorkerAssignment, number: int, workers: int) -> str:
        """Start working, unless it already is. Return its name."""
        if not self._name:
            self._name = f"{socket.gethostname()}/{number}"
            logger = logging.getLogger("cga_service")
            logger.handlers, logger.propagate = [QueueHandler(self._messages)], False
            logger.setLevel(logging.INFO)
            threading.Thread(target=self._work, args=(assignment, workers), daemon=True).start()
        return self._name

    def next_message(self) -> logging.LogRecord | WorkerExit | str | None:
        """The next thing to tell, or after a while its name. `None` follows a restart."""
        if not self._name:
            return None
        try:
            return self._messages.get(timeout=_LONGEST_SILENCE)
        except queue.Empty:
            return (
                self._exit or self._name
            )  # a call that the network lost may have taken `WorkerExit`

    def close(self) -> None:
        """Finish what is running, and ask for no more."""
        self._closing = True
        if self._context:
            self._context.closing = True
            self._context.wake()

    def drain(self, grace: float) -> None:
        self._stop.drain(grace)

    def _work(self, assignment: WorkerAssignment, workers: int) -> None:
        study, last = assignment.study, WorkerExit()
        try:
            launch = _on_this_node(assignment)
            with Reaper() as reaper:
                terms = (workers, WORKER_LEASE, assignment.repeatable, assignment.outages)
                self._context = WorkerContext(
                    study, study.exchange, launch, reaper, self._stop, *terms
                )
                self._context.closing |= self._closing
                processes = self._context.processes
                with guarding_memory(lambda: list(processes.values()), assignment.memory):
                    run_workers(self._context, [self._name], study.heartbeat)
        except Error as error:
            last = WorkerExit(error)
        except Exception as error:
            last = WorkerExit(
                SimulatorError(f"worker {self._name} raised {describe_exception(error)}")
            )
        self._messages.put(last)
        self._exit = last


WorkerActor: Any = ray.remote(Worker)


def _on_this_node(assignment: WorkerAssignment) -> WorkerSetup:
    launch, cache = assignment.launch, session_folder() / "cga"
    directory, moved = Path(launch.directory or ""), None
    if (bundle := assignment.folder) and (copy := bundle.place(cache)) != bundle.root:
        moved = copy
        if directory.is_relative_to(bundle.root):
            directory = copy / directory.relative_to(bundle.root)
    return replace(
        launch,
        environment={**thread_limits(assignment.threads), **launch.environment},
        path=[*launch.path, *(modules.place(cache) for modules in assignment.modules)],
        directory=str(directory) if os.path.isdir(directory) else moved,
        moved_to=moved,
    )
