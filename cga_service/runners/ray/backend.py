"""Putting a run together on Ray: the cluster, the study's actor and its pool."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

from cga_service.runners.local.process import WorkerSetup, thread_limits
from cga_service.runners.outage import OutagePolicy
from cga_service.runners.ray.capacity import amounts
from cga_service.runners.ray.cluster import Cluster, ray_cluster
from cga_service.runners.ray.shipping import FileBundle, own_modules
from cga_service.runners.stop import Stop
from cga_service.simulators.base import Simulator
from cga_service.simulators.resources import Resources
from cga_service.study.description import StudyDescription
from cga_service.study.interface import BaseStudy
from cga_service.study.storage.locations import StoreAddress, StoreLocation
from cga_service.system.machine import cores


@contextmanager
def host_study(
    description: StudyDescription,
    store: StoreAddress | StoreLocation | None,
    keep_leases: bool,
    simulator: Simulator,
    workers: int | None,
    address: str | None,
    resources: Resources,
    stop: Stop,
) -> Iterator[tuple[BaseStudy, Callable[[OutagePolicy], None]]]:
    """Yields the study, and the function that evaluates it until it ends."""
    launch = WorkerSetup.of(simulator, description.problem)
    with ExitStack() as stack:
        cluster = stop.interruptible(stack.enter_context, ray_cluster(address))
        # Ray must first be imported under the settings that `ray_cluster` makes.
        from cga_service.runners.ray.study import ActorStudy

        create = partial(ActorStudy.create, store=store, keep_leases=keep_leases, stop=stop)
        study = stack.enter_context(stop.interruptible(create, description))
        yield study, partial(run_pool, cluster, study, simulator, launch, workers, resources, stop)


def run_pool(
    cluster: Cluster,
    study: BaseStudy,
    simulator: Simulator,
    launch: WorkerSetup,
    workers: int | None,
    resources: Resources,
    stop: Stop,
    outages: OutagePolicy,
) -> None:
    """Evaluate a study that an actor holds, until it ends."""
    from cga_service.runners.ray.pool import WorkerPool
    from cga_service.runners.ray.study import ActorStudy
    from cga_service.runners.ray.worker import WorkerAssignment

    assert isinstance(study, ActorStudy)
    launch = replace(launch, directory=os.getcwd())
    asked, size = amounts(resources), workers
    folder, modules = None, []
    if cluster.embedded:
        # As on the local backend, the number of workers alone decides how the cores are shared.
        size = workers or max(int(cores() / max(resources.cpus, 1)), 1)
        asked.pop("CPU", None)
        launch.environment = thread_limits(cores() // size)
        launch.path = [os.path.abspath(entry) for entry in sys.path]
    else:
        modules = own_modules()
        if simulator.folder is not None:
            folder = FileBundle.read(simulator.folder, simulator.files())
    assignment = WorkerAssignment(
        study, launch, workers == 1, int(resources.cpus), folder, modules, outages, resources.memory
    )
    WorkerPool(assignment, size, asked, cluster, Stop(stop)).run()
