import os
import resource
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import psutil
import pytest

import cga_service as cga
from cga_service.study.storage.sqlite.connections import file_uri
from cga_service.study.storage.sqlite.file_format import FORMAT_VERSION
from tests.rpc.server_fixture import PATIENCE, eventually
from tests.study.cases import BEAM, GENERATIONAL, PLANE, STEADY, beam, drive, history, plane


@pytest.fixture
def study(tmp_path):
    with cga.Study(PLANE, seed=1, algorithm=STEADY, store=tmp_path / "a ?#%.cga") as study:
        yield drive(study, plane, batch=50, until=400)


@pytest.mark.slow
def test_a_second_writer_is_refused_from_this_process_and_from_another(study, tmp_path):
    (tmp_path / "link.cga").symlink_to(study.path)
    with pytest.raises(cga.StoreError, match="another writer"):
        cga.Study.open(tmp_path / "link.cga")
    script = "import sys, cga_service as cga; cga.Study.open(sys.argv[1])"
    child = subprocess.run(
        [sys.executable, "-c", script, study.path], capture_output=True, timeout=PATIENCE
    )
    assert b"another writer" in child.stderr


def test_a_study_that_is_dropped_unclosed_frees_its_store(study):
    study.close()
    counts = [cga.Study.open(study.path).evaluations for _ in range(2)]
    assert counts == [400, 400]


def test_a_slow_reader_does_not_block_the_writer(study):
    with closing(sqlite3.connect(study.path)) as slow:
        cursor = slow.execute("SELECT id FROM trials")
        cursor.fetchone()
        drive(study, plane, until=450)
        assert len(cursor.fetchall()) == 399
    assert study.evaluations == 450


def test_a_reader_follows_the_writer(study):
    with cga.Study.open(study.path, read_only=True) as reader:
        study.ask(worker="w")
        assert reader.live
        assert reader.status().running == study.status().running
        assert (reader.best, reader.trials()) == (study.best, study.trials())
        assert sum(len(block.ids) for block in reader.blocks(size=150)) == 400
        study.close()
        assert (reader.live, reader.status().running) == (False, [])
        with pytest.raises(cga.StoreError, match="read-only"):
            reader.ask()


def test_a_network_file_system_gets_a_warning(tmp_path, monkeypatch):
    mounts = [
        SimpleNamespace(mountpoint=m, fstype=t) for m, t in [("/", "xfs"), (tmp_path, "nfs4")]
    ]
    mounts[1].mountpoint = str(tmp_path)
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    with pytest.warns(UserWarning, match="nfs4"):
        cga.Study(PLANE, store=tmp_path / "s.cga").close()


def _other_database(path):
    path.unlink()
    with closing(sqlite3.connect(path)) as database:
        database.execute("CREATE TABLE trials (id)")


def _newer(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION + 1}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("width,cost\n" * 99), "not a store"),
        (_other_database, "not a store"),
        (_newer, "newer release"),
        (lambda path: os.truncate(path, 0), "empty"),
        *[(lambda path, n=n: os.truncate(path, n), "truncated") for n in (1, 60, 4096, 30_000)],
        (lambda path: os.truncate(path, path.stat().st_size - 1), "truncated"),
    ],
)
def test_a_bad_store_is_named_and_left_untouched(study, spoil, message):
    study.close()
    spoil(study.path)
    before = study.path.read_bytes()
    for attempt in (
        lambda: cga.Study(PLANE, store=study.path),
        lambda: cga.Study.open(study.path, read_only=True),
    ):
        with pytest.raises(cga.InputError, match=message) as refusal:
            attempt()
        assert study.path.name in str(refusal.value)
    assert (study.path.read_bytes(), list(study.path.parent.iterdir())) == (before, [study.path])


def test_a_refusal_leaves_no_file(tmp_path):
    for arguments in ({"budget": 0}, {"algorithm": "atuo"}, {"start": [{"x": 2, "y": 0}]}):
        with pytest.raises(cga.InputError):
            cga.Study(PLANE, store=tmp_path / "s.cga", **arguments)
    with pytest.raises(cga.InputError, match="does not exist"):
        cga.Study(PLANE, store=tmp_path / "missing" / "s.cga")
    with pytest.raises(cga.NotFoundError):
        cga.Study.open(tmp_path / "s.cga")
    assert list(tmp_path.iterdir()) == []


def test_a_removed_stores_log_is_not_played_into_a_new_one(study, tmp_path):
    (tmp_path / "new.cga-wal").write_bytes(Path(f"{study.path}-wal").read_bytes())
    with pytest.warns(UserWarning, match="earlier store"):
        fresh = cga.Study(BEAM, budget=5, store=tmp_path / "new.cga")
    with fresh:
        assert len(drive(fresh, beam).trials()) == 5


