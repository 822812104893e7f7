"""Connecting to a store's file: as its one writer, or as a reader that changes and makes no file.

Left to itself, SQLite has a reader create the log and its index, under the reader's name and with
the store's permissions of that moment. Such files stop the owner from resuming.
"""

import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path, PurePath

from cga_service.model.errors import StoreError
from cga_service.study.storage.base import StaleReadError
from cga_service.study.storage.lock import LogGuard, WriterLock, has_writer
from cga_service.system.files import drafted, sync_to_disk
from cga_service.system.locks import identity

_BUSY_SECONDS = 30
_LARGEST_IDLE_LOG = 64 * 2**20
"""Bytes to which the write-ahead log is cut back, after a slow reader has made it grow."""
_WRITER_CACHE_KIB = 32_000
_CHECKPOINT_SECONDS = 1.0
"""The least time between two copies of the write-ahead log into the main file."""
_FOLDING_SECONDS = 0.5
"""How long a closing writer waits for readers to leave, so that it can remove its log."""
_POLL_SECONDS = 0.01
_PASSING_CODES = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PROTOCOL)
"""What a reader that may not mend the log's index gets while a writer is setting that up."""


class WriterConnection:
    """The connection of a store's one writer, with the locks that it needs."""

    def __init__(self, path: Path, lock: WriterLock) -> None:
        self._path, self._file, self._lock = path, path.resolve(), lock
        self._checkpoint_due = 0.0
        self._closed = False
        lock.extend_to_store()
        _take_over_companions(self._file)
        with ExitStack() as undo:
            self._guard = LogGuard(path)
            self.database = _connect_to_write(path)
            undo.callback(self.database.close)
            undo.callback(self._guard.release)
            self._guard.extend_to_index()
            undo.pop_all()
        self._log = log_of(path)
        self._identities = identity(self._file), identity(self._log)

    def after_commit(self) -> None:
        """Keep the main file nearly whole, for those who copy or move it without its log."""
        in_place = self._is_in_place()
        if not in_place or time.monotonic() >= self._checkpoint_due:
            self._checkpoint_due = time.monotonic() + _CHECKPOINT_SECONDS
            self._checkpoint("PASSIVE" if in_place else "FULL")
        if not in_place:
            moved = self._path if identity(self._file) != self._identities[0] else self._log
            raise StoreError(
                f"{moved} was moved or removed while in use",
                remedy="the store holds every result, and resumes under the name that it has now",
            )

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        try:
            with suppress(sqlite3.Error):
                self.database.rollback()
            self._checkpoint("PASSIVE")
            self._guard.release()
            self.database.close()
            self._remove_log()
        finally:
            self._lock.release()

    def _is_in_place(self) -> bool:
        return (identity(self._file), identity(self._log)) == self._identities

    def _checkpoint(self, mode: str) -> None:
        with suppress(sqlite3.Error):  # the log has it all
            self.database.execute(f"PRAGMA wal_checkpoint({mode})")

    def _remove_log(self) -> None:
        """The last connection to leave does that, if it can write. A reader's cannot."""
        deadline = time.monotonic() + _FOLDING_SECONDS
        with suppress(sqlite3.Error, OSError):
            while self._is_in_place() and time.monotonic() < deadline:
                time.sleep(_POLL_SECONDS)
                with closing(connect(self._file, "mode=rw")) as database:
                    database.execute("PRAGMA schema_version")


