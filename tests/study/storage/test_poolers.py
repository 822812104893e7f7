"""A real PgBouncer in front of the database: session mode works, and the others are refused."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

import cga_service as cga
from cga_service.study.storage.backends import locate
from cga_service.study.storage.locations import Patience
from tests.postgres import PGBOUNCER, pgbouncer, sql
from tests.rpc.proxy import Proxy
from tests.rpc.server_fixture import eventually
from tests.study.cases import PLANE, plane
from tests.study.storage.test_postgres import SEEDED

psycopg = pytest.importorskip("psycopg")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not PGBOUNCER, reason="PgBouncer is not installed"),
]

LEFT_BEHIND = """
SELECT name FROM pg_settings WHERE source = 'session' AND name != 'application_name'
UNION SELECT locktype FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()
"""


def test_session_mode_has_one_writer_and_waits_for_a_slow_statement(postgres):
    with pgbouncer(postgres, pool_mode="session") as url:
        assert cga.optimize(PLANE, plane, store=url, budget=3, **SEEDED).evaluations == 3
        with closing(locate(url).with_patience(Patience(0)).open_writer()) as store:
            before = store._session.rows("SELECT pg_backend_pid()")
            assert store._session.rows("SELECT pg_sleep(2.4); SELECT pg_backend_pid()") == before
            with pytest.raises(cga.StoreError, match="in use by another writer"):
                cga.Study.open(url)
        assert sql(url, LEFT_BEHIND) == []


def test_a_session_pool_of_one_is_enough(postgres, monkeypatch):
    monkeypatch.setattr("cga_service.study.storage.postgres.connection.SUSPICIOUS_SECONDS", 0.3)
    with pgbouncer(postgres, pool_mode="session", default_pool_size=1) as url:
        locate(url, "a").open_writer(lambda: {"first": 1}).close()
        assert sql(url, "SELECT body FROM cga_documents") == [("1",)]


def test_a_process_that_went_on_to_another_client_is_neither_awaited_nor_ended(postgres):
    with ExitStack() as stack:
        url = stack.enter_context(pgbouncer(postgres, pool_mode="session"))
        address = url.split("@")[1].split("/")[0]
        proxy = stack.enter_context(Proxy(address))
        store = locate(url.replace(address, proxy.address), "a").open_writer(dict)
        stack.callback(store.close)
        with store._session._lock:  # no ping comes between
            ((pid,),) = store._session.rows("SELECT pg_backend_pid()")
            proxy.forget()
            eventually(lambda: not sql(postgres.url, f"SELECT 1 FROM pg_locks WHERE pid = {pid}"))
            for _ in range(20):
                other = stack.enter_context(psycopg.connect(url, autocommit=True))
                if other.execute("SELECT pg_backend_pid()").fetchone() == (pid,):
                    break
        store.put_document("first", 1)
        stack.enter_context(ThreadPoolExecutor(1)).submit(store.commit).result(60)
        found = other.execute("SELECT pg_backend_pid(), body FROM cga_documents").fetchall()
        assert found == [(pid, "1")]


@pytest.mark.parametrize(("processes", "in_turn"), [(1, 0), (3, 0), (2, 1), (3, 1)])
def test_transaction_mode_is_refused_and_nothing_is_left_behind(postgres, processes, in_turn):
    def in_every_process(query):
        with ExitStack() as stack:  # each holds on to its process, by an open transaction
            clients = [stack.enter_context(psycopg.connect(url)) for _ in range(processes)]
            return [row for client in clients for row in client.execute(query)]

    settings = {"default_pool_size": processes, "server_round_robin": in_turn}
    with pgbouncer(postgres, pool_mode="transaction", **settings) as url:
        assert len(set(in_every_process("SELECT pg_backend_pid()"))) == processes
        for use in (
            lambda: cga.Study(PLANE, store=url),
            lambda: cga.Study.open(url, read_only=True),
        ):
            with pytest.raises(cga.StoreError, match="pool_mode = session"):
                use()
        assert in_every_process(LEFT_BEHIND) == []


def test_so_is_statement_mode(postgres):
    with (
        pgbouncer(postgres, pool_mode="statement") as url,
        pytest.raises(cga.StoreError, match="pool_mode = session"),
    ):
        cga.Study(PLANE, store=url)
