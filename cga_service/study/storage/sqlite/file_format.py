"""The store's file: its tables, making one, migrating one, and recognising a sound one."""

import errno
import json
import os
import sqlite3
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from cga_service.model.errors import Error, InputError, NotFoundError, StoreError
from cga_service.study.storage import rows
from cga_service.study.storage.base import RESCUE_REMEDY
from cga_service.study.storage.sqlite.connections import log_of, log_size, primary_code, sync
from cga_service.system.files import drafted

FORMAT_VERSION = 3
APPLICATION_ID = 0x43474131  # "CGA1"
SIGNATURE = b"SQLite format 3"
"""How every SQLite file starts."""

_FORMAT_1 = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = 1;
BEGIN;
CREATE TABLE documents (name TEXT PRIMARY KEY, body) WITHOUT ROWID;  -- JSON: header, progress
CREATE TABLE arrays (name TEXT PRIMARY KEY, body BLOB);  -- npz, no pickle: snapshot, starts
CREATE TABLE trials (
    id INTEGER PRIMARY KEY,
    state INTEGER NOT NULL,  -- 0 pending, 1 complete, 2 failed, 3 rejected
    design BLOB NOT NULL,    -- the variables' codes, as little-endian doubles
    outputs BLOB,            -- the objectives, then the other constrained outputs; NaN if missing
    extras TEXT,             -- a JSON object
    error TEXT,
    evaluation INTEGER,      -- the study's count of evaluations just after this trial ended
    worker TEXT, request TEXT, lease REAL, started REAL, ended REAL,
    lost INTEGER NOT NULL DEFAULT 0,
    ticket INTEGER NOT NULL  /* the algorithm's number for it, or -1 */
);
CREATE INDEX pending ON trials (id) WHERE state = 0;
CREATE TABLE known (digest INTEGER PRIMARY KEY, trial INTEGER NOT NULL);  -- finds repeats
CREATE TABLE journal (id INTEGER PRIMARY KEY, calls TEXT NOT NULL);  -- since the snapshot
CREATE TABLE coefficients (evaluation INTEGER PRIMARY KEY, body BLOB NOT NULL);
COMMIT;
"""
# From each format to the next. A new store is migrated too, so all stores have the same tables.
# Adding a column rewrites no row, and so takes the same time for any number of trials.
_MIGRATIONS = {
    1: (
        "ALTER TABLE trials ADD attempt INTEGER NOT NULL DEFAULT 1",  # the latest one's number
        "ALTER TABLE trials ADD failures INTEGER NOT NULL DEFAULT 0",  # retries used
        "ALTER TABLE trials ADD checksum INTEGER",  # see rows.py
        # A trial that its first attempt ended has no row here, as its own row says the same.
        """CREATE TABLE attempts (
            trial INTEGER, number INTEGER, worker TEXT NOT NULL, started REAL, ended REAL NOT NULL,
            outcome TEXT NOT NULL, error TEXT, PRIMARY KEY (trial, number)
        ) WITHOUT ROWID""",
        "CREATE TABLE sets (name TEXT, trial INTEGER, PRIMARY KEY (name, trial)) WITHOUT ROWID",
    ),
    2: (
        "ALTER TABLE trials ADD cost REAL NOT NULL DEFAULT 1",  # what it takes of the budget
        "ALTER TABLE trials ADD model TEXT",  # which gave its result, if that is known
        "ALTER TABLE trials ADD stale INTEGER NOT NULL DEFAULT 0",
        # The settings that its design is simulated under. NULL is the one case, the true model and
        # the nominal design. A scatter is little-endian doubles, as a design is.
        "ALTER TABLE trials ADD load_case TEXT",
        "ALTER TABLE trials ADD fidelity TEXT",
        "ALTER TABLE trials ADD scatter BLOB",
    ),
}
_SINCE_FORMAT_2 = ", ".join(f"{sql} AS {name}" for name, sql in rows.ADDED_IN_FORMAT_3.items())
_AS_CURRENT = {
    1: "WITH trials AS (SELECT *, 1 AS attempt, 0 AS failures, NULL AS checksum, "
    f"{_SINCE_FORMAT_2} FROM main.trials), "
    "attempts (trial, number, worker, started, ended, outcome, error) "
    "AS (SELECT 0, 0, 0, 0, 0, 0, 0 WHERE 0), sets (name, trial) AS (SELECT 0, 0 WHERE 0) ",
    2: f"WITH trials AS (SELECT *, {_SINCE_FORMAT_2} FROM main.trials) ",
}
_NETWORK_FILE_SYSTEMS = (
    "nfs",
    "cifs",
    "smb",
    "lustre",
    "gpfs",
    "beegfs",
    "ceph",
    "afs",
    "9p",
    "sshfs",
)


@contextmanager
def as_store_error(path: Path) -> Iterator[None]:
    """Give SQLite's and the system's errors the store's name."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise store_error(path, error) from error


