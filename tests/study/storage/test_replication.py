"""A real primary with a synchronous standby: what was acknowledged outlasts a failover."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

pytest.importorskip("psycopg")

import cga_service as cga
from cga_service.study import copies
from cga_service.study.storage.backends import locate, locate_collection
from cga_service.study.storage.base import UnreachableError
from cga_service.study.storage.locations import Patience
from tests.postgres import Postgres, sql
from tests.rpc.proxy import Proxy
from tests.rpc.server_fixture import eventually
from tests.study.cases import PLANE, plane
from tests.study.storage.test_postgres import SEEDED, history, unbroken, work

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(bool(Postgres.why_not()), reason="PostgreSQL is not installed"),
]


class Pair(ExitStack):
    """A primary, behind a proxy, whose commits wait for its standby."""

    def __enter__(self):
        with ExitStack() as stack:
            self.threads = ThreadPoolExecutor(4)
            stack.callback(self.threads.shutdown, wait=False)
            self.primary = stack.enter_context(Postgres())
            self.standby = stack.enter_context(Postgres(primary=self.primary))
            self.proxy = stack.enter_context(Proxy(self.primary.address))
            sql(self.primary.url, "ALTER SYSTEM SET synchronous_standby_names = '*'")
            sql(self.primary.url, "SELECT pg_reload_conf()")
            states = "SELECT sync_state FROM pg_stat_replication"
            eventually(lambda: sql(self.primary.url, states) == [("sync",)])
            self.push(stack.pop_all())
        return self

    def url(self, *servers):
        """A database that sends no warnings by default, as a cancelled wait gives only that."""
        hosts = ",".join(server.address for server in servers or (self.proxy, self.standby))
        url = self.primary.url.replace(self.primary.address, hosts)
        return f"{url}?options=-cclient_min_messages%3Derror"

    def waiting(self):
        """The processes whose commits wait for the standby."""
        query = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
        return {pid for (pid,) in sql(self.primary.url, query)}

    def disturb(self, fault, call):
        """Break into the wait of a call's commit. Return once it has ended, or waits anew."""
        eventually(self.waiting)
        (pid,) = self.waiting()
        if fault == "drop":
            self.proxy.cut()
            self.proxy.heal()
        else:
            sql(self.primary.url, f"SELECT pg_{fault}_backend({pid})")
        eventually(lambda: call.done() or self.waiting() - {pid})

    def fail_over(self):
        self.primary.stop(crash=True)
        self.standby.start()
        assert sql(self.standby.url, "SELECT pg_promote()") == [(True,)]


@pytest.fixture
def pair():
    with Pair() as servers:
        yield servers


@pytest.fixture(scope="module")
def lasting_pair():
    """For the tests that leave both servers running, in their roles."""
    with Pair() as servers:
        yield servers


def patient(url, name="a", patience=None):
    return locate(url, name).with_patience(patience or Patience(60))


def stored(server, name="a"):
    with cga.Study.open(server.url, name=name, read_only=True) as study:
        return history(study)


class TestFailover:
    @pytest.mark.parametrize("fault", ["drop", "cancel"])
    def test_no_acknowledged_result_is_lost(self, pair, fault):
        study = cga.Study(PLANE, store=patient(pair.url()), **SEEDED)
        work(study, 5)
        (trial,) = study.ask()
        pair.standby.stop()
        telling = pair.threads.submit(study.tell, trial.id, plane(trial.design))
        for _ in range(2):  # the second time, it is the commit that makes sure of the first
            if not telling.done():
                pair.disturb(fault, telling)
        pair.fail_over()
        telling.result(60)
        assert stored(pair.standby) == unbroken(6)
        work(study, 5)
        study.close()
        assert stored(pair.standby) == unbroken(11)

    def test_a_result_that_only_the_primary_has_is_no_duplicate_after_a_reopening(self, pair):
        def tell_again():
            with cga.Study.open(patient(pair.url()), keep_leases=True) as reopened:
                reopened.tell(trial.id, plane(trial.design))

        interrupted = threading.Event()
        location = patient(pair.url(), patience=Patience(60, interrupted.is_set))
        study = cga.Study(PLANE, store=location, **SEEDED)
        (trial,) = study.ask(lease=600)
        pair.standby.stop()
        interrupted.set()
        telling = pair.threads.submit(study.tell, trial.id, plane(trial.design))
        with pytest.raises(UnreachableError, match="synchronous standby does not answer"):
            telling.result(60)
        with pytest.raises(UnreachableError):
            study.close()
        eventually(lambda: not pair.waiting())
        assert stored(pair.primary) == unbroken(1)
        telling = pair.threads.submit(tell_again)
        for fault in ("drop", "cancel", "terminate"):
            pair.disturb(fault, telling)
            assert not telling.done()
        pair.fail_over()
        telling.result(60)
        assert stored(pair.standby) == unbroken(1)


class TestBothServers:
    def test_a_standby_that_comes_back_was_an_outage_and_costs_no_lease(self, lasting_pair, caplog):
        pair = lasting_pair
        with cga.Study(PLANE, store=patient(pair.url(), "back"), **SEEDED) as study:
            (trial,) = study.ask()
            study.ask(lease=1.5)
            pair.standby.stop()
            try:
                telling = pair.threads.submit(study.tell, trial.id, plane(trial.design))
                eventually(lambda: "synchronous standby does not answer" in caplog.text)
                pair.disturb("terminate", telling)
                assert not telling.done()
            finally:
                pair.standby.start()
            telling.result(60)
            assert (study.status().expired, study.evaluations) == (0, 1)

    def test_a_primary_that_restarts_is_waited_for(self, lasting_pair):
        pair = lasting_pair
        url = pair.url(pair.primary, pair.standby)
        with cga.Study(PLANE, store=patient(url, "restart"), **SEEDED) as study:
            work(study, 3)
            pair.primary.stop()
            assert locate(url, "restart").exists()  # a reader makes do with the standby
            (restart := threading.Timer(0.6, pair.primary.start)).start()
            try:
                starting = pair.threads.submit(cga.Study, PLANE, store=f"{url}#new")
                work(study, 3)
            finally:
                restart.join()
            starting.result(60).close()
            assert history(study) == unbroken(6)

    def test_the_primary_is_found_behind_a_standby(self, lasting_pair):
        pair = lasting_pair
        url = pair.url(pair.standby, pair.primary)
        locate_collection(url).claim()
        locate_collection(url).join("here:1", Patience(60)).close()
        with cga.Study(PLANE, store=f"{url}#second", **SEEDED) as study:
            work(study, 2)
            assert locate(url, "second").has_writer()
        copies.backup(f"{url}#second", f"{url}#copy")
        assert stored(pair.primary, "copy") == unbroken(2)

    def test_a_standby_alone_is_read_and_not_written(self, lasting_pair):
        pair = lasting_pair
        cga.optimize(PLANE, plane, store=f"{pair.url()}#alone", budget=2, **SEEDED)
        eventually(lambda: locate(pair.standby.url, "alone").exists())
        eventually(lambda: stored(pair.standby, "alone") == unbroken(2))
        with pytest.raises(cga.StoreError, match="session is read-only"):
            cga.Study.open(pair.standby.url, name="alone")
        chosen = f"{pair.url(pair.standby, pair.primary)}&target_session_attrs=any"
        with pytest.raises(cga.StoreError, match="in a read-only transaction"):
            cga.Study(PLANE, store=chosen, name="chosen")
