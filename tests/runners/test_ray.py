"""The study's actor, and what a pool asks of an embedded Ray."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest

import cga_service as cga
from cga_service.model.options import Options
from cga_service.runners.ray.cluster import ray_cluster
from cga_service.runners.ray.shipping import session_folder
from cga_service.runners.run import run_study
from cga_service.simulators.function import FunctionSimulator
from cga_service.study.description import StudyDescription, algorithm_settings
from tests.runners.ray_fixture import SEATS, embedded_ray  # noqa: F401
from tests.runners.support import numbered, stored, wait_for
from tests.study.cases import PLANE, STEADY, drive, history, plane

pytestmark = pytest.mark.usefixtures("embedded_ray")


def host(store=None, **keywords):
    from cga_service.runners.ray.study import ActorStudy

    return ActorStudy.create(
        StudyDescription(PLANE, algorithm_settings(STEADY), Options(budget=30, seed=1)),
        store,
        **keywords,
    )


def kill_the_actor(study):
    os.kill(study.apply(lambda _: os.getpid()), signal.SIGKILL)


def test_the_actor_restarts_from_its_store_with_its_leases_and_limits(tmp_path):
    with host(tmp_path / "a.cga") as study:
        assert study.apply(lambda _: os.nice(0)) == os.nice(0)  # Ray would lower its priority
        drive(study, plane, until=10)
        study.resume(budget=40)
        (held,) = study.ask(worker="a", lease=600)
        kill_the_actor(study)
        assert [(item.id, item.worker) for item in study.status().running] == [(held.id, "a")]
        study.tell(held.id, plane(held.design))
        drive(study, plane)
        with pytest.raises(cga.NotFoundError) as refusal:
            study.tell(99, {})
    assert type(refusal.value) is cga.NotFoundError
    unbroken = drive(cga.Study(PLANE, budget=40, seed=1, algorithm=STEADY), plane)
    assert (study.stop_reason, history(study)) == ("budget", history(unbroken))
    with pytest.raises(cga.StoreError, match="closed"):
        study.ask()


def test_without_a_store_the_actors_death_is_an_error():
    with host() as study:
        kill_the_actor(study)
        with pytest.raises(cga.UnavailableError, match="the study's actor is gone"):
            study.status()


def test_a_writer_that_is_leaving_is_waited_for_and_one_that_stays_is_refused(tmp_path, caplog):
    first = cga.Study(PLANE, store=tmp_path / "a.cga", seed=1, algorithm=STEADY)
    with pytest.raises(cga.StoreError, match="in use by another writer"):
        host(tmp_path / "a.cga", patience=0)
    drive(first, plane, until=5)
    threading.Timer(3, first.close).start()
    with host(tmp_path / "a.cga") as study:
        assert study.evaluations == 5
    assert "a.cga is in use; waiting" in caplog.text


def test_a_resource_that_no_node_has_is_refused_with_what_exists():
    asked = {"gpus": 64, "custom": {"seat": 1}}
    with pytest.raises(cga.UnavailableError) as refusal:
        cga.optimize(PLANE, plane, algorithm=STEADY, backend="ray", resources=asked)
    assert str(refusal.value).startswith("no node can run a worker: each worker asks for 64 GPU, 1")
    assert str(refusal.value).endswith(f" GPU, {SEATS} seat")


def test_studies_share_a_cluster_and_its_seats(tmp_path, caplog):
    def simulate(design):
        began = time.time()
        time.sleep(0.1)
        return {"f": design["n"], "span": [began, time.time()]}

    def optimize(name):
        given = {"algorithm": STEADY, "resources": {"custom": {"seat": SEATS}}, "workers": 2}
        cga.optimize(numbered(8)[0], simulate, store=tmp_path / name, backend="ray", **given)
        return [trial.outputs["span"] for trial in stored(tmp_path / name)[0]]

    with ThreadPoolExecutor() as threads:
        spans = sorted(span for run in threads.map(optimize, ["a.cga", "b.cga"]) for span in run)
    assert len(spans) == 16
    assert all(first[1] <= second[0] for first, second in pairwise(spans))
    assert "there is room for 1 of 2 workers" in caplog.text


def test_a_worker_that_the_last_trials_do_not_need_gives_its_resources_back(tmp_path):
    import ray

    def simulate(design):
        if design["n"] == 1:
            wait_for(tmp_path / "go")
        return {"f": design["n"]}

    def progress(status):
        if status.evaluations == 1 and ray.available_resources().get("seat") == SEATS - 1:
            (tmp_path / "go").touch()

    problem, start = numbered(9)
    ended = run_study(
        StudyDescription(problem, algorithm_settings(STEADY), Options(budget=2), starts=start),
        FunctionSimulator(simulate, timeout=60),
        workers=2,
        backend="ray",
        resources={"custom": {"seat": 1}},
        progress=progress,
    )
    assert ended.status.complete == 2


def test_a_port_that_ray_opens_outward_later_ends_the_run(monkeypatch):
    with ray_cluster() as cluster:
        (raylet,) = (process for process in cluster.processes if process.name() == "raylet")
    sockets = [s._replace(laddr=s.laddr._replace(ip="::")) for s in raylet.net_connections("tcp")]
    monkeypatch.setattr(raylet, "net_connections", lambda kind: sockets)
    with pytest.raises(cga.UnavailableError, match="stay on loopback: raylet listens on ::, port"):
        cga.optimize(PLANE, plane, algorithm=STEADY, budget=2, backend="ray")


def test_the_sessions_folder_is_found_without_the_calls_that_an_older_ray_lacks(monkeypatch):
    import ray

    folder = session_folder()
    monkeypatch.delattr(type(ray.get_runtime_context()), "get_temp_dir", raising=False)
    assert session_folder() == folder
    assert (folder / "logs").is_dir()


def test_an_inner_user_neither_ends_ray_nor_joins_another():
    import ray

    with ray_cluster() as cluster:
        assert cluster.embedded
    assert ray.is_initialized()
    with pytest.raises(cga.InputError, match="already uses another Ray"), ray_cluster("[::1]:1"):
        pass
