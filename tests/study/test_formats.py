"""What earlier releases have stored opens whole, is migrated atomically, and resumes."""

import gzip
import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import cga_service as cga
from cga_service.study.copies import backup, rescue
from cga_service.study.storage.sqlite.file_format import FORMAT_VERSION
from tests.postgres import sql
from tests.study.cases import BEAM, STEADY, beam, drive, history

FIXTURES = Path(__file__).parent / "stores"
WITH_LOG = [("", "-wal", "-shm"), ("", "-wal")]
# Forks are killed ever later in the migration, until one gets through. SQLite calls its progress
# handler between the steps of each statement.
KILLED_MIGRATIONS = """
import itertools, os, shutil, signal, sys
from cga_service import Study
from cga_service.study.storage.sqlite import file_format

def migrate(database, real=file_format.migrate):
    steps = itertools.count()
    def step():
        if next(steps) >= limit:
            os.kill(os.getpid(), signal.SIGKILL)
    database.set_progress_handler(step, 1)
    database.execute("PRAGMA cache_size = 1")  # so that uncommitted pages reach the log
    real(database)
    database.set_progress_handler(None, 1)

file_format.migrate = migrate
for limit in itertools.count(0, 23):
    shutil.copytree(sys.argv[1], folder := f"{sys.argv[1]}-{limit}")
    if not os.fork():
        study = Study.open(f"{folder}/beam.cga")
        os._exit(0)
    if not os.wait()[1]:
        break
"""


def unpack(name, folder, endings=("",)):
    """The store, and what it held when it was made."""
    folder.mkdir(exist_ok=True)
    for ending in endings:
        packed = (FIXTURES / f"{name}.cga{ending}.gz").read_bytes()
        (folder / f"beam.cga{ending}").write_bytes(gzip.decompress(packed))
    return folder / "beam.cga", json.loads((FIXTURES / f"{name}.json").read_text())


def assert_whole(study, expected):
    for trial, stored in zip(study.trials(), expected["trials"], strict=True):
        assert stored.items() <= trial.to_dict().items()
    assert (study.best.id, study.evaluations) == (expected["best"], expected["evaluations"])


def unbroken_history():
    """Of the killed study, had it not been killed. Its release's default crossover was SBX.

    The store was made on one processor, and another's exponential may differ in its last bit.
    """
    as_released = STEADY | {"crossover": "sbx"}
    unbroken = history(drive(cga.Study(BEAM, budget=60, seed=1, algorithm=as_released), beam))
    return [(number, state, *map(to_round_off, values)) for number, state, *values in unbroken]


def to_round_off(values):
    return {
        name: pytest.approx(value, rel=1e-12) if isinstance(value, float) else value
        for name, value in values.items()
    }


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def format_and_tables(store):
    with closing(sqlite3.connect(store)) as database:
        tables = database.execute("SELECT name FROM sqlite_schema WHERE type = 'table'").fetchall()
        columns = database.execute("PRAGMA table_info(trials)").fetchall()
        return database.execute("PRAGMA user_version").fetchone()[0], len(tables), len(columns)


@pytest.mark.filterwarnings("error", "ignore:.*carrying on from the trials")  # `auto` may change
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_store_of_each_format_opens_whole_and_resumes(tmp_path, version):
    store, expected = unpack(f"format-{version}", tmp_path)
    with cga.Study.open(store, keep_leases=True) as study:
        assert_whole(study, expected)
    with cga.Study(BEAM, store=store) as study:
        assert (drive(study, beam).evaluations, study.status().pending) == (60, 0)
    assert format_and_tables(store)[0] == FORMAT_VERSION


@pytest.mark.filterwarnings("error")
def test_auto_carries_on_from_the_trials_of_release_0_1_and_says_so_once(tmp_path):
    store, expected = unpack("format-1", tmp_path)
    with pytest.warns(UserWarning, match="after an upgrade.*trials, which are all kept"):
        study = cga.Study.open(store, keep_leases=True)
    with study:
        assert_whole(study, expected)
        assert study.algorithm["engine"] == "auto"
    with cga.Study.open(store) as study:
        designs = [str(trial.design) for trial in drive(study, beam).trials()]
        assert (study.evaluations, len(set(designs))) == (60, len(designs))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("endings", WITH_LOG)
def test_a_genetic_study_that_was_killed_in_format_1_resumes_exactly(tmp_path, endings):
    store, expected = unpack("format-1-killed", tmp_path, endings)
    with cga.Study.open(store) as study:
        assert_whole(study, expected)
        drive(study, beam)
    assert history(study) == unbroken_history()
    assert [item.outcome for item in study.trials()[31].attempts] == ["interrupted", "complete"]


