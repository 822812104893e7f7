"""A store among copies, readers of other users, and second writers."""

import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import pytest

import cga_service as cga
from cga_service.study.storage.backends import locate
from cga_service.study.storage.base import StaleReadError
from tests.rpc.server_fixture import PATIENCE, run_cga
from tests.study.cases import PLANE, STEADY, drive, plane

pytestmark = pytest.mark.slow

OWNER, COLLEAGUE, GROUP = 60001, 60002, 60003
# Evaluates each line that it is sent. Under root it does so as another user, once it has loaded
# all that it needs.
USER = """
import os, shutil, sys, tempfile
import cga_service as cga
from tests.study.cases import *
def new(path): return cga.Study(PLANE, seed=1, algorithm=STEADY, store=path)
def read(path): return cga.Study.open(path, read_only=True)
with tempfile.TemporaryDirectory() as folder:
    drive(new(folder + "/s"), plane, until=2).close()
    new(folder + "/s").close()
if not os.getuid():
    os.setgroups([]); os.setgid(int(sys.argv[2])); os.setuid(int(sys.argv[1]))
os.chdir(sys.argv[3])
for line in sys.stdin:
    try:
        print(eval(line), flush=True)
    except cga.Error as error:
        print(repr(error), flush=True)
"""
FOREIGN_READER = "import sqlite3, sys; d = sqlite3.connect(sys.argv[1]); d.execute('PRAGMA user_version'); d.close()"  # noqa: E501


@pytest.fixture
def folder():
    with tempfile.TemporaryDirectory() as name:
        if not os.getuid():
            os.chown(name, OWNER, GROUP)
        os.chmod(name, 0o775)
        yield Path(name)


