"""Whatever ends a parent, its children end too. Solvers' trees are in tests/simulators."""

import os
import signal
import subprocess
import sys
from contextlib import closing

import psutil
import pytest

from cga_service.system.processes import kill_tree, signal_name
from cga_service.system.supervision.helpers import spawn
from cga_service.system.supervision.launcher import CommandExit, CommandLauncher
from cga_service.system.supervision.reaper import Reaper
from tests.rpc.server_fixture import alive, eventually
from tests.system.children import PATIENCE, child, read_lines, run

pytestmark = pytest.mark.slow

# Each leaves a process that would sleep for minutes, which prints a line once it is looked after.
PARENTS = {
    "reaper": """
import subprocess, time
from cga_service.system.supervision.reaper import Reaper
with Reaper() as reaper:
    reaper.watch(subprocess.Popen(["sleep", "200"], start_new_session=True).pid)
    print(flush=True)
    time.sleep(200)
""",
    "pool": """
import time
from cga_service.system.supervision.pool import process_pool
with process_pool(1, int) as submit:
    submit(exec, "import time; print(flush=True); time.sleep(200)").result()
""",
    "guard": """
import os, pathlib, threading, time
from cga_service.system.supervision.launcher import CommandLauncher
def announce():
    while not os.path.exists("started"):
        time.sleep(0.01)
    print(flush=True)
threading.Thread(target=announce, daemon=True).start()
here, log = pathlib.Path.cwd(), pathlib.Path("log")
command = ["sh", "-c", ": > started; exec sleep 200"]
CommandLauncher().run(command, here, os.environ, stdin=None, stdout=log, stderr=log, timeout=None)
""",
}


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.parametrize("supervisor", PARENTS)
def test_nothing_outlives_its_parent(supervisor, number, tmp_path):
    with child(sys.executable, "-c", PARENTS[supervisor], cwd=tmp_path) as parent:
        read_lines(parent.stdout)
        below = psutil.Process(parent.pid).children(recursive=True)
        assert len(below) >= 2
        try:
            parent.send_signal(number)
            eventually(lambda: not any(alive(process.pid) for process in below), 60)
        finally:
            for process in filter(psutil.Process.is_running, below):
                kill_tree(process.pid)


def test_a_closed_reaper_ends_only_what_it_watched():
    with child("sleep", 200) as watched, child("sleep", 200) as other:
        with Reaper() as reaper:
            reaper.watch(watched.pid)
        assert (watched.wait(PATIENCE), other.poll()) == (-signal.SIGKILL, None)


def test_a_process_may_tidy_up_within_its_grace():
    script = "trap 'exit 7' TERM; echo; while :; do sleep 0.05; done"
    with child("sh", "-c", script) as process:
        read_lines(process.stdout)
        kill_tree(process.pid, grace=60)
        assert process.wait(PATIENCE) == 7


def test_a_signal_that_is_outlived_still_ends_forks_and_other_programs():
    script = """
import os, signal, subprocess
from cga_service.system.supervision.signals import default_in_forks, outlive
outlive(signal.SIGTERM)
signal.raise_signal(signal.SIGTERM)
print(subprocess.call(["sh", "-c", "kill $$"]))
default_in_forks(signal.SIGTERM)
if not os.fork():
    signal.raise_signal(signal.SIGTERM)
    os._exit(0)
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert run(sys.executable, "-c", script).stdout.split() == ["-15", "-15"]


@pytest.mark.parametrize(("users_modules", "printed"), [(True, b"['a b']\n"), (False, b"")])
def test_a_helper_sees_users_modules_only_if_told_to(tmp_path, monkeypatch, users_modules, printed):
    (tmp_path / "theirs.py").write_text("import sys\ndef main(): print(sys.argv[1:])")
    monkeypatch.syspath_prepend(tmp_path)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    helper = spawn("theirs", ["a b"], users_modules=users_modules, cwd=tmp_path, **pipes)
    try:
        output, errors = helper.communicate(timeout=PATIENCE)
    finally:
        helper.kill()
    assert (output, b"No module named 'theirs'" in errors) == (printed, not users_modules)


def test_the_launcher_says_how_each_command_ended(tmp_path):
    logs = {"stdout": tmp_path / "out", "stderr": tmp_path / "err"}
    with closing(CommandLauncher()) as launcher:

        def launch(*command, timeout=PATIENCE):
            return launcher.run(command, tmp_path, os.environ, stdin=None, timeout=timeout, **logs)

        assert launch("sh", "-c", "echo a; echo b >&2; exit 3") == CommandExit(status=3)
        assert launch("sleep", "200", timeout=0.05) == CommandExit(timed_out=True)
        assert "No such file" in launch("./absent").error
        assert signal_name(-launch("sh", "-c", "echo c; kill $$").status) == "SIGTERM"
    assert [path.read_text() for path in logs.values()] == ["a\nc\n", "b\n"]
