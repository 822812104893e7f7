"""A store as a file, and a server's stores as a folder of them."""

import os
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

from cga_service.model.errors import InputError, StoreError
from cga_service.study.storage.base import NotWriterError, Salvage, Store, read_afresh
from cga_service.study.storage.locations import FirstDocuments, StoreCollection, StoreLocation
from cga_service.study.storage.lock import WriterLock, has_writer
from cga_service.study.storage.sqlite import file_format
from cga_service.study.storage.sqlite.connections import (
    ReaderConnections,
    WriterConnection,
    connect,
    log_of,
    log_size,
)
from cga_service.study.storage.sqlite.salvage import salvage
from cga_service.study.storage.sqlite.store import SqliteReader, SqliteStore

SUFFIX = ".cga"
COMPANIONS = ("wal", "shm", "lock")
"""The files beside an open store have its name, a hyphen, and one of these."""

_LARGEST_CHECKED = 16 * 2**20
"""Bytes of a store that `check` reads whole. In a larger one, damage shows when it is reached."""


class SqliteFile(StoreLocation):
    def __init__(self, path: Path) -> None:
        self.address = path

    def __str__(self) -> str:
        return str(self.address)

    @property
    def file(self) -> Path:
        return self.address

    @property
    def study_name(self) -> str:
        return self.address.stem

    @property
    def short_name(self) -> str:
        return self.address.name

    def absolute(self) -> Self:
        return type(self)(self.address.absolute())

    def resolved(self) -> Self:
        return type(self)(self.address.resolve())

    def exists(self) -> bool:
        return self.address.exists()

    def has_writer(self) -> bool:
        return has_writer(self.address)

    def open_writer(self, create: FirstDocuments | None = None) -> Store:
        path, documents = self.address, None
        with file_format.as_store_error(path), ExitStack() as undo:
            if path.exists() or create is None:
                self.check()
            else:
                _check_folder(path)
                documents = create()
            _check_rights(path)
            file_format.warn_if_networked(path)
            lock = WriterLock(path)
            undo.callback(lock.release)
            # Asked again, as only the lock's holder can be sure of the answer.
            if create and not path.exists():
                file_format.create(path, documents or create())
            connection = WriterConnection(path, lock)
            undo.callback(connection.close)
            file_format.migrate(connection.database)
            undo.pop_all()
            return SqliteStore(path, connection)

    def open_reader(self) -> Store:
        self._inspect(lambda database: None)
        return SqliteReader(self.address)

    def check(self) -> None:
        def look(database: sqlite3.Connection) -> None:
            if self.address.stat().st_size <= _LARGEST_CHECKED:
                file_format.look_through(database, self.address)

        self._inspect(look)

    def copy_to(self, target: Path, may_replace: Callable[[], None]) -> None:
        def copy(database: sqlite3.Connection, draft: Path) -> None:
            draft.unlink(missing_ok=True)  # a stale read is made again
            with file_format.as_store_error(target), closing(connect(draft, "mode=rwc")) as new:
                new.execute("PRAGMA journal_mode = OFF")
                database.backup(new)  # in one step, and so of one commit

        def fill(draft: Path) -> None:
            self._inspect(lambda database: copy(database, draft))
            shutil.copymode(self.address, draft)  # a private study stays private
            draft.chmod(draft.stat().st_mode | 0o200)

        self._inspect(lambda database: None)
        SqliteFile(target).write_copy(fill, self, may_replace)

    def copy_from(self, source: StoreLocation, may_replace: Callable[[], None]) -> None:
        source.copy_to(self.address, may_replace)

    def write_copy(
        self, fill: Callable[[Path], None], source: StoreLocation, may_replace: Callable[[], None]
    ) -> None:
        """Have `fill` write a draft, look through it for damage, and give it this file's name."""
        target = self.address
        _check_folder(target)
        with file_format.as_store_error(target), ExitStack() as stack:
            stack.callback(WriterLock(target).release)
            if target.exists():
                may_replace()
            fill(draft := stack.enter_context(file_format.new_file(target)))
            with (
                file_format.refusing_damage(source),
                closing(connect(draft, "immutable=1")) as copied,
            ):
                file_format.look_through(copied, source)

    def salvage(self) -> Salvage:
        with file_format.as_store_error(self.address):
            file_format.check_file(self.address)
            return salvage(self.address)

    def copying_advice(self) -> str | None:
        if not log_size(self.address) or self.has_writer():
            return None
        log = log_of(self.address).name
        return f"Its latest results are in {log}: keep the two together, or use `cga backup`."

    def _inspect(self, look: Callable[[sqlite3.Connection], None]) -> None:
        """Refuse what is no store, and then have `look` read it. Nothing is changed."""

        def read(database: sqlite3.Connection) -> None:
            file_format.verify(database, path)
            look(database)

        path = self.address
        with file_format.as_store_error(path), file_format.refusing_damage(path):
            file_format.check_file(path)
            with closing(ReaderConnections(path)) as connections:
                read_afresh(connections.transaction, read)


def _check_folder(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist", place=path)


def _check_rights(path: Path) -> None:
    """SQLite would open it read-only in silence, and leave a log with the same permissions."""
    for place, words in ((path, "it"), (path.resolve().parent, "its folder")):
        if place.exists() and not os.access(place, os.W_OK):
            remedy = "`cga backup` makes a copy that can be resumed" if path.exists() else ""
            raise StoreError(f"no right to write to {words}", place=path, remedy=remedy)


class SqliteFolder(StoreCollection):
    """The files NAME.cga in a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def __str__(self) -> str:
        return str(self._folder)

    @property
    def title(self) -> str:
        return self._folder.resolve().name or str(self._folder)

    def files(self) -> list[Path]:
        return sorted(self._folder.glob(f"*{SUFFIX}"))

    def names(self) -> list[str]:
        return sorted(file.stem for file in self.files() if file.exists())

    def location(self, name: str) -> StoreLocation:
        return SqliteFile(self._folder / f"{name}{SUFFIX}")

    def claim(self) -> Callable[[], object]:
        folder = self._folder
        if folder.exists() and not folder.is_dir():
            raise InputError("not a folder", place=folder)
        with file_format.as_store_error(folder):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                lock = WriterLock(folder / ".server")
            except NotWriterError:
                raise StoreError("in use by another server", place=folder) from None
        return lambda: lock.release()  # keeps the lock itself alive, which its finalizer does not
