"""Running a study from its description to its end, on any backend."""

import socket
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

from cga_service.model.errors import InputError
from cga_service.model.spec import unknown
from cga_service.model.trial import STOP_REASONS, Status
from cga_service.runners.inline import run_inline
from cga_service.runners.local.backend import check_workers, run_processes
from cga_service.runners.monitoring import ProgressCallback, RunEnd, repeating, reporting, stoppable
from cga_service.runners.outage import OutagePolicy
from cga_service.runners.stop import GRACE, Stop
from cga_service.simulators.base import Simulator
from cga_service.simulators.resources import Resources
from cga_service.study.description import StudyDescription
from cga_service.study.interface import BaseStudy
from cga_service.study.staleness.model_test import SPECIMENS
from cga_service.study.storage.backends import locate
from cga_service.study.storage.locations import Patience, StoreAddress, StoreLocation
from cga_service.study.study import DEFAULT_NAME, Study
from cga_service.system.events import EventLog
from cga_service.system.machine import cores

_log = EventLog(__name__)

BACKENDS = ("local", "ray")


class Drainable(Protocol):
    def drain(self) -> None:
        """Hand out no more trials, and still take results."""


Attach = Callable[[BaseStudy], AbstractContextManager[Drainable | None]]


def run_study(
    description: StudyDescription,
    simulator: Simulator,
    *,
    store: StoreAddress | StoreLocation | None = None,
    keep_leases: bool = False,
    workers: int | None = 1,
    backend: str | None = None,
    ray_address: str | None = None,
    resources: Resources | Mapping[str, Any] | None = None,
    grace: float = GRACE,
    progress: ProgressCallback | None = None,
    attach: Attach | None = None,
    isolate: bool = False,
    watch: bool = False,
    stop: Stop | None = None,
) -> RunEnd:
    """Open or resume a study, evaluate until it finishes or is interrupted, and close it.

    Args:
        store: Where the study is kept. Without one, it lives in memory.
        keep_leases: As in `Study.open`.
        workers: `None` is one a core, or on a cluster as many as fit as it grows and shrinks.
            With 0, only the clients of `attach` evaluate.
        backend: By default Ray if there is a `ray_address`, and else local.
        resources: What each worker holds of a Ray cluster. The local backend warns of it.
        grace: Seconds that running evaluations get after SIGTERM.
        progress: Called from another thread, a few times a second.
        attach: Entered with the live study, and left before that is closed. If it gives a
            server, the run also waits for that server's clients.
        isolate: Give even a lone local worker a process of its own, so that a crash of the
            simulator is a lost attempt. The run is the same.
        watch: Watch for outages although the study has no `outage_limit`.
        stop: Ends the run from another thread. Signals do so only in the main one.
    """
    on_ray = uses_ray(backend, ray_address)
    if workers is not None:
        check_workers(workers, least=0 if attach else 1)
    if not isinstance(resources, Resources):
        resources = _resources({} if resources is None else resources)
    with stoppable(stop, grace) as own, ExitStack() as stack:
        study: BaseStudy
        if on_ray:
            from cga_service.runners.ray.backend import host_study

            study, evaluate = stack.enter_context(
                host_study(
                    description, store, keep_leases, simulator, workers, ray_address, resources, own
                )
            )
        else:
            if workers != 0:
                warn_of_unused(resources)
            if store is not None:
                patience = Patience(is_over=lambda: own.due)
                store = locate(store, description.name or DEFAULT_NAME).with_patience(patience)
            local = study = stack.enter_context(
                Study.from_description(description, store, keep_leases=keep_leases)
            )

            def evaluate(outages: OutagePolicy) -> None:
                _run_locally(local, simulator, workers or cores(), isolate, own, outages)

        with ExitStack() as beside:
            server = None
            if attach:
                server = beside.enter_context(attach(study))
                beside.enter_context(repeating(partial(_drain_when_due, server, own)))
            beside.enter_context(reporting(study, progress, own))
            _log.info("run_started", f"running {study.name}", study=study.name, workers=workers)
            announce_test(study.status())
            if workers != 0 and not study.finished:
                evaluate(OutagePolicy.of(study.options.outage_limit, watch_by_default=watch))
            if server or workers == 0:
                _wait_for_clients(study, own)
        status, front = study.status(), study.front
    if status.stop_reason and (count := status.untried_starts):
        message = (
            f"starting designs that were not simulated: {count:,}. They go first if it is resumed"
        )
        _log.warning("starts_untried", message, study=status.name, count=count)
    reason = status.stop_reason or "interrupted"
    fields = {"study": status.name, "reason": reason, "evaluations": status.evaluations}
    _log.info("run_ended", f"{status.name} has ended: {STOP_REASONS[reason]}", **fields)
    return replace(RunEnd.of(status, own), front=front)


def announce_test(status: Status) -> None:
    if count := status.untested:
        message = (
            f"{status.name}: {count:,} results are of another model, so two of their designs are "
            "simulated again, at no cost"
        )
        _log.info("model_changed", message, study=status.name, results=count)


def uses_ray(backend: str | None, address: str | None) -> bool:
    """Refuses an unknown backend, and an address that goes with none."""
    if backend is not None and backend not in BACKENDS:
        raise InputError(unknown("backend", backend, BACKENDS))
    if backend == "local" and address is not None:
        raise InputError("a Ray address needs the backend 'ray', not 'local'")
    return backend == "ray" or address is not None


def warn_of_unused(resources: Resources) -> None:
    """For workers that are plain processes, for which nothing is set aside."""
    if given := [key for key, value in resources if value != getattr(Resources(), key)]:
        message = (
            f"resources ({', '.join(given)}) are reserved only on Ray: here, the number of workers "
            "alone decides how many simulations run at once"
        )
        _log.warning("resources_unused", message)


def _resources(fields: object) -> Resources:
    try:
        return Resources.parse(fields)
    except InputError as error:
        raise error.at("resources") from None


def _run_locally(
    study: Study,
    simulator: Simulator,
    workers: int,
    isolate: bool,
    stop: Stop,
    outages: OutagePolicy,
) -> None:
    host = socket.gethostname()
    needs_process = simulator.timeout is not None and not simulator.enforces_timeout
    if workers == 1 and not (isolate or needs_process):
        run_inline(study, simulator, f"{host}/1", stop, outages)
        return
    status = study.status()
    left = status.budget - status.evaluations if status.budget else workers
    needed = min(workers, max(left, SPECIMENS if status.untested else 1))
    run_processes(study, simulator, needed, host, stop, outages, repeatable=workers == 1)


def _drain_when_due(server: Drainable | None, stop: Stop) -> None:
    if server and stop.draining:
        server.drain()


def _wait_for_clients(study: BaseStudy, stop: Stop) -> None:
    while not stop.due:
        status = study.status()
        if (status.stop_reason or stop.draining) and not status.running:
            return
        time.sleep(0.1)