def store_error(path: Path, error: Exception) -> StoreError:
    code = primary_code(error)
    no_room = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    if no_room or code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
        remedy = "every acknowledged result is safe, so make room and run again"
        return StoreError(getattr(error, "strerror", None) or error, place=path, remedy=remedy)
    if _is_damage(error):
        return StoreError.like(damaged(path, error))
    return StoreError(getattr(error, "strerror", None) or error, place=path)


def damaged(path: object, cause: object = None) -> Error:
    detail = f" ({cause})" if isinstance(cause, rows.DamagedRow) else ""
    return InputError(
        f"the store is truncated or damaged{detail}", place=path, remedy=RESCUE_REMEDY
    )


def create(path: Path, documents: Mapping[str, object]) -> None:
    """Make a store that appears whole or not at all. The caller holds the writer's lock."""
    bodies = [(name, json.dumps(body)) for name, body in documents.items()]
    with new_file(path) as draft, empty_store(draft) as database, database:
        database.executemany("INSERT INTO documents VALUES (?, ?)", bodies)


@contextmanager
def empty_store(draft: Path) -> Iterator[sqlite3.Connection]:
    """Give a draft its tables, for the caller to fill."""
    with closing(sqlite3.connect(draft)) as database:
        database.execute("PRAGMA journal_mode = MEMORY")
        database.execute("PRAGMA synchronous = OFF")  # the draft is synced once, when it is whole
        database.executescript(_FORMAT_1)
        migrate(database)
        yield database
        database.execute("PRAGMA journal_mode = WAL")


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """A draft that becomes the store at `path`. The caller holds the writer's lock."""
    target = path.resolve()
    with drafted(target, Path(f"{target}-new")) as draft:
        for ending in ("wal", "shm", "journal"):  # of a draft that a kill left
            Path(f"{draft}-{ending}").unlink(missing_ok=True)
        yield draft
        sync(draft)
        # SQLite would play a deleted, moved or replaced store's log into the new one.
        if log_size(target):
            kept = log_of(target).replace(f"{log_of(target)}.orphaned")
            warnings.warn(f"{kept}: kept, as it is the end of an earlier store", stacklevel=2)
    sync(target.parent)


