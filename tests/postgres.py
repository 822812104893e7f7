"""PostgreSQL servers and poolers of the tests' own, in temporary folders and on loopback ports.

The quick tests import this too, and do without psycopg. So only its callers import that.
"""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from urllib.parse import quote

PASSWORD = "s3cret-Pa55"
PGBOUNCER = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
_PATIENCE = 120
# PostgreSQL and PgBouncer refuse to run as root.
_ACCOUNT = {"user": "nobody", "extra_groups": []} if os.geteuid() == 0 else {}


def _programs():
    """The folder of the server's programs, which Debian keeps off the PATH."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    found = debian[-1] if debian else shutil.which("initdb")
    return found and Path(found).parent


class Postgres:
    """Runs within `with`. It syncs to disk only if it is to be `durable`.

    Args:
        namespace: The words that run a program in a network namespace, as a user other than root,
            and an address in there. It listens on that, and `url` is that of a socket.
        primary: The server of which this one is a standby.
    """

    def __init__(self, folder=None, durable=False, namespace=None, primary=None):
        self._primary = primary
        self._enter, self._host = namespace or ((), "127.0.0.1")
        self._parent, self._durable, self._numbers = folder, durable, count(1)
        self._account = {} if namespace else _ACCOUNT

    @staticmethod
    def why_not():
        return None if _programs() else "PostgreSQL is not installed"

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="postgres", dir=self._parent))
        if self._account:
            shutil.chown(self._folder, "nobody")
        (secret := self._folder / "password").write_text(PASSWORD)
        secret.chmod(0o644)
        login = ("--username=cga", "--auth=password", "--encoding=UTF8", f"--pwfile={secret}")
        make = [_programs() / "initdb", *login, "--no-locale"]
        if self._primary:
            make = [_programs() / "pg_basebackup", "-R", "-c", "fast", "-d", self._primary.url]
        subprocess.run(
            [*self._enter, *make, "--no-sync", "-D", "data"],
            cwd=self._folder,
            check=True,
            capture_output=True,
            timeout=_PATIENCE,
            **self._account,
        )
        self.port = _free_port()
        self.address = f"{self._host}:{self.port}"
        self.url = f"postgresql://cga:{PASSWORD}@{self.address}/postgres"
        if self._enter:
            self.url_inside = self.url
            self.url = self.url.replace(self._host, quote(str(self._folder), safe=""))
            with (self._folder / "data/pg_hba.conf").open("a") as rules:
                rules.write("host all all samehost password\n")
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop(crash=True)
        shutil.rmtree(self._folder)

    def start(self):
        settings = [f"--listen_addresses={self._host}", f"--port={self.port}"]
        sockets = self._folder if self._enter else ""
        settings += [f"--unix_socket_directories={sockets}", f"--fsync={self._durable}"]
        with (self._folder / "log").open("ab") as log:
            self._process = subprocess.Popen(
                [*self._enter, _programs() / "postgres", "-D", "data", *settings],
                cwd=self._folder,
                stdout=log,
                stderr=log,
                **self._account,
            )
        _await_start(self._process, self.url, self._folder / "log")

    def stop(self, crash=False):
        """After a `crash`, the next start recovers from the log."""
        self._process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
        self._process.wait(_PATIENCE)

    def new_url(self):
        """Of a new schema, which is as separate as a new database, and far quicker to make."""
        schema = f"test{next(self._numbers)}"
        sql(self.url, f"CREATE SCHEMA {schema}")
        return f"{self.url}?options=-csearch_path%3D{schema}"


@contextmanager
def pgbouncer(server, **settings):
    """The URL of a new database on that server, through a PgBouncer with these settings."""
    port = _free_port()
    sql(server.url, f"CREATE DATABASE pooled{port}")
    with tempfile.TemporaryDirectory(prefix="pgbouncer") as name:
        (folder := Path(name)).chmod(0o755)
        settings |= {"listen_addr": "127.0.0.1", "listen_port": port, "unix_socket_dir": ""}
        lines = ["[databases]", f"* = host=127.0.0.1 port={server.port}", "[pgbouncer]"]
        lines += [
            "auth_type = plain",
            "auth_file = users",
            *(f"{k} = {v}" for k, v in settings.items()),
        ]
        for file, text in {"ini": "\n".join(lines), "users": f'"cga" "{PASSWORD}"'}.items():
            (folder / file).write_text(f"{text}\n")
            (folder / file).chmod(0o644)
        with (folder / "log").open("wb") as log:
            process = subprocess.Popen([PGBOUNCER, "ini"], cwd=folder, stderr=log, **_ACCOUNT)
        try:
            url = f"postgresql://cga:{PASSWORD}@127.0.0.1:{port}/pooled{port}"
            _await_start(process, url, folder / "log")
            yield url
        finally:
            process.kill()
            process.wait(_PATIENCE)


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def _await_start(process, url, log):
    import psycopg

    until = time.monotonic() + _PATIENCE
    while psycopg.pq.PGconn.ping(url.encode()) != psycopg.pq.Ping.OK:
        is_starting = process.poll() is None and time.monotonic() < until
        assert is_starting, log.read_text()
        time.sleep(0.02)


def sql(url, query):
    import psycopg

    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(query)
        return cursor.fetchall() if cursor.description else None
