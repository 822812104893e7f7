"""The workers that `cga serve STUDY` runs itself, beside those that reach it over gRPC."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from cga_service.inputs.study_file import load_study
from cga_service.model.errors import Error, StoreError
from cga_service.model.options import Options
from cga_service.rpc.server.catalog import StoreCatalog
from cga_service.rpc.server.served_study import ServedStudy
from cga_service.runners.local.backend import check_workers, run_processes
from cga_service.runners.local.process import WorkerSetup
from cga_service.runners.optimize import DEFAULT_BUDGET
from cga_service.runners.outage import OutagePolicy
from cga_service.runners.patience import patient
from cga_service.runners.ray.backend import run_pool
from cga_service.runners.ray.cluster import Cluster
from cga_service.runners.run import warn_of_unused
from cga_service.runners.stop import Stop
from cga_service.study.interface import BaseStudy
from cga_service.study.storage.base import NotWriterError
from cga_service.system.events import EventLog

_POLL_SECONDS = 1.0
_LEASE = 30.0
"""The trials of a server that was killed are handed out again after so long."""

_log = EventLog(__name__)


class OwnWorkers:
    """They work whenever their study is running and this server can own it.

    So they carry on when it is resumed, or taken over from another server. If they cannot run,
    that is logged, and the server goes on serving.
    """

    def __init__(self, source: str, count: int | None) -> None:
        if count is not None:
            check_workers(count, least=1)
        self._loaded, self._count = load_study(source), count
        self._wanted = self._loaded.overridden(Options(), None)
        self._launch = WorkerSetup.of(self._loaded.simulator, self._loaded.description.problem)
        self.stop = Stop()
        self._over = threading.Event()
        self._has_joined = False

    @contextmanager
    def running(self, catalog: StoreCatalog, cluster: Cluster | None) -> Iterator[None]:
        """Create the study or join it, as `cga worker` does, and work in a thread."""
        wanted = self._loaded.description
        if cluster is None:
            warn_of_unused(self._loaded.resources)
        with suppress(NotWriterError):  # another server has it, so this one joins at its takeover
            self._join(catalog)
        served = catalog.get(wanted.name)
        served.is_pinned = True
        thread = threading.Thread(target=self._work, args=(catalog, served, cluster), daemon=True)
        thread.start()
        try:
            yield
        finally:
            self.stop.abort()
            self._over.set()
            thread.join()

    def _join(self, catalog: StoreCatalog) -> None:
        """Give the study the file's model and starts, and its budget if that is larger."""
        if not self._has_joined:
            wanted = self._wanted
            budget = wanted.default_budget or DEFAULT_BUDGET
            catalog.create(replace(wanted, default_budget=budget), sets_model=True)
            self._has_joined = True

    def _work(self, catalog: StoreCatalog, served: ServedStudy, cluster: Cluster | None) -> None:
        while not self.stop.draining:
            try:
                if not served.has_another_writer():
                    self._join(catalog)
                    if not (study := served.open()).finished:
                        self._evaluate(study, cluster)
            except StoreError:  # another server has just taken the study, or the store is away
                served.release_if_lost()
            except Error as error:
                message = f"{served.name}: this server's own workers have ended: {error}"
                _log.error("workers_ended", message, study=served.name)
                served.is_pinned = False
                return
            self._over.wait(_POLL_SECONDS)

    def _evaluate(self, study: BaseStudy, cluster: Cluster | None) -> None:
        simulator, resources, stop = self._loaded.simulator, self._loaded.resources, self.stop
        outages = OutagePolicy.of(study.options.outage_limit, watch_by_default=True)
        if cluster:
            # Ray must first be imported under the settings that `ray_cluster` makes.
            from cga_service.runners.ray.study import ActorStudy, PatientActorStudy

            assert isinstance(study, ActorStudy)
            study = PatientActorStudy(study, stop)
            run_pool(cluster, study, simulator, self._launch, self._count, resources, stop, outages)
        else:
            count, host, study = self._count or 1, socket.gethostname(), patient(study, stop)
            run_processes(study, simulator, count, host, stop, outages, lease=_LEASE)