@pytest.fixture
def user(folder):
    started = []

    def start(uid):
        command = [sys.executable, "-c", USER, str(uid), str(GROUP), folder]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        started.append(process := subprocess.Popen(command, cwd=Path(__file__).parents[2], **pipes))

        def ask(expression):
            print(expression, file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        ask.kill = lambda: (process.kill(), process.wait(PATIENCE))
        return ask

    yield start
    for process in started:
        process.kill()
        process.communicate(timeout=PATIENCE)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_writer_that_copies_its_own_folder_loses_nothing_and_stays_alone(folder, user):
    owner, store = user(OWNER), folder / "run" / "s.cga"
    owner("os.mkdir('run'), drive(study := new('run/s.cga'), plane, until=60)")
    owner("shutil.copytree('run', 'backup')")
    assert "running" in run_cga("status", store).stdout
    subprocess.run([sys.executable, "-c", FOREIGN_READER, store], check=True, timeout=PATIENCE)
    with pytest.raises(cga.StoreError, match="another writer"):
        cga.Study.open(store)
    assert owner("drive(study, plane, until=120).evaluations") == "120"
    owner.kill()
    assert "s.cga-wal: keep the two together" in run_cga("status", store).stdout
    for path, evaluations in ((store, 120), (folder / "backup" / "s.cga", 60)):
        with cga.Study.open(path) as study:
            assert (study.evaluations, len(study.trials())) == (evaluations, evaluations)


def test_a_colleagues_reading_and_a_read_only_store_leave_nothing_behind(folder, user):
    owner, colleague = user(OWNER), user(COLLEAGUE)
    owner("drive(new('s.cga'), plane, until=5).close()")
    assert colleague("(study := read('s.cga')).evaluations") == "5"
    (folder / "s.cga").chmod(0o444)
    assert owner("read('s.cga').evaluations") == "5"
    assert "no right to write to it" in owner("new('s.cga')")
    assert names(folder) == ["s.cga"]
    (folder / "s.cga").chmod(0o644)
    assert owner("drive(study := new('s.cga'), plane, until=9).evaluations") == "9"
    assert colleague("study.evaluations, study.live") == "(9, True)"
    owner("study.close()")
    assert names(folder) == ["s.cga"]


def test_files_that_another_program_has_left_do_not_stop_the_owner(folder, user):
    killed = user(OWNER)
    killed("drive(study := new('s.cga'), plane, until=30)")
    killed.kill()
    for ending in ("wal", "shm", "lock"):
        (folder / f"s.cga-{ending}").chmod(0o444)
    assert user(OWNER)("drive(new('s.cga'), plane, until=31).status().complete") == "31"


def test_a_reader_that_cannot_write_to_the_folder_sees_the_present(folder, user):
    colleague, store = user(COLLEAGUE), folder / "s.cga"

    def seen():
        folder.chmod(0o555)
        try:
            return colleague("(study := globals().get('study') or read('s.cga')).evaluations")
        finally:
            folder.chmod(0o775)

    drive(cga.Study(PLANE, seed=1, algorithm=STEADY, store=store), plane, 50, until=50).close()
    assert seen() == "50"
    with cga.Study.open(store) as study:
        drive(study, plane, 50, until=300)
        assert seen() == "300"
        drive(study, plane, until=301)
    assert seen() == "301"


@pytest.mark.parametrize("way", ["no lock file", "hard link"])
def test_a_second_writer_is_refused_however_it_comes(tmp_path, way):
    with cga.Study(PLANE, store=(store := tmp_path / "s.cga")):
        if way == "hard link":
            os.link(store, store := tmp_path / "other.cga")
        else:
            (tmp_path / "s.cga-lock").unlink()
        assert locate(store).has_writer()
        with pytest.raises(cga.StoreError, match="another writer"):
            cga.Study.open(store)


def test_the_writers_lock_outlasts_a_copy_where_there_is_only_flock(tmp_path, monkeypatch):
    monkeypatch.setattr("cga_service.system.locks.HAS_RANGE_LOCKS", False)
    (tmp_path / "run").mkdir()
    with cga.Study(PLANE, store=(store := tmp_path / "run" / "s.cga")):
        shutil.copytree(store.parent, tmp_path / "copy")
        with pytest.raises(cga.StoreError, match="another writer"):
            cga.Study.open(store)
    assert not locate(store).has_writer()


def test_the_lock_of_the_first_release_and_this_one_exclude_each_other(tmp_path):
    def lock_as_released():
        holder = sqlite3.connect(tmp_path / "s.cga-lock", timeout=0, isolation_level=None)
        holder.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        return holder

    with cga.Study(PLANE, store=tmp_path / "s.cga"), pytest.raises(sqlite3.Error, match="locked"):
        lock_as_released()
    holder = lock_as_released()
    with pytest.raises(cga.StoreError, match="another writer"):
        cga.Study.open(tmp_path / "s.cga")
    holder.close()


def test_a_fork_does_not_keep_a_killed_writers_lock(folder, user):
    owner = user(OWNER)
    owner("(study := new('s.cga')), (pipe := os.pipe())")
    fork = int(owner("os.fork() or (os.close(1), os.read(pipe[0], 1))"))
    try:
        owner.kill()
        cga.Study.open(folder / "s.cga").close()
    finally:
        os.kill(fork, 9)


def test_a_log_that_is_deleted_in_mid_run_loses_nothing(tmp_path):
    with cga.Study(PLANE, seed=1, algorithm=STEADY, store=tmp_path / "s.cga") as study:
        (trial,) = drive(study, plane, until=30).ask()
        (tmp_path / "s.cga-wal").unlink()
        with pytest.raises(cga.StoreError, match="wal was moved or removed"):
            study.tell(trial.id, plane(trial.design))
        shutil.copy(study.path, tmp_path / "as-if-killed.cga")
    with cga.Study.open(tmp_path / "as-if-killed.cga") as study:
        assert study.evaluations == 31


def test_a_read_that_a_new_writer_overtakes_is_known_to_be_stale(tmp_path):
    cga.Study(PLANE, seed=1, algorithm=STEADY, store=(store := tmp_path / "s.cga")).close()
    reader = locate(store).open_reader()
    with pytest.raises(StaleReadError), reader.consistent_reads():
        drive(cga.Study.open(store), plane, 50, until=200).close()
    reader.close()


def test_readers_in_other_threads_see_whole_commits_while_writers_come_and_go(tmp_path):
    cga.Study(PLANE, seed=1, algorithm=STEADY, store=(store := tmp_path / "s.cga")).close()
    seen, over = [], threading.Event()

    def follow():
        with cga.Study.open(store, read_only=True) as reader:
            while not over.wait(0.001):
                seen.append(reader.status().complete)
        seen.append("no error")

    (thread := threading.Thread(target=follow, daemon=True)).start()
    for count in range(5, 101, 5):
        with cga.Study.open(store) as study:
            drive(study, plane, until=count)
    over.set()
    thread.join(PATIENCE)
    assert (seen.pop(), seen) == ("no error", sorted(seen))