def migrate(database: sqlite3.Connection) -> None:
    """Bring a store to the current format. One transaction holds the tables and the version."""
    if (version := format_of(database)) == FORMAT_VERSION:
        return
    with database:
        database.execute("BEGIN IMMEDIATE")
        for step in range(version, FORMAT_VERSION):
            for statement in _MIGRATIONS[step]:
                database.execute(statement)
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def format_of(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


class Column(NamedTuple):
    name: str
    type: str
    required: bool
    default: str | None


def layouts(table: str) -> list[list[Column]]:
    """A table's columns in each format, from the oldest to the current."""
    found = []
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(_FORMAT_1)
        for statements in [(), *_MIGRATIONS.values()]:
            for statement in statements:
                database.execute(statement)
            listed = database.execute(f"PRAGMA table_info({table})")
            found.append([Column(*row[1:5]) for row in listed])
    return found


def as_current(database: sqlite3.Connection) -> str:
    """What leads a reader's query, to show it an older store as if that had been migrated."""
    return _AS_CURRENT.get(format_of(database), "")


def check_file(path: Path) -> None:
    """Refuse what SQLite should not even be shown."""
    if not path.exists():
        raise NotFoundError("no such store", place=path, remedy=_likely_store(path))
    if not path.is_file():
        raise InputError("not a store, as it is not a file", place=path)
    if not path.stat().st_size:
        raise InputError(
            "not a store, as the file is empty", place=path, remedy="remove it to start anew"
        )


@contextmanager
def refusing_damage(path: object) -> Iterator[None]:
    """For a store that is being opened, where damage is a fault of the input."""
    try:
        yield
    except (sqlite3.DatabaseError, rows.DamagedRow) as error:
        if primary_code(error) == sqlite3.SQLITE_NOTADB:
            raise _not_a_store(path) from None
        if _is_damage(error) or primary_code(error) == sqlite3.SQLITE_ERROR:
            raise damaged(path, error) from None
        raise


def verify(database: sqlite3.Connection, path: Path) -> None:
    """Refuse anything but a store of a known format that has all its pages."""
    application, version, page_size, pages = (
        database.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("application_id", "user_version", "page_size", "page_count")
    )
    if application != APPLICATION_ID or version < 1:
        raise _not_a_store(path)
    if version > FORMAT_VERSION:
        raise InputError(
            f"written by a newer release (format {version}, and this one reads up to "
            f"{FORMAT_VERSION})",
            place=path,
            remedy="upgrade cga-service to open it",
        )
    database.execute("SELECT max(id) FROM trials").fetchone()
    # A log holds a frame for each page that the file does not have yet.
    logged, size = log_size(path), path.stat().st_size
    if size + logged < pages * page_size or (size % page_size and not logged):
        raise damaged(path)


def look_through(database: sqlite3.Connection, path: object) -> None:
    """Read every page and every trial, and refuse a store in which one is damaged."""
    if database.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
        raise damaged(path)
    query = f"SELECT {rows.CHECKED_FIELDS} FROM trials"
    rows.check(database.execute(as_current(database) + query))


def _likely_store(path: Path) -> str:
    """Some commands take a study's name or its file, so users give those for its store too."""
    store = Path(f"{str(path).removesuffix('.toml')}.cga")
    return f"did you mean {store}?" if os.path.isfile(store) else ""


def _not_a_store(path: object) -> InputError:
    if str(path).endswith(".toml"):
        remedy = _likely_store(Path(str(path))) or "give the .cga file that `cga run` writes"
        return InputError("not a store, but a study file", place=path, remedy=remedy)
    return InputError(
        "not a store, or one that is truncated or damaged",
        place=path,
        remedy=f"if it was one, {RESCUE_REMEDY}",
    )


def _is_damage(error: Exception) -> bool:
    undecodable = isinstance(error, sqlite3.OperationalError) and not primary_code(error)
    corrupt = primary_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return corrupt or undecodable or isinstance(error, rows.DamagedRow)


def warn_if_networked(path: Path) -> None:
    import psutil

    place = path.resolve()
    mounts = [
        item for item in psutil.disk_partitions(True) if place.is_relative_to(item.mountpoint)
    ]
    kind = max(reversed(mounts), key=lambda item: len(item.mountpoint)).fstype if mounts else ""
    if str(place).startswith("\\\\") or kind.removeprefix("fuse.").startswith(
        _NETWORK_FILE_SYSTEMS
    ):
        warnings.warn(
            f"{path} is on a network file system ({kind or 'a share'}), where SQLite's locks and "
            "log are not dependable: open it from one host only, or keep it on a local disk",
            stacklevel=2,
        )
