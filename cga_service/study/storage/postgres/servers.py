"""The servers that share a database. Each holds the lock of its own row while it is in touch."""

from cga_service.study.storage.locations import ServerGroup
from cga_service.study.storage.postgres import schema
from cga_service.study.storage.postgres.connection import Connection, Database
from cga_service.study.storage.postgres.session import LockingSession

_PRESENT = f"id IN (SELECT id FROM ({schema.locks('cga_servers')}) AS held)"
OWNED = f"id IN (SELECT id FROM ({schema.locks('cga_studies')}) AS held)"
"""The condition on `cga_studies` that a study has a writer."""


class PostgresServers(LockingSession, ServerGroup):
    def __init__(self, database: Database, address: str) -> None:
        super().__init__(database, database.url.shown)
        self.address = address
        self._is_withdrawn = False
        self._key = schema.lock_key("cga_servers", 0)
        """Of the lock of this server's row. No row has the id 0."""

    def owner(self, name: str) -> str | None:
        found = self.rows(f"SELECT server FROM cga_studies WHERE name = %s AND {OWNED}", [name])
        return found[0][0] if found else None

    def loads(self) -> dict[str, int]:
        owned = f"SELECT server, count(*) FROM cga_studies WHERE {OWNED} GROUP BY server"
        return dict(
            self.rows(
                f"SELECT address, coalesce(count, 0) FROM cga_servers LEFT JOIN ({owned}) AS owned "
                f"ON server = address WHERE {_PRESENT}"
            )
        )

    def withdraw(self) -> None:
        self._is_withdrawn = True
        self.run(lambda connection: connection.rows(f"SELECT pg_advisory_unlock({self._key})"))

    def _set_up(self, connection: Connection) -> None:
        super()._set_up(connection)
        schema.prepare_tables(connection, self.place)
        if self._is_withdrawn:
            return
        # In one transaction, so that no other server sees the row without its lock.
        ((row_id,),) = connection.rows(
            f"BEGIN; DELETE FROM cga_servers WHERE NOT {_PRESENT}; "
            "INSERT INTO cga_servers (address) VALUES (%s) RETURNING id",
            [self.address],
        )
        self._key = schema.lock_key("cga_servers", row_id)
        connection.rows(f"SELECT pg_advisory_lock({self._key}); COMMIT")
