"""A store as a named study in a database, and a server's stores as that database."""

import json
import sqlite3
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Self

from cga_service.model.errors import InputError, NotFoundError
from cga_service.model.spec import unknown
from cga_service.study.storage.base import Salvage, Store, in_use, read_afresh
from cga_service.study.storage.locations import (
    FirstDocuments,
    Patience,
    ServerGroup,
    StoreCollection,
    StoreLocation,
)
from cga_service.study.storage.postgres import copying, schema, store
from cga_service.study.storage.postgres.connection import Connection, Database
from cga_service.study.storage.postgres.servers import OWNED, PostgresServers
from cga_service.study.storage.postgres.session import Session
from cga_service.study.storage.postgres.url import DatabaseUrl
from cga_service.study.storage.postgres.writer import WriterSession
from cga_service.study.storage.sqlite import file_format
from cga_service.study.storage.sqlite.locations import SqliteFile

_LONGEST_NAME = 1000  # bytes, well within what an index takes


class PostgresStudy(StoreLocation):
    def __init__(self, database: Database, name: str, server: str | None = None) -> None:
        """`server` is the address of the server that would open it, if one would."""
        if not name.isprintable() or len(name.encode()) > _LONGEST_NAME:
            raise InputError(f"{name!r:.80} cannot name a study", place=database.url.shown)
        self._database, self._name, self._server = database, name, server

    def __str__(self) -> str:
        return self._database.url.of_study(self._name)

    @property
    def study_name(self) -> str:
        return self._name

    @property
    def short_name(self) -> str:
        return self._name

    @property
    def is_shared(self) -> bool:
        return not self._database.url.is_on_this_machine

    def absolute(self) -> Self:
        return self

    def resolved(self) -> Self:
        return self

    def with_patience(self, patience: Patience) -> Self:
        return type(self)(replace(self._database, patience=patience), self._name, self._server)

    def portable(self) -> Self:
        with closing(self._session()) as session:
            login = session.run(Connection.login)
        return type(self)(replace(self._database, login=login), self._name, self._server)

    def exists(self) -> bool:
        with closing(self._session()) as session:
            return session.run(self._find) is not None

    def has_writer(self) -> bool:
        with closing(self._session()) as session:
            return session.run(lambda connection: self._find(connection, OWNED)) is not None

    def open_writer(self, create: FirstDocuments | None = None) -> Store:
        with closing(self._session(writes=True)) as session:
            if create and session.run(self._find) is None:
                documents = create()
                session.run(lambda connection: self._create(connection, documents))
            study = session.run(self._id)
            session.run(lambda connection: schema.prepare_tables(connection, str(self)))
        writer = WriterSession(self._database, str(self), study, self._server)
        with ExitStack() as undo:
            undo.callback(writer.close)
            writer.confirm()
            undo.pop_all()
        return store.PostgresWriter(writer, study)

    def open_reader(self) -> store.PostgresReader:
        with ExitStack() as undo:
            session = undo.enter_context(closing(self._session()))
            reader = store.PostgresReader(session, session.run(self._id))
            undo.pop_all()
        return reader

    def check(self) -> None:
        """The database looks after its own pages. A changed number shows when it is read."""

    def copy_to(self, target: Path, may_replace: Callable[[], None]) -> None:
        def fill(draft: Path) -> None:
            with file_format.empty_store(draft) as file:
                session.run(lambda connection: copying.download(connection, str(self), study, file))

        with closing(self._session()) as session:
            study = session.run(self._id)
            SqliteFile(target).write_copy(fill, self, may_replace)

    def copy_from(self, source: StoreLocation, may_replace: Callable[[], None]) -> None:
        def take_lock(connection: Connection) -> int:
            schema.prepare_tables(connection, str(self))
            connection.rows("BEGIN")
            is_new = self._insert(connection) is not None
            study = self._id(connection)
            key = schema.lock_key("cga_studies", study)
            if not connection.rows(f"SELECT pg_try_advisory_lock({key})")[0][0]:
                raise in_use(self)
            if not is_new:
                may_replace()
            return study

        def upload(connection: Connection) -> None:
            study = take_lock(connection)
            with closing(sqlite3.connect(copy)) as file:
                file_format.migrate(file)
                copying.upload(file, connection, study)
            # A writer that is only cut off must not carry on with what is now another history.
            connection.rows(
                "UPDATE cga_studies SET owner = NULL WHERE id = %s; COMMIT; "
                "SELECT pg_advisory_unlock_all()",
                [study],
            )

        with (
            tempfile.TemporaryDirectory() as folder,
            closing(self._session(writes=True)) as session,
        ):
            source.copy_to(copy := Path(folder, "copy.cga"), lambda: None)
            session.run(upload)

    def salvage(self) -> Salvage:
        with closing(self.open_reader()) as reader:
            return read_afresh(reader.consistent_reads, lambda _: reader.salvage())

    def copying_advice(self) -> None:
        return None

    def _session(self, *, writes: bool = False) -> Session:
        return Session(self._database, str(self), writes=writes)

    def _find(self, connection: Connection, condition: str = "true") -> int | None:
        if not schema.format_of(connection, str(self)):
            return None
        query = f"SELECT id FROM cga_studies WHERE name = %s AND {condition}"
        found = connection.rows(query, [self._name])
        return found[0][0] if found else None

    def _id(self, connection: Connection) -> int:
        if (study := self._find(connection)) is None:
            names = _names(connection, str(self))
            raise NotFoundError(
                unknown("study", self._name, names) if names else "the database has no study",
                place=self,
            )
        return study

    def _insert(self, connection: Connection) -> int | None:
        """The new study's id, unless it exists."""
        found = connection.rows(
            "INSERT INTO cga_studies (name) VALUES (%s) ON CONFLICT DO NOTHING RETURNING id",
            [self._name],
        )
        return found[0][0] if found else None

    def _create(self, connection: Connection, documents: Mapping[str, object]) -> None:
        schema.prepare_tables(connection, str(self))
        connection.rows("BEGIN")
        if (study := self._insert(connection)) is not None:
            for name, body in documents.items():
                row = [study, name, json.dumps(body)]
                connection.rows("INSERT INTO cga_documents VALUES (%s, %s, %s)", row)
        connection.rows("COMMIT")


class PostgresDatabase(StoreCollection):
    takes_several_servers = True

    def __init__(self, url: DatabaseUrl, patience: Patience) -> None:
        self._database = Database(url, patience)
        self._servers: PostgresServers | None = None

    def __str__(self) -> str:
        return self._database.url.shown

    @property
    def title(self) -> str:
        return self._database.url.database

    def names(self) -> list[str]:
        if self._servers:
            return self._servers.run(lambda connection: _names(connection, str(self)))
        with closing(Session(self._database, str(self))) as session:
            return session.run(lambda connection: _names(connection, str(self)))

    def location(self, name: str) -> StoreLocation:
        server = self._servers.address if self._servers else None
        return PostgresStudy(self._database, name, server)

    def claim(self) -> Callable[[], object]:
        """It only prepares the tables, as a database takes any number of servers."""
        with closing(Session(self._database, str(self), writes=True)) as session:
            session.run(lambda connection: schema.prepare_tables(connection, str(self)))
        return lambda: None

    def join(self, address: str, patience: Patience) -> ServerGroup:
        self._database.patience = patience
        self._servers = PostgresServers(self._database, address)
        self._servers.loads()
        return self._servers


def _names(connection: Connection, place: str) -> list[str]:
    if not schema.format_of(connection, place):
        return []
    return sorted(name for (name,) in connection.rows("SELECT name FROM cga_studies"))
