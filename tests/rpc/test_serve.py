"""`cga serve` as a process: starting, restarting, draining, and being watched."""

import json
import random
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import grpc
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from prometheus_client.parser import text_string_to_metric_families

import cga_service as cga
from cga_service.model.trial import Outcome
from tests.rpc.server_fixture import PATIENCE, Server, eventually, run_cga
from tests.study.cases import BEAM, PLANE, STEADY, drive, history, plane

GOOD = {"f": 1.0, "g": 2.0}


def test_a_second_server_on_the_port_or_the_folder_exits_with_a_message(server, tmp_path):
    port = server.address.rpartition(":")[2]
    on_port = run_cga("serve", "--listen", f"localhost:{port}", "--data", tmp_path / "data")
    assert on_port.stderr == f"cga: cannot listen on {server.address}: the port is in use\n"
    on_folder = run_cga("serve", "--listen", "0", "--data", server.data)
    assert on_folder.stderr == f"cga: {server.data}: in use by another server\n"
    assert (on_port.returncode, on_folder.returncode, list(tmp_path.iterdir())) == (1, 1, [])


def test_a_restart_serves_every_study_but_a_damaged_one(tmp_path):
    with Server(tmp_path, "--log-format", "json") as server:
        service = server.connect()
        done, running, _ = (
            service.create_study(name, PLANE, budget=3, algorithm=STEADY)
            for name in ("done", "running", "damaged")
        )
        before = history(drive(done, plane))
        (trial,) = running.ask(worker="w", request_id="r")
        server.kill()
        for file in tmp_path.glob("damaged.cga-*"):
            file.unlink()
        broken = (tmp_path / "damaged.cga").read_bytes()[:5000]
        (tmp_path / "damaged.cga").write_bytes(broken)
        server.start()

        assert service.studies() == ["damaged", "done", "running"]
        assert (history(done), done.stop_reason) == (before, "budget")
        assert [item.worker for item in running.status().running] == ["w"]
        assert running.ask(request_id="r")[0].design == trial.design
        running.tell(trial.id, GOOD)
        assert drive(service.create_study("done", PLANE, budget=5), plane).evaluations == 5

        for reach in (service.study, lambda name: service.create_study(name, PLANE)):
            with pytest.raises(cga.StoreError, match=r"^damaged\.cga: .*truncated"):
                reach("damaged")
        assert [event["study"] for event in server.events("store_unusable")] == ["damaged"]
        assert (tmp_path / "damaged.cga").read_bytes() == broken

        with cga.Study(PLANE, store=tmp_path / "other.cga", algorithm=STEADY) as other:
            drive(other, plane, until=2)
        (tmp_path / "other.cga").replace(tmp_path / "damaged.cga")
        assert drive(service.study("damaged"), plane, until=4).status().name == "damaged"


def test_a_store_that_is_removed_takes_no_more_results_and_frees_its_name(server, service, name):
    study = service.create_study(name, PLANE, algorithm=STEADY)
    (trial,) = study.ask()
    (server.data / f"{name}.cga").unlink()
    eventually(lambda: server.events("store_removed"))
    with pytest.raises(cga.NotFoundError):
        study.tell(trial.id, GOOD)
    assert service.create_study(name, BEAM, algorithm=STEADY).trials() == []


def test_a_full_disk_refuses_a_result_until_there_is_room(server, name):
    if not hasattr(psutil, "RLIMIT_FSIZE"):
        pytest.skip("needs a way to limit another process's files")
    study = server.connect(retry_for=0.2).create_study(name, PLANE, algorithm=STEADY)
    (trial,) = study.ask()
    process = psutil.Process(server.process.pid)
    usual = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (500_000, usual[1]))
    try:
        with pytest.raises(cga.StoreError, match="make room"):
            study.tell(trial.id, GOOD | {"log": "x" * 10**6})
    finally:
        process.rlimit(psutil.RLIMIT_FSIZE, usual)
    assert study.evaluations == 0
    study.tell(trial.id, GOOD | {"log": "x" * 10**6})
    assert study.evaluations == 1