def test_the_program_that_made_a_format_1_store_resumes_it_with_the_released_defaults(tmp_path):
    store, _ = unpack("format-1-killed", tmp_path, WITH_LOG[0])
    with pytest.warns(UserWarning, match="keeps the settings .* crossover is 'sbx'"):
        study = cga.Study(BEAM, budget=60, seed=1, algorithm=STEADY, store=store)
    with study:
        assert history(drive(study, beam)) == unbroken_history()


@pytest.mark.parametrize(
    ("name", "endings"),
    [("format-1", ("",)), ("format-2", ("",)), *(("format-1-killed", e) for e in WITH_LOG)],
)
def test_reading_an_older_format_changes_no_file(tmp_path, name, endings):
    store, expected = unpack(name, tmp_path, endings)
    before = files(tmp_path)
    with cga.Study.open(store, read_only=True) as study:
        assert_whole(study, expected)
        assert len(study.trials()[1].attempts) == 1
    assert files(tmp_path) == before


def test_a_reader_follows_a_store_through_its_migration(tmp_path):
    store, expected = unpack("format-1-killed", tmp_path, WITH_LOG[0])
    with cga.Study.open(store, read_only=True) as reader:
        assert_whole(reader, expected)
        with cga.Study.open(store) as study:
            assert drive(study, beam, until=40).trials() == reader.trials()


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_migration_that_is_killed_at_any_point_is_whole_or_undone(tmp_path):
    _, expected = unpack("format-1-killed", tmp_path / "store", WITH_LOG[0])
    command = [sys.executable, "-c", KILLED_MIGRATIONS, tmp_path / "store"]
    subprocess.run(command, check=True, timeout=200)
    found = []
    for folder in tmp_path.glob("store-*"):
        found.append(format_and_tables(folder / "beam.cga"))
        with cga.Study.open(folder / "beam.cga") as study:
            assert_whole(study, expected)
    assert (set(found), len(found) > 10) == ({(1, 6, 14), (3, 8, 23)}, True)


@pytest.mark.parametrize(("load", "is_stale"), [(1, False), (2, True)])
def test_the_results_of_an_older_study_file_are_tested_against_a_changed_one(
    tmp_path, load, is_stale
):
    store, _ = unpack("format-2", tmp_path)
    with closing(sqlite3.connect(store)) as database, database:
        origin = json.dumps({"file": "beam.toml", "digest": "old"})
        statement = "UPDATE documents SET body = json_set(body, '$.origin', json(?))"
        database.execute(f"{statement} WHERE name = 'header'", [origin])

    def simulate(design):
        return beam(design) | {"stress": load * beam(design)["stress"]}

    carried = cga.Study(BEAM, start=cga.carry_over(store, BEAM).starts, model="new", budget=1)
    assert carried.status().untested > 20
    with cga.Study(BEAM, store=store, model="new") as study:
        assert study.best is None
        assert (drive(study, simulate).status().stale > 20) is is_stale


@pytest.fixture
def released_tables(database):
    """The URL of the study of `format-2`, as the release that first had tables stored it."""
    sql(database, gzip.decompress((FIXTURES / "postgres-2.sql.gz").read_bytes()).decode())
    return f"{database}#beam", json.loads((FIXTURES / "format-2.json").read_text())


@pytest.mark.filterwarnings("error")
def test_older_tables_are_read_and_copied_as_they_are_and_then_migrated(
    released_tables, database, tmp_path
):
    url, expected = released_tables
    for copy in (backup, rescue):
        copy(url, tmp_path / f"{copy.__name__}.cga")
        with cga.Study.open(tmp_path / f"{copy.__name__}.cga", read_only=True) as copied:
            assert_whole(copied, expected)
    with cga.Study.open(url, read_only=True) as reader:
        assert_whole(reader, expected)
        assert sql(database, "SELECT version FROM cga_format") == [(2,)]
        with cga.Study.open(url, keep_leases=True) as study:
            assert_whole(study, expected)
        with cga.Study(BEAM, store=url, model="named") as study:
            assert drive(study, beam).trials() == reader.trials()
    assert (study.evaluations, study.trials()[-1].model) == (60, "named")
    assert sql(database, "SELECT version FROM cga_format") == [(FORMAT_VERSION,)]


def test_a_migration_of_tables_that_fails_at_its_end_is_undone(released_tables, database):
    url, expected = released_tables
    sql(database, "ALTER TABLE cga_format ADD CHECK (version = 2)")
    with pytest.raises(cga.StoreError):
        cga.Study.open(url)
    columns = "SELECT attname FROM pg_attribute WHERE attrelid = 'cga_trials'::regclass"
    assert ("stale",) not in sql(database, columns)
    with cga.Study.open(url, read_only=True) as reader:
        assert_whole(reader, expected)
