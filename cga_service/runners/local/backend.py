"""Evaluating any study's trials in processes on this machine."""

import os
import socket
from functools import partial
from numbers import Integral

from cga_service.model.errors import InputError
from cga_service.runners.exchange import exchange
from cga_service.runners.local.process import WorkerSetup, thread_limits
from cga_service.runners.monitoring import ProgressCallback, reporting, stoppable
from cga_service.runners.outage import OutagePolicy
from cga_service.runners.stop import GRACE, Stop
from cga_service.runners.worker_loop import WorkerContext
from cga_service.runners.worker_threads import run_workers
from cga_service.simulators.base import Simulator
from cga_service.study.interface import WorkerPort
from cga_service.system.machine import cores
from cga_service.system.supervision.reaper import Reaper


def drive(
    study: WorkerPort,
    simulator: Simulator,
    *,
    workers: int = 1,
    name: str | None = None,
    lease: float | None = None,
    grace: float = GRACE,
    progress: ProgressCallback | None = None,
    stop: Stop | None = None,
    outages: OutagePolicy | None = None,
) -> Stop:
    """Evaluate until the study finishes, or a signal or `stop` ends the work.

    Workers are called `NAME/1`, `NAME/2` and so on. The default name is the host's and the
    process's id, as several such processes may serve one study. With a `lease`, trials are asked
    for under it and kept alive by heartbeats.

    The stop that it returns says whether it was cut short (`draining`), and by which `signal`.
    """
    check_workers(workers, least=1)
    name = name or f"{socket.gethostname()}:{os.getpid()}"
    with stoppable(stop, grace) as own, reporting(study, progress, own):
        run_processes(study, simulator, workers, name, own, outages or OutagePolicy(), lease=lease)
    return own


def run_processes(
    study: WorkerPort,
    simulator: Simulator,
    workers: int,
    name: str,
    stop: Stop,
    outages: OutagePolicy,
    *,
    lease: float | None = None,
    repeatable: bool = False,
) -> None:
    launch = WorkerSetup.of(simulator, study.problem)
    if workers > 1:
        launch.environment = thread_limits(cores() // workers)
    with Reaper() as reaper:
        talk = partial(exchange, study)
        shift = WorkerContext(
            study, talk, launch, reaper, Stop(stop), workers, lease, repeatable, outages
        )
        run_workers(shift, [f"{name}/{slot + 1}" for slot in range(workers)], study.heartbeat)


def check_workers(workers: object, least: int) -> None:
    if not isinstance(workers, Integral) or isinstance(workers, bool) or int(workers) < least:
        raise InputError(f"workers: expected a whole number, {least} or more, not {workers!r}")
