"""Moving a study's rows between a database and a file, whose tables have the same columns."""

import sqlite3
from collections.abc import Iterator

from cga_service.study.storage.postgres.connection import Connection
from cga_service.study.storage.postgres.schema import KEYS, as_current, decoded, encoded

_ROWS_PER_FETCH = 5000


def download(connection: Connection, place: str, study: int, file: sqlite3.Connection) -> None:
    """Put one commit of a study in the place of the file's rows."""
    connection.rows("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
    lead = as_current(connection, place)
    with file:
        for table, columns in _columns(file):
            file.execute(f"DELETE FROM {table}")
            listed, marks = ", ".join(columns), ", ".join("?" * len(columns))
            query = f"{lead}SELECT {listed} FROM cga_{table} WHERE study = {study:d}"
            connection.rows(f"DECLARE {table}_rows CURSOR FOR {query}")
            while found := connection.rows(f"FETCH {_ROWS_PER_FETCH} FROM {table}_rows"):
                insert = f"INSERT INTO {table} ({listed}) VALUES ({marks})"
                file.executemany(insert, decoded(columns, found))
    connection.rows("COMMIT")


def upload(file: sqlite3.Connection, connection: Connection, study: int) -> None:
    """Put the file's rows in the place of a study's, within the caller's transaction."""
    for table, columns in _columns(file):
        connection.rows(f"DELETE FROM cga_{table} WHERE study = {study:d}")
        listed = ", ".join(columns)
        with connection.cursor().copy(f"COPY cga_{table} (study, {listed}) FROM STDIN") as copy:
            cursor = file.execute(f"SELECT {listed} FROM {table}")
            while found := cursor.fetchmany(_ROWS_PER_FETCH):
                for row in encoded(columns, found):
                    copy.write_row([study, *row])


def _columns(file: sqlite3.Connection) -> Iterator[tuple[str, list[str]]]:
    for table in KEYS:
        yield table, [row[1] for row in file.execute(f"PRAGMA table_info({table})")]
