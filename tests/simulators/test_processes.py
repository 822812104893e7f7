"""No process outlives its trial, or its worker."""

import os
import signal
import sys
from pathlib import Path

import psutil
import pytest

from cga_service.system.processes import kill_tree
from tests.rpc.server_fixture import CGA, Process, eventually
from tests.simulators.solvers import PYTHON, alive, run_one, write_study
from tests.system import children

pytestmark = pytest.mark.slow

# A child that ignores SIGTERM, and a daemon that also leaves the session and loses its parent.
UNRULY = """
import signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
def stay():
    open(os.path.join(os.path.dirname(__file__), f"{os.getpid()}.pid"), "w").close()
    time.sleep(600)
if not os.fork():
    stay()
if not os.fork():
    os.setsid()
    if os.fork():
        os._exit(0)
    stay()
"""
WORKER = """
from cga_service.inputs.study_file import load_study
from tests.rpc.server_fixture import CGA, Process, eventually
from tests.simulators.solvers import run_one
outcome = run_one(load_study("study.toml").simulator)
print(outcome.kind)
"""


def pids(folder):
    return [int(path.stem) for path in Path(folder).glob("*.pid")]


@pytest.fixture
def worker(tmp_path):
    """A worker process in mid-trial, and every process that is below it."""
    write_study(tmp_path, PYTHON, UNRULY + "stay()")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    with children.child(sys.executable, "-c", WORKER, cwd=tmp_path, env=environment) as process:
        eventually(lambda: len(pids(tmp_path)) == 3)
        below = psutil.Process(process.pid).children(recursive=True)
        try:
            assert set(pids(tmp_path)) < {child.pid for child in below}
            yield process, below
        finally:  # those that a failed test has orphaned
            for child in filter(psutil.Process.is_running, below):
                kill_tree(child.pid)


def test_a_timeout_ends_the_whole_tree_and_frees_the_slot(make):
    solver = (
        'if json.load(sys.stdin)["x"] == 0: print(\'{"f": 1}\'); sys.exit()' + UNRULY + "stay()"
    )
    simulator = make(PYTHON + "timeout = 3", solver)
    outcome = run_one(simulator)
    assert (outcome.kind, outcome.error.splitlines()[0]) == ("failed", "timed out after 3 s")
    assert [alive(pid) for pid in pids("study")] == [False] * 3
    simulator.timeout = 60
    assert run_one(simulator, x=0).outputs == {"f": 1}


def test_a_solver_is_asked_to_end_before_it_is_killed(make):
    script = "trap 'echo licence returned; exit' TERM; while :; do sleep 0.05; done"
    outcome = run_one(make(f'command = ["sh", "-c", "{script}"]\ntimeout = 1'))
    assert outcome.error.startswith("timed out")
    assert "licence returned" in outcome.error


def test_what_a_successful_solver_leaves_behind_is_ended(make):
    finish = """
while sum(name.endswith(".pid") for name in os.listdir(os.path.dirname(__file__))) < 2:
    time.sleep(0.01)
print('{"f": 1}')
"""
    assert run_one(make(PYTHON + "timeout = 120", UNRULY + finish)).outputs == {"f": 1}
    assert [alive(pid) for pid in pids("study")] == [False] * 2


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_no_orphan_when_the_workers_whole_group_is_signalled(worker, number):
    process, below = worker
    os.killpg(process.pid, number)
    eventually(lambda: not any(alive(child.pid) for child in below))


def test_no_orphan_when_the_worker_and_its_direct_children_are_killed(worker):
    process, below = worker
    for victim in (*psutil.Process(process.pid).children(), process):
        victim.kill()
    eventually(lambda: not any(alive(child.pid) for child in below))


def test_no_orphan_when_cga_run_is_killed(tmp_path):
    write_study(tmp_path, PYTHON, UNRULY + "stay()")
    with Process(*CGA, "run", "study.toml", "--workers", 2, cwd=tmp_path) as run:
        eventually(lambda: len(pids(tmp_path)) == 6)
        below = psutil.Process(run.process.pid).children(recursive=True)
    eventually(lambda: not any(alive(child.pid) for child in below))


def test_a_killed_guard_loses_the_attempt_and_leaves_no_orphan(worker):
    process, below = worker
    psutil.Process(process.pid).children()[0].children()[0].kill()
    assert process.communicate(timeout=60)[0].strip() == "lost"
    assert not any(alive(child.pid) for child in below)


def test_kill_tree_leaves_the_exit_status_to_its_owner(worker):
    process, below = worker
    kill_tree(process.pid)
    assert not any(alive(child.pid) for child in below)
    assert process.wait(60) == -signal.SIGKILL


def test_a_solver_does_not_inherit_the_signals_that_its_worker_ignores(make):
    simulator = make(PYTHON, "os.kill(os.getpid(), 15); print('{\"f\": 1}')")
    before = signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        assert "SIGTERM" in run_one(simulator).error
    finally:
        signal.signal(signal.SIGTERM, before)


def test_close_dismisses_the_guard(make):
    simulator = make(PYTHON, "print(json.dumps({'f': os.getppid()}))")
    guard = run_one(simulator).outputs["f"]
    assert run_one(simulator).outputs["f"] == guard
    simulator.close()
    assert not alive(guard)
