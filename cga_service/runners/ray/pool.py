"""A study's worker actors. Ray places and restarts them; the pool says how many there should be.

An actor that does not fit yet is left pending, which is the demand that an autoscaler acts on.
"""

import json
import logging
import math
import re
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any, Literal

import ray
from ray.exceptions import ActorDiedError, ActorUnavailableError, OutOfMemoryError, RayError

from cga_service.model.errors import Error, SimulatorError, UnavailableError
from cga_service.model.trial import Outcome, Status
from cga_service.runners.monitoring import poll_interval
from cga_service.runners.ray.capacity import Amounts, places, shortage
from cga_service.runners.ray.cluster import Cluster
from cga_service.runners.ray.study import last_line
from cga_service.runners.ray.worker import WorkerActor, WorkerAssignment, WorkerExit
from cga_service.runners.stop import Stop
from cga_service.system.events import EventLog

_log = EventLog(__name__)

_POLL_SECONDS = 0.1
_STUDY_CHECK_SECONDS = 0.25
_CLUSTER_CHECK_SECONDS = 2.0
_SHUTDOWN_SECONDS = 5.0
"""For aborted workers to hand their trials back, before they are killed."""
_FIRST_WARNING_SECONDS = 30.0
"""With no worker for so long, the user is told. The time doubles after each warning."""
_NODES_JOINING_SECONDS = 20.0
"""A job may start a moment before its worker nodes have joined."""
_MONITORS_REPORT = "__autoscaling_status"
_UNMANAGED_KIND = re.compile("node_[0-9a-f]{56}")


@dataclass
class _WorkerHandle:
    number: int
    actor: Any
    awaited: Any = None
    """The answer to its `begin` while it is pending, and then to its `next_message`."""
    state: Literal["pending", "working", "failed"] = "pending"
    name: str = ""
    closing: bool = False
    waiting: bool = False
    """For an outage to pass. It is then the first to go, when fewer workers are wanted."""


