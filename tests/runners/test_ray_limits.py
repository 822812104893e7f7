"""A machine that is too busy for Ray, or too small for a design.

`python -m tests.platforms.ray_clusters` meets both with a real Ray.
"""

import time
from contextlib import ExitStack
from functools import partial
from unittest.mock import Mock

import psutil
import pytest

import cga_service as cga
from cga_service.runners.exchange import exchange
from cga_service.runners.local.process import WorkerSetup
from cga_service.runners.ray import cluster, memory
from cga_service.runners.stop import Stop
from cga_service.runners.worker_loop import WorkerContext
from cga_service.runners.worker_threads import run_workers
from cga_service.simulators.function import FunctionSimulator
from cga_service.system.machine import Memory
from cga_service.system.supervision.reaper import Reaper
from tests.runners.support import numbered

HOARD = 200_000_000


def test_a_design_that_exhausts_memory_fails_alone_and_says_why(monkeypatch, tmp_path):
    def simulate(design):
        if design["n"] == 2:
            hoard = b"x" * HOARD
            (tmp_path / str(psutil.Process().pid)).touch()
            time.sleep(60 + 0 * len(hoard))
        return {"f": design["n"]}

    def of_a_small_node():
        is_full = any(psutil.pid_exists(int(file.name)) for file in tmp_path.iterdir())
        return Memory(HOARD if is_full else 0, HOARD)

    def ours(sizes=memory._simulation_sizes):  # other tests may be running beside this one
        own = {process.pid for process in context.processes.values()}
        return {pid: size for pid, size in sizes().items() if pid in own}

    monkeypatch.setattr(memory, "memory", of_a_small_node)
    monkeypatch.setattr(memory, "_simulation_sizes", ours)
    problem, start = numbered(4)
    study = cga.Study(problem, start=start)
    launch = WorkerSetup.of(FunctionSimulator(simulate), problem)
    with Reaper() as reaper:
        context = WorkerContext(study, partial(exchange, study), launch, reaper, Stop(), 2)
        with memory.guarding_memory(lambda: list(context.processes.values()), None):
            run_workers(context, ["a", "b"], study.heartbeat)
    greedy = study.trials()[1]
    assert (greedy.state, greedy.attempt, study.status().complete) == ("failed", 1, 3)
    assert greedy.error.startswith("out of memory: the simulation was ended at 0.")


@pytest.mark.parametrize(
    ("sizes", "declared", "is_designs_fault"),
    [
        ({1: 370, 2: 360}, None, False),
        ({1: 30}, None, False),  # another program has filled the node
        ({1: 650, 2: 80}, None, True),
        ({1: 370, 2: 360}, 300, True),
        ({1: 650, 2: 80}, 700, False),
    ],
)
def test_a_crowded_node_is_not_the_designs_fault(monkeypatch, sizes, declared, is_designs_fault):
    monkeypatch.setattr(memory, "_simulation_sizes", lambda: sizes)
    memory._kill_if_largest(process := Mock(pid=1), Memory(740, 800), declared)
    assert process.kill_for.call_args.kwargs == {"is_designs_fault": is_designs_fault}


@pytest.mark.parametrize(
    ("cause", "failures", "starts", "refusal"),
    [
        ("The current node timed out during startup.", 2, 3, None),
        ("The current node timed out during startup.", 9, 3, "may be overloaded"),
        ("No space left on device", 9, 1, "No space"),
    ],
)
def test_a_start_that_times_out_is_made_again(monkeypatch, cause, failures, starts, refusal):
    def start(cpus, resources, stack):
        events.append("start")
        stack.callback(events.append, "end")
        if events.count("start") <= failures:
            raise cga.UnavailableError(cause)

    events = []
    monkeypatch.setattr(cluster, "_start", start)
    with ExitStack() as stack:
        if refusal:
            stack.enter_context(pytest.raises(cga.UnavailableError, match=refusal))
        cluster._start_patiently(1, {}, stack)
        assert events[-1] == "start"
    assert events == ["start", "end"] * starts