class ReaderConnections:
    """A new connection for each transaction, so that each sees the store as it is then."""

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, path.resolve()
        self._copy: tuple[object, tempfile.TemporaryDirectory[str]] | None = None

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Raises `StaleReadError` if a writer came or left at the wrong moment."""
        file, log = self._file, log_of(self._file)
        with ExitStack() as stack:
            stack.callback(LogGuard(file).release)
            before, logged = _version_of(file), log_size(file)
            if log.exists() and Path(f"{file}-shm").exists() and (logged or has_writer(file)):
                yield stack.enter_context(closing(self._begin_beside_log()))
                return
            # With no log, or no index of it, SQLite cannot keep a new writer from changing the
            # file. So it is told that nothing will, and that is checked afterwards.
            source = self._private_copy() if logged else file
            database = stack.enter_context(closing(connect(source, "immutable=1")))
            try:
                yield database
            finally:
                if not logged and _version_of(file) != before:
                    raise StaleReadError("it changed while it was read", place=self._path)

    def close(self) -> None:
        if self._copy:
            self._copy[1].cleanup()
            self._copy = None

    def _begin_beside_log(self) -> sqlite3.Connection:
        for companion in (log_of(self._file), Path(f"{self._file}-shm")):
            if not os.access(companion, os.R_OK) and companion.exists():
                raise StoreError(f"no right to read {companion.name}", place=self._path)
        database = connect(self._file, "mode=ro&readonly_shm=1")
        try:
            database.execute("BEGIN")
            database.execute("PRAGMA schema_version")
        except sqlite3.Error as error:
            database.close()
            if primary_code(error) in _PASSING_CODES:
                raise StaleReadError(error, place=self._path) from error
            raise
        return database

    def _private_copy(self) -> Path:
        """The store with its log folded in, for one that was copied without the log's index."""
        files = (self._file, log_of(self._file))
        version = list(map(_version_of, files))
        if not self._copy or self._copy[0] != version:
            self.close()
            folder = tempfile.TemporaryDirectory(prefix="cga-")
            for file in files:
                shutil.copyfile(file, Path(folder.name, file.name))
            if list(map(_version_of, files)) != version:
                folder.cleanup()
                raise StaleReadError("it changed while it was read", place=self._path)
            self._copy = None, folder
            with closing(connect(Path(folder.name, self._file.name), "mode=rw")) as database:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._copy = version, folder
        return Path(self._copy[1].name, self._file.name)


def connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{file_uri(path.resolve())}?{mode}"
    database = sqlite3.connect(
        uri, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False, uri=True
    )
    database.execute("PRAGMA fullfsync = ON")  # on macOS, a plain sync stays in the drive's cache
    return database


def file_uri(path: PurePath) -> str:
    """SQLite refuses a URI that names a host, so a Windows share's server goes into the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def primary_code(error: BaseException) -> int:
    """SQLite's result code without its extension, or 0 if the error is not SQLite's."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def log_of(path: Path) -> Path:
    return Path(f"{path.resolve()}-wal")


def log_size(path: Path) -> int:
    """The size of the write-ahead log, which is 0 if there is none."""
    try:
        return log_of(path).stat().st_size
    except FileNotFoundError:
        return 0


def _version_of(file: Path) -> tuple[int, int, int]:
    status = file.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _connect_to_write(path: Path) -> sqlite3.Connection:
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        database = connect(path, "mode=rw")
        try:
            database.execute("PRAGMA synchronous = FULL")
            database.execute(f"PRAGMA journal_size_limit = {_LARGEST_IDLE_LOG}")
            database.execute(f"PRAGMA cache_size = -{_WRITER_CACHE_KIB}")
            database.execute("PRAGMA journal_mode = WAL")  # other tools' copies may have lost it
            database.execute("BEGIN IMMEDIATE")
            database.rollback()
        except sqlite3.Error as error:
            database.close()
            # A process opens the index once. A reader's thread may have it read-only just now.
            if primary_code(error) != sqlite3.SQLITE_READONLY or time.monotonic() >= deadline:
                raise
            time.sleep(_POLL_SECONDS)
        else:
            return database


def _take_over_companions(file: Path) -> None:
    """Replace a log or an index that cannot be written, as another user's program leaves them."""
    index, log = Path(f"{file}-shm"), log_of(file)
    try:
        if index.exists() and not os.access(index, os.W_OK):
            index.unlink()
        if log.exists() and not os.access(log, os.W_OK):
            with drafted(log) as draft:
                shutil.copyfile(log, draft)
                shutil.copymode(file, draft)
                sync(draft)
    except PermissionError:
        raise StoreError(
            f"no right to write or replace {log.name} and {index.name}",
            place=file,
            remedy="`cga backup` makes a whole copy, which can be resumed",
        ) from None


def sync(path: Path) -> None:
    """Have a file, or a folder's list of names, outlast a loss of power."""
    if path.is_dir() and os.name == "nt":
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        sync_to_disk(descriptor)
    finally:
        os.close(descriptor)