def test_20_kills_under_8_busy_clients_lose_and_double_nothing(tmp_path):
    budget, kills, acknowledged, rng = 2000, 20, [], random.Random(1)
    killed = []

    def work(study):
        while not study.finished:
            trials = study.ask(2)
            told = {t.id: plane(t.design) | {"attempt": random.random()} for t in trials}
            receipts = study.settle([Outcome(key, "complete", told[key]) for key in told])
            assert all(receipt.status in ("accepted", "duplicate") for receipt in receipts)
            acknowledged.extend((t.id, "complete", t.design, told[t.id]) for t in trials)
            if len(killed) < kills and len(acknowledged) > budget * (len(killed) + 1) / (kills + 2):
                time.sleep(0.2)  # however slow the killer is, work is left for every kill

    with ThreadPoolExecutor(8) as threads, Server(tmp_path, "--lease", 600) as server:
        studies = [
            server.connect().create_study("s", PLANE, budget=budget, seed=1, algorithm=STEADY)
            for _ in range(8)
        ]
        clients = [threads.submit(work, study) for study in studies]
        for _ in range(kills):
            enough = len(acknowledged) + rng.randrange(10, 50)
            eventually(lambda: len(acknowledged) >= enough or any(c.done() for c in clients))  # noqa: B023
            server.kill()
            killed.append(len(acknowledged))
            server.start()
        for client in clients:
            client.result(PATIENCE)
    assert killed == sorted(set(killed)) and killed[-1] < budget
    with cga.Study.open(tmp_path / "s.cga") as stored:
        assert history(stored) == sorted(acknowledged, key=lambda row: row[0])
        assert (len(acknowledged), stored.evaluations, stored.status().lost) == (budget, budget, 0)


def test_sigterm_hands_out_nothing_more_and_waits_for_running_trials(tmp_path):
    with Server(tmp_path, "--grace", PATIENCE, "--log-format", "json") as server:
        study = server.connect().create_study("s", PLANE, algorithm=STEADY)
        (trial,) = study.ask()
        server.terminate()
        eventually(lambda: server.events("draining"))
        with grpc.insecure_channel(server.address) as channel:
            health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
        assert (health.status, study.ask(), study.finished) == (health.NOT_SERVING, [], False)
        study.tell(trial.id, GOOD)
        assert server.wait() == 0
    assert [file.name for file in tmp_path.iterdir()] == ["s.cga"]
    with cga.Study.open(tmp_path / "s.cga") as stored:
        assert (stored.evaluations, stored.finished) == (1, False)


def test_the_grace_period_is_bounded_even_with_a_watcher(tmp_path):
    with Server(tmp_path, "--grace", 0.2) as server:
        study = server.connect(retry_for=0).create_study("s", PLANE, algorithm=STEADY)
        study.ask()
        progress = study.watch(3600)
        next(progress)
        server.terminate()
        assert server.wait() == 0
        with pytest.raises(cga.UnavailableError):
            next(progress)


def test_metrics_and_json_logs(tmp_path):
    with Server(tmp_path, "--metrics", 0, "--log-format", "json") as server:
        study = server.connect(heartbeats=False).create_study(
            "s", PLANE, budget=9, algorithm=STEADY
        )
        study.ask(4, worker="a")
        study.ask(worker="b", lease=0.01)
        study.tell(1, {"f": 0.25, "g": 2})
        study.fail(2, 'no "mesh"\n\x1b[2J')
        eventually(lambda: study.status().expired)
        url = server.events("metrics")[0]["url"]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
            families = text_string_to_metric_families(page.read().decode())
        found = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
        lines = server.log.splitlines()
    expected = {
        ("cga_trials", "pending", "s"): 3,
        ("cga_trials", "complete", "s"): 1,
        ("cga_trials", "failed", "s"): 1,
        ("cga_evaluations_total", "s"): 2,
        ("cga_expired_leases_total", "s"): 1,
        ("cga_running_trials", "s"): 2,
        ("cga_busy_workers", "s"): 1,
        ("cga_best_value", "s"): 0.25,
        ("cga_budget", "s"): 9,
        ("cga_finished", "s"): 0,
        ("cga_call_seconds_count", "OK", "Tell"): 2,
    }
    assert {key: found.get(key) for key in expected} == expected
    assert url.startswith("http://127.0.0.1:")
    records = [json.loads(line) for line in lines if not line.startswith("listening on")]
    (failure,) = (record for record in records if record["event"] == "trial_failed")
    assert (failure["level"], failure["study"], failure["trial"]) == ("info", "s", 2)
    assert failure["message"].endswith('no "mesh"\n\x1b[2J')