class WorkerPool:
    """With `size` None it fills the cluster, and asks for a quarter more."""

    def __init__(
        self,
        assignment: WorkerAssignment,
        size: int | None,
        asked: Amounts,
        cluster: Cluster,
        stop: Stop,
    ) -> None:
        self._study, self._assignment = assignment.study, ray.put(assignment)
        self._size, self._asked, self._cluster, self._stop = size, dict(asked), cluster, stop
        self._workers: list[_WorkerHandle] = []
        self._numbers = count(1)
        self._started = False
        self._places = 0
        self._began = self._last_working_at = time.monotonic()
        self._cluster_checked_at = -math.inf
        self._warn_after = _FIRST_WARNING_SECONDS
        self._was_short = False

    def run(self) -> None:
        """Until the study has finished and its running trials are in, or the stop ends it."""
        try:
            due, size = 0.0, 0
            while not self._stop.draining:
                if (began := time.monotonic()) >= due or len(self._workers) < size:
                    status = self._study.status()
                    due = began + poll_interval(_STUDY_CHECK_SECONDS, time.monotonic() - began)
                    self._resize(status)
                    if status.stop_reason and not self._working():
                        return
                    size = len(self._workers)
                self._poll_workers()
            self._drain(math.inf)
            while self._working() and not self._stop.due:
                self._poll_workers()
        finally:
            self._shut_down()

    def _working(self) -> list[_WorkerHandle]:
        return [worker for worker in self._workers if worker.state == "working"]

    def _resize(self, status: Status) -> None:
        """Never more workers than trials left, so that the cluster can shrink at the end.

        Those that wait for an outage come on top, or the last trials would wait with a faulty node.
        """
        active = [m for m in self._workers if m.state != "failed" and not m.closing]
        wanted = 0
        if not status.stop_reason:
            self._check_cluster()
            wanted = self._size or self._places + max(self._places // 4, 1)
            wanted -= sum(worker.state == "failed" for worker in self._workers)
            if status.budget and not status.untested:
                if (left := status.budget - status.evaluations) <= 0:
                    return  # a worker is trying a control, which may give some of the budget back
                wanted = min(wanted, left + sum(worker.waiting for worker in active))
        for _ in range(wanted - len(active)):
            self._add_worker()
        busy = {item.worker for item in status.running}
        active.sort(key=lambda m: (m.state == "working", m.name in busy, not m.waiting, -m.number))
        for worker in active[: max(len(active) - wanted, 0)]:
            if worker.state == "pending":
                self._remove(worker)
            else:
                worker.closing = True
                worker.actor.close.remote()

    def _add_worker(self) -> None:
        asked = dict(self._asked)
        actor = WorkerActor.options(
            num_cpus=asked.pop("CPU", 0),
            num_gpus=asked.pop("GPU", 0),
            memory=asked.pop("memory", None),
            resources=asked,
            max_restarts=-1,
            max_concurrency=4,
        ).remote()
        self._workers.append(worker := _WorkerHandle(next(self._numbers), actor))
        self._begin(worker)

    def _begin(self, worker: _WorkerHandle) -> None:
        workers = self._size or max(self._places, 1)
        begin = worker.actor.begin.options(max_task_retries=-1)  # it waits out a restart
        worker.state, worker.waiting = "pending", False
        worker.awaited = begin.remote(self._assignment, worker.number, workers)

    def _remove(self, worker: _WorkerHandle) -> None:
        self._workers.remove(worker)
        ray.kill(worker.actor)

    def _poll_workers(self) -> None:
        awaited = {worker.awaited: worker for worker in self._workers if worker.state != "failed"}
        if not awaited:
            time.sleep(_POLL_SECONDS)
            return
        ray.wait(list(awaited), timeout=_POLL_SECONDS)
        for reference in ray.wait(list(awaited), num_returns=len(awaited), timeout=0)[0]:
            self._handle_message(awaited[reference])

    def _handle_message(self, worker: _WorkerHandle) -> None:
        try:
            message = ray.get(worker.awaited)
        except RayError as error:
            is_passing = isinstance(error, ActorUnavailableError | OutOfMemoryError)
            if worker.state == "pending" and not is_passing:
                cause = f"Ray cannot start a worker: {last_line(error)}"
                self._leave_out(worker, SimulatorError(cause))
            else:
                self._recover_lost_worker(worker, _cause_of_loss(error))
            return
        if message is None:
            self._recover_lost_worker(worker, "its actor was restarted")
        elif isinstance(message, WorkerExit):
            if message.error:
                self._leave_out(worker, message.error)
            else:
                self._remove(worker)
        else:
            if isinstance(message, str):
                worker.name, worker.state = message, "working"
            else:
                event = getattr(message, "event", None)
                self._started |= event == "worker_ready"
                worker.waiting = event == "outage" or (worker.waiting and event != "outage_over")
                if (logger := logging.getLogger(message.name)).isEnabledFor(message.levelno):
                    logger.handle(message)
            worker.awaited = worker.actor.next_message.remote()

    def _recover_lost_worker(self, worker: _WorkerHandle, cause: str) -> None:
        """Give back a dead worker's trials, and wait for Ray to restart it."""
        name, study = worker.name, self._study
        held = [item.id for item in study.status().running if name and item.worker == name]
        # Of a batch, no design is known to be the cause. The next worker takes them singly.
        is_cause = len(held) == 1 and not self._stop.draining
        error = f"the worker {name} was lost: {cause}"
        study.settle(
            [Outcome(k, "lost" if is_cause else "released", None, error, name) for k in held]
        )
        if worker.closing or self._stop.draining:
            self._remove(worker)
            return
        _log.warning("worker_lost", error, study=study.name, worker=name, trials=held)
        self._begin(worker)

    def _leave_out(self, worker: _WorkerHandle, error: Error) -> None:
        """It keeps its place, or Ray would put the next worker on the same faulty node."""
        worker.state = "failed"
        if self._stop.draining:
            return
        if not (isinstance(error, SimulatorError) and self._started and self._working()):
            raise error
        name = worker.name or str(worker.number)
        message = f"going on without worker {name}: {error}"
        _log.warning("worker_left_out", message, study=self._study.name, worker=name)

    def _check_cluster(self) -> None:
        """Count the places on the cluster, and never wait for one in silence."""
        now = time.monotonic()
        if now < self._cluster_checked_at + _CLUSTER_CHECK_SECONDS:
            return
        self._cluster.check()
        known = ray.nodes()  # type: ignore[no-untyped-call]
        nodes = [node["Resources"] for node in known if node["Alive"]]
        self._cluster_checked_at, self._places = now, places(self._asked, nodes)
        account, fields = shortage(self._asked, nodes), {"study": self._study.name}
        if self._working():
            self._last_working_at, self._warn_after = now, _FIRST_WARNING_SECONDS
        elif self._asked and not self._places and not self._started:
            late = now >= self._began + _NODES_JOINING_SECONDS
            if self._cluster.embedded or (late and _has_no_autoscaler()):
                raise UnavailableError(f"no node can run a worker: {account}")
        short = bool(self._asked) and self._places < (self._size or 1)
        if short and not self._was_short:
            message = f"there is room for {self._places} of {self._size} workers"
            message = message if self._places else "there is no room for a worker yet"
            _log.warning("cluster_short", f"{message}: {account}", places=self._places, **fields)
        elif now >= self._last_working_at + self._warn_after:
            self._warn_after *= 2
            waited = f"no worker has had a place for {now - self._last_working_at:.0f} s"
            cause = account if self._asked else "Ray is slow to start them; is the machine busy?"
            _log.warning("waiting_for_workers", f"{waited}: {cause}", **fields)
        self._was_short = short

    def _drain(self, grace: float) -> None:
        for worker in list(self._workers):
            if worker.state == "working":
                worker.actor.drain.remote(grace)
            else:
                self._remove(worker)

    def _shut_down(self) -> None:
        self._stop.abort()
        try:
            self._drain(0)
            deadline = time.monotonic() + _SHUTDOWN_SECONDS
            with suppress(Error):
                while self._working() and time.monotonic() < deadline:
                    self._poll_workers()
        finally:
            for worker in list(self._workers):
                self._remove(worker)


def _cause_of_loss(error: RayError) -> str:
    if isinstance(error, OutOfMemoryError) or "running low on memory" in str(error):
        return "Ray killed its actor, as the node was out of memory"
    if isinstance(error, ActorDiedError | ActorUnavailableError):
        return "its actor or its node died"
    return last_line(error)


def _has_no_autoscaler() -> bool:
    """Whether the cluster is known to have been put together by hand. In doubt, it may grow.

    Ray does not tell which nodes an autoscaler could add. But where none is configured, the head's
    monitor reports each node as a kind of its own, named after its id.
    That report is not a public interface, so any failure to read it is such a doubt.
    """
    try:
        from ray.experimental.internal_kv import _internal_kv_get

        report = json.loads(_internal_kv_get(_MONITORS_REPORT))["autoscaler_report"]
        kinds = list(report["active_nodes"])
    except Exception:
        return False
    return bool(kinds) and all(map(_UNMANAGED_KIND.fullmatch, kinds))
