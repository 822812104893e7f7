"""Runs on Ray that take too long, or too much memory, for the tests.

    python -m tests.platforms.ray_clusters [CASE ...]

Each case has namespaces of its own, so Ray stays on loopback and nothing of it is left.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest

import cga_service as cga
from cga_service.runners.ray import cluster
from cga_service.system.machine import memory
from tests.platforms.namespace import isolate
from tests.rpc.server_fixture import CGA, Process, eventually
from tests.runners.support import alive, numbered, stored

HEAD = ("ray", "start", "--head", "--num-cpus=0", "--include-dashboard=false")
HEAD += ("--node-ip-address=127.0.0.1", "--object-store-memory=100000000")
FAKE_HEAD = "f" * 51 + "0" * 5
"""The id by which Ray's fake provider knows the head."""
NODES = {
    "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
    "licensed": {
        "resources": {"CPU": 1, "seat": 1, "object_store_memory": 100_000_000},
        "node_config": {},
        "min_workers": 0,
        "max_workers": 1,
    },
}
AUTOSCALING = {
    "cluster_name": "fake",
    "max_workers": 1,
    "provider": {
        "type": "fake_multinode",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
        "head_node_id": FAKE_HEAD,
        "launch_multiple": True,
    },
    "available_node_types": NODES,
    "head_node_type": "ray.head.default",
    "auth": {},
    "file_mounts": {},
    "cluster_synced_files": [],
    "worker_setup_commands": [],
    "worker_start_ray_commands": [],
    "idle_timeout_minutes": 5,
    "upscaling_speed": 1.0,
}
STUDY = """
budget = 4
variables.x = { low = 1, high = 2 }
objectives.f = "minimize"
resources.custom.seat = 1
simulator.command = ["sh", "-c", "echo f = $0", "{x}"]
simulator.patterns.f = "f ="
"""


def run_on_new_head(*flags, **variables):
    os.environ.update(cluster.private_environment(Path.cwd()))
    subprocess.run([*HEAD, *flags], env=os.environ | variables, check=True, capture_output=True)
    Path("study.toml").write_text(STUDY)
    return Process(*CGA, "run", "--ray-address=auto", "--log-format=json")


def autoscaler():
    """The first fitting node comes later than a fixed cluster would have been refused.

    This is version 1. For the fake provider, version 2 needs a file that Ray's wheel lacks.
    """
    file = Path("autoscaling.json").resolve()
    file.write_text(json.dumps(AUTOSCALING | {"max_workers": 0}))
    with run_on_new_head(f"--autoscaling-config={file}", RAY_FAKE_CLUSTER="1") as run:
        eventually(lambda: run.events("waiting_for_workers") or run.process.poll() is not None)
        file.write_text(json.dumps(AUTOSCALING))
        assert run.wait() == 0
    assert stored("study.cga")[1].complete == 4


def fixed_cluster():
    """With no autoscaler, a resource that no node has is still refused."""
    with run_on_new_head() as run:
        assert run.wait() == 1
        assert "no node can run a worker" in run.log


def greedy_design():
    """Ray's real memory monitor is on, with its threshold about an eighth above today's use."""

    def simulate(design):
        hoard = []
        while design["n"] == 2 and len(hoard) * 1e8 < 2 * room:
            hoard.append(b"x" * 10**8)
        time.sleep(5 * bool(hoard))
        return {"f": design["n"]}

    used, total = memory()
    room = 1e9 + 0.09 * total
    os.environ["RAY_memory_usage_threshold"] = str(min((used + room) / total, 0.95))  # noqa: SIM112
    problem, start = numbered(4)
    on_ray = {"workers": 2, "backend": "ray", "resources": {"memory": 300_000_000}}
    cga.optimize(problem, simulate, start=start, store="a.cga", **on_ray)
    trials, status = stored("a.cga")
    print(trials[1].error)
    assert (status.complete, status.lost, trials[1].attempt) == (3, 0, 1)
    assert trials[1].error.startswith("out of memory")


def slow_start():
    """The first start fails as on a busy machine, after Ray's processes have been started."""

    def time_out_once(*arguments, **keywords):
        services.get_node = get_node
        raise Exception("The current node timed out during startup.")

    def init(*arguments, **keywords):  # by now Ray is imported, under the right settings
        nonlocal services, get_node
        if services is None:
            from ray._private import services

            get_node, services.get_node = services.get_node, time_out_once
        real_init(*arguments, **keywords)

    services = get_node = None
    real_init, cluster._init = cluster._init, init
    result = cga.optimize(numbered(3)[0], lambda design: {"f": design["n"]}, backend="ray")
    assert services.get_node is get_node and result.evaluations == 3


def outward_listener():
    """One of an embedded Ray's processes is made to listen on all the namespace's addresses."""

    def with_a_stray(home, before):
        return (*started_under(home, before), psutil.Process(stray.pid))

    listen = "import socket; s = socket.create_server(('', 0)); print(flush=True); s.accept()"
    stray = subprocess.Popen([sys.executable, "-c", listen], stdout=subprocess.PIPE)
    stray.stdout.readline()
    started_under, cluster._started_under = cluster._started_under, with_a_stray
    with pytest.raises(cga.UnavailableError, match=r"listens on 0\.0\.0\.0") as refusal:
        cga.optimize(numbered(3)[0], lambda design: {"f": design["n"]}, backend="ray")
    print(refusal.value)
    ours = psutil.Process().children(recursive=True)
    assert not {process.name() for process in ours if alive(process.pid)} & {"raylet", "gcs_server"}


CASES = {
    "autoscaler": autoscaler,
    "fixed-cluster": fixed_cluster,
    "greedy-design": greedy_design,
    "outward-listener": outward_listener,
    "slow-start": slow_start,
}


def main():
    names = sys.argv[1:] or list(CASES)
    if len(names) > 1:
        sys.exit(max(subprocess.call([sys.executable, "-m", __spec__.name, n]) for n in names))
    isolate(__spec__.name)
    with tempfile.TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True) as folder:
        os.chdir(folder)
        os.environ["RAY_TMPDIR"] = folder
        try:
            CASES[names[0]]()
        except BaseException:
            for log in Path(folder).glob("ray/session_latest/logs/monitor.*"):
                print(log.name, log.read_text()[-4000:])
            raise
    print(f"{names[0]}: passed")


if __name__ == "__main__":
    main()