def test_a_full_disk_loses_nothing_and_the_tell_can_be_repeated(study):
    twin = drive(cga.Study(PLANE, seed=1, algorithm=STEADY), plane, batch=50, until=400)
    (trial,) = study.ask()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        with pytest.raises(cga.StoreError, match="make room"):
            study.tell(trial.id, plane(trial.design))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert study.evaluations == 400
    study.tell(trial.id, plane(trial.design))
    assert history(drive(study, plane, until=420)) == history(drive(twin, plane, until=420))


def test_tells_that_queue_up_share_a_commit(study, monkeypatch):
    monkeypatch.setattr("cga_service.study.group_commit._LONGEST_WAIT", 60)
    trials, commits = study.ask(8), []
    study._machine.store._database.set_trace_callback(commits.append)
    threads = [
        threading.Thread(target=study.fail, args=(trial.id,), daemon=True) for trial in trials
    ]
    with study._commits._lock:
        for thread in threads:
            thread.start()
        eventually(lambda: len(study._commits._queue) == 8)
    for thread in threads:
        thread.join(PATIENCE)
    assert commits.count("COMMIT") == 1
    with cga.Study.open(study.path, read_only=True) as reader:
        assert reader.status().failed == 8


def test_calls_that_share_a_failed_commit_get_the_same_error(study, monkeypatch):
    def full_disk():
        raise cga.StoreError("the disk is full", place="a.cga", remedy="make room")

    monkeypatch.setattr("cga_service.study.group_commit._LONGEST_WAIT", 60)
    trials = study.ask(4)
    with monkeypatch.context() as patch, ThreadPoolExecutor(4) as threads:
        patch.setattr(study._commits.persistence, "commit", full_disk)
        with study._commits._lock:
            calls = [threads.submit(study.fail, trial.id) for trial in trials]
            eventually(lambda: len(study._commits._queue) == 4)
    assert {str(call.exception()) for call in calls} == {"a.cga: the disk is full; make room"}
    assert study.status().failed == 0


@pytest.mark.slow
def test_the_databases_work_does_not_grow_with_the_history(tmp_path):
    """Counts SQLite's steps, which a scan of the history would multiply."""

    def steps_to_reopen_and_run(size):
        with cga.Study(PLANE, seed=1, algorithm=GENERATIONAL, store=tmp_path / str(size)) as study:
            designs = [{"x": number / size, "y": 0.5} for number in range(size)]
            study.add([(design, plane(design)) for design in designs])
            steps = []
            study._machine.store._database.set_progress_handler(lambda: steps.append(1), 1)
            study._commits.persistence.rollback()  # makes the next call load the store anew
            drive(study, plane, until=10).status()
            return len(steps)

    assert steps_to_reopen_and_run(20_000) < 1.2 * steps_to_reopen_and_run(200)


def test_a_store_that_is_moved_in_mid_run_has_every_result(study, tmp_path):
    (trial,) = study.ask()
    study.path.rename(tmp_path / "moved.cga")
    with pytest.raises(cga.StoreError, match="moved or removed"):
        study.tell(trial.id, plane(trial.design))
    study.close()
    with cga.Study.open(tmp_path / "moved.cga") as moved:
        assert moved.evaluations == 401


@pytest.mark.slow
def test_slow_results_reach_the_main_file(study, tmp_path, monkeypatch):
    (trial,) = study.ask()
    monkeypatch.setattr(time, "monotonic", lambda real=time.monotonic: real() + 60)
    study.tell(trial.id, plane(trial.design))
    subprocess.run(["cp", study.path, tmp_path / "copy.cga"], check=True, timeout=PATIENCE)
    with cga.Study.open(tmp_path / "copy.cga") as copy:
        assert copy.evaluations == 401


def test_a_closed_study_reads_its_own_store_after_a_link_has_changed(tmp_path):
    (tmp_path / "first").mkdir()
    (link := tmp_path / "current").symlink_to(tmp_path / "first")
    with cga.Study(PLANE, store=link / "s.cga", budget=2) as study:
        drive(study, plane)
    link.unlink()
    assert len(study.trials()) == 2


def test_a_store_on_a_windows_share_has_a_uri_that_sqlite_takes(tmp_path):
    assert file_uri(PureWindowsPath(r"\\nas\team\a #1.cga")) == "file:////nas/team/a%20%231.cga"
    assert file_uri(PureWindowsPath(r"C:\a.cga")) == "file:///C:/a.cga"
    if tmp_path.anchor == "/":  # here //tmp/x is /tmp/x, so SQLite can really open such a URI
        uri = file_uri(PureWindowsPath(f"/{tmp_path}/a.db"))
        sqlite3.connect(uri, uri=True).close()
        assert (tmp_path / "a.db").exists()


def test_the_writer_asks_for_the_sync_that_macos_needs(tmp_path):
    with cga.Study(PLANE, store=tmp_path / "a.cga") as study:
        assert study._machine.store._database.execute("PRAGMA fullfsync").fetchone() == (1,)
