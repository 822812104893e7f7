"""What a database adds to the contract: its URL, its outages, its fence, and copies either way."""

import pickle
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

pytest.importorskip("psycopg")

import cga_service as cga
from cga_service.study import copies
from cga_service.study.storage.backends import locate
from cga_service.study.storage.base import NotWriterError, UnreachableError
from cga_service.study.storage.locations import Patience
from cga_service.study.storage.postgres import connection, session
from tests.postgres import PASSWORD, Postgres, sql
from tests.rpc.proxy import Proxy
from tests.rpc.server_fixture import eventually
from tests.study.cases import PLANE, STEADY, plane
from tests.study.storage.contract import add, ids_of

pytestmark = pytest.mark.slow

SEEDED = {"seed": 1, "algorithm": STEADY}
END_SESSIONS = (
    "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE application_name = 'cga'"
)


def work(study, count):
    for _ in range(count):
        (trial,) = study.ask()
        study.tell(trial.id, plane(trial.design))


def history(study):
    return [(trial.design, trial.outputs) for trial in study.trials()]


def unbroken(count):
    work(study := cga.Study(PLANE, **SEEDED), count)
    return history(study)


@pytest.fixture
def proxy(postgres):
    with Proxy(postgres.address) as between:
        yield between


@pytest.fixture
def far(database, postgres, proxy):
    """The same database, through the proxy."""
    return database.replace(postgres.address, proxy.address)


class TestUrls:
    def test_studies_are_told_apart_by_name(self, database):
        cga.optimize(PLANE, plane, store=database, budget=3, **SEEDED)
        with cga.Study.open(database) as only:
            assert (only.name, only.evaluations, only.path) == ("study", 3, None)
        cga.optimize(PLANE, plane, store=database, name="a #@ é", budget=5, **SEEDED)
        with cga.Study.open(f"{database}#a %23%40 é", read_only=True) as named:
            assert (named.name, named.evaluations) == ("a #@ é", 5)
        with cga.Study.open(
            database.replace("postgresql", "postgresql+psycopg"), name="study"
        ) as s:
            assert s.evaluations == 3
        with pytest.raises(cga.InputError, match=r"several studies \(a #@ é, study\)"):
            cga.Study.open(database)
        with pytest.raises(cga.NotFoundError, match="'study'"):
            cga.Study.open(f"{database}#stdy")

    @pytest.mark.parametrize(
        ("url", "cause"),
        [
            ("postgresql://cga:SECRET@HOST/postgres#a", "password authentication failed"),
            ("postgresql://cga@HOST/postgres?password=SECRET#a", "password authentication failed"),
            ("postgresql://cga@HOST/postgres?password=a#SECRET", "password authentication failed"),
            ("postgresql://cga@HOST/postgres#a?password=SECRET", "before the #"),
            (f"postgresql://cga:{PASSWORD}@HOST/absent#a", "does not exist"),
            ("postgresql://cga:SECRET%zz@HOST/postgres#a", "%25"),
            ("postgresql://cga:SECRET%ff@HOST/postgres#a", "%25"),
            ("postgresql://cga:1@SECRET@HOST/postgres", "%40"),
            ("postgresql://cga:1#SECRET@HOST/postgres", "%23"),
            ("postgresql://cga:1/SECRET@HOST/postgres", "%2F"),
            ("postgresql://cga:SECRET/postgres", "has the form"),
            ("postgresql://cga@HOST/postgres?password=a&SECRET", "has the form"),
            ("postgresql:/cga:SECRET@HOST/postgres", "has the form"),
            ("mysql://cga:SECRET@HOST/postgres", "has the form"),
        ],
    )
    def test_a_refusal_names_its_cause_and_no_password(self, postgres, url, cause):
        with pytest.raises(cga.Error, match=cause) as refusal:
            cga.Study(PLANE, store=url.replace("HOST", postgres.address))
        shown = "".join(traceback.format_exception(refusal.value))
        assert "SECRET" not in shown
        assert PASSWORD not in shown

    def test_a_url_in_a_path_is_refused(self, database):
        with pytest.raises(cga.InputError, match="not as a Path"):
            cga.Study(PLANE, store=Path(database))

    @pytest.mark.parametrize(
        "form",
        [
            "cga:{}@HOST/postgres",
            "cga@HOST/postgres?password={}",
            "cga@HOST/postgres?pwd={}",
            "cga@HOST/postgres?password={}&sslmode=disable",
            "cga@HOST/postgres?sslmode=disable;password={}",
            "cga@HOST/postgres&password={}",
            "cga@HOST/postgres#beam?password={}",
        ],
    )
    @settings(max_examples=40)
    @given(st.lists(st.text("1:@/?#%&=;, ", max_size=2), max_size=3), st.sampled_from(["", "#b"]))
    @example(["#"], "")
    @example(["&", "="], "")
    @example(["&", "=", "#"], "")
    def test_no_part_of_a_typed_password_is_shown(self, postgres, form, odd, study):
        password, shown = "SECRET".join(["", *odd, ""]), []
        url = f"postgresql://{form.format(password)}{study}".replace("HOST", postgres.address)
        with pytest.raises(cga.Error) as refusal:
            location = locate(url, "a")
            shown += [str(location), location.study_name]
            location.exists()
        assert "SECRET" not in "".join([*shown, *traceback.format_exception_only(refusal.value)])

    def test_a_name_may_follow_a_password(self, database):
        url = f"{database.replace(f':{PASSWORD}', '')}&password={PASSWORD}&sslmode=disable#beam"
        with cga.Study(PLANE, store=url) as study:
            assert study.name == "beam"
        assert str(locate(url)) == url.replace(f"&password={PASSWORD}", "")

    def test_a_newer_format_is_refused(self, database):
        cga.Study(PLANE, store=database).close()
        sql(database, "UPDATE cga_format SET version = 99")
        with pytest.raises(cga.InputError, match="newer release"):
            cga.Study(PLANE, store=database)


class TestLogins:
    @pytest.mark.parametrize("variable", ["PGPASSWORD", "PGPASSFILE"])
    def test_a_login_travels_to_another_process(self, database, tmp_path, monkeypatch, variable):
        (file := tmp_path / "pgpass").write_text(f"*:*:*:*:{PASSWORD}")
        file.chmod(0o600)
        with monkeypatch.context() as here:
            here.setenv("PGUSER", "cga")
            here.setenv(variable, PASSWORD if variable == "PGPASSWORD" else str(file))
            location = locate(database.replace(f"cga:{PASSWORD}@", ""), "a").portable()
        assert not pickle.loads(pickle.dumps(location)).exists()
        assert PASSWORD not in f"{location} {vars(location)}"

    def test_rights_on_the_tables_are_enough(self, database):
        cga.Study(PLANE, store=database, name="first").close()
        ((role,),) = sql(database, "SELECT current_schema()::text")
        sql(
            database,
            f"CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}';"
            f"GRANT USAGE ON SCHEMA {role} TO {role};"
            f"GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA {role} TO {role}",
        )
        theirs = database.replace("//cga:", f"//{role}:")
        assert cga.optimize(PLANE, plane, store=theirs, budget=2, **SEEDED).evaluations == 2

    def test_no_query_is_compiled(self, database):
        eager = f"{database}%20-cjit%3Don%20-cjit_above_cost%3D0"
        plan = "EXPLAIN (FORMAT JSON) SELECT max(version) FROM cga_format"
        with closing(locate(eager, "a").open_writer(dict)) as store:
            assert "JIT" in sql(eager, plan)[0][0][0]
            assert "JIT" not in store._session.rows(plan)[0][0][0]

    def test_a_default_of_strict_isolation_fails_no_commit(self, database):
        strict = f"{database}%20-cdefault_transaction_isolation%3Dserializable"
        with ExitStack() as stack:
            stores = [
                stack.enter_context(closing(locate(strict, n).open_writer(dict))) for n in "ab"
            ]
            for store in stores * 2:
                store.append_journal([["stop_waiting"]])
                store.journal()
            for store in stores:
                store.commit()
        assert sql(database, "SELECT count(*) FROM cga_journal") == [(4,)]


def test_an_ask_and_a_tell_take_three_round_trips_and_prepare_nothing_again(database, monkeypatch):
    sent, rows = [], connection.Connection.rows
    with cga.Study(PLANE, store=database, **SEEDED) as study:
        work(study, 2)
        monkeypatch.setattr(
            connection.Connection,
            "rows",
            lambda self, query, *more: sent.append(query) or rows(self, query, *more),
        )
        work(study, 5)
        trips = [query for query in sent if query != "SELECT"]  # which keeps the session alive
    assert len(trips) == 3 * 5  # the look for repeats, and two commits
    assert sum("EXECUTE" in query for query in trips) == 2 * 5
    assert not [query for query in trips if "INSERT" in query or "UPDATE" in query]


class TestOutages:
    def test_a_crash_of_the_database_is_waited_for_and_costs_no_lease(self):
        with Postgres() as own, cga.Study(PLANE, store=own.url, **SEEDED) as study:
            work(study, 5)
            reader = cga.Study.open(own.url, read_only=True)
            (held,) = study.ask(lease=1.0)
            own.stop(crash=True)
            (restart := threading.Timer(1.2, own.start)).start()
            study.status()
            restart.join()
            assert (study.status().expired, len(study.status().running)) == (0, 1)
            study.tell(held.id, plane(held.design))
            work(study, 5)
            with reader:
                assert history(reader) == unbroken(11)

    def test_an_open_transaction_outlasts_its_connection(self, database):
        with closing(locate(database, "a").open_writer(dict)) as store:
            add(store, 2)
            assert ids_of(store.open_trials()) == [1, 2]
            sql(database, END_SESSIONS)
            add(store, 1, first=3)
            store.commit()
        assert sql(database, "SELECT id FROM cga_trials ORDER BY id") == [(1,), (2,), (3,)]

    @pytest.mark.parametrize(("lose", "made"), [(Proxy.hold_answers, 1), (Proxy.stall, 0)])
    def test_a_commit_without_an_answer_is_made_once(self, database, far, proxy, lose, made):
        with closing(locate(far, "a").open_writer(dict)) as store, ThreadPoolExecutor(1) as thread:
            store.append_journal([["stop_waiting"]])
            store.find_designs([])  # no ping follows at once, so the commit meets the fault
            lose(proxy)
            committing = thread.submit(store.commit)
            time.sleep(0.1)
            eventually(lambda: sql(database, "SELECT count(*) FROM cga_journal") == [(made,)])
            proxy.cut()
            proxy.heal()
            committing.result(60)
            assert store.journal() == [["stop_waiting"]]

    def test_patience_ends_and_the_study_carries_on_later(self, far, proxy):
        location = locate(far, "a").with_patience(Patience(0.3))
        with cga.Study(PLANE, store=location, **SEEDED) as study:
            work(study, 3)
            proxy.cut()
            with pytest.raises(UnreachableError, match="cannot reach the database") as failure:
                study.ask()
            assert PASSWORD not in str(failure.value)
            proxy.heal()
            time.sleep(2 * session._RETRY_SECONDS)
            work(study, 3)
            assert history(study) == unbroken(6)

    def test_a_slow_answer_is_not_taken_for_an_outage(self, database, monkeypatch):
        monkeypatch.setattr(connection, "SUSPICIOUS_SECONDS", 0.3)
        with closing(locate(database, "a").open_writer(dict)) as store:
            before = store._session.rows("SELECT pg_backend_pid()")
            assert store._session.rows("SELECT pg_sleep(0.9); SELECT pg_backend_pid()") == before


class TestFence:
    def test_a_writer_that_was_cut_off_and_replaced_writes_no_more(self, database, far, proxy):
        old = cga.Study(PLANE, store=far, **SEEDED)
        (trial,) = old.ask(lease=60)
        proxy.cut()
        with cga.Study.open(database, keep_leases=True) as new:
            new.tell(trial.id, {"f": 1.0, "g": 2.0})
        proxy.heal()  # and no one has the study now
        for call in (lambda: old.tell(trial.id, {"f": 9.0, "g": 9.0}), old.ask, old.close):
            with pytest.raises(NotWriterError, match="took it over"):
                call()
        with cga.Study.open(database) as stored:
            assert [t.objective for t in stored.trials()] == [1.0]

    @pytest.mark.parametrize(
        ("change", "cause"),
        [
            ("UPDATE cga_studies SET owner = 'other'", "taken it over"),
            ("DELETE FROM cga_studies", "was deleted"),
            (f"UPDATE cga_studies SET commits = 0; {END_SESSIONS}", "lost commits"),
        ],
    )
    def test_the_database_refuses_the_commit(self, database, change, cause):
        with closing(locate(database, "a").open_writer(dict)) as store:
            store.put_document("first", 1)
            store.commit()
            for statement in change.split("; "):
                sql(database, statement)
            add(store, 1)
            with pytest.raises(NotWriterError, match=cause):
                store.commit()
        assert sql(database, "SELECT * FROM cga_trials") == []


class TestCopies:
    def test_a_study_goes_there_and_back_and_carries_on_exactly(self, database, tmp_path):
        places = [tmp_path / "a.cga", f"{database}#b", f"{database}#c", tmp_path / "d.cga", None]
        for place, following in pairwise(places):
            with cga.Study(PLANE, store=place, **SEEDED) as study:
                work(study, 8)
                if following:
                    copies.backup(place, following)  # beside the writer, with its journal
                found = history(study)
        assert found == unbroken(32)

    def test_texts_and_attempts_are_copied(self, database, tmp_path):
        with cga.Study(PLANE, store=database, retries=1, **SEEDED) as study:
            for _ in range(2):
                study.fail(study.ask(worker="é\0")[0].id, "no\0mesh\t\\N")
            study.tell(study.ask()[0].id, {"f": 1, "g": 2, "note": "é"})
            study.ask()
            trials = study.trials()
        copies.backup(database, tmp_path / "a.cga")
        copies.backup(tmp_path / "a.cga", database)
        with cga.Study.open(database, name="a", read_only=True) as copy:
            assert copy.trials()[1:] == trials[1:]
            assert copy.trials()[0].attempts == trials[0].attempts != []

    def test_only_an_idle_earlier_copy_is_replaced(self, database, tmp_path):
        file = tmp_path / "a.cga"
        for budget in (2, 4):
            cga.optimize(PLANE, plane, store=file, budget=budget, **SEEDED)
            copies.backup(file, database)
        with cga.Study(PLANE, store=database, name="a", budget=5) as study:
            work(study, 1)
            with pytest.raises(cga.StoreError, match="another writer"):
                copies.backup(file, database)
        with pytest.raises(cga.ConflictError, match="not an earlier copy"):
            copies.backup(file, database)
        with pytest.raises(cga.InputError, match="the store itself"):
            copies.backup(database, database)
        assert sql(database, "SELECT count(*) FROM cga_trials") == [(5,)]

    def test_a_changed_number_is_noticed_and_the_rest_rescued(self, database, tmp_path):
        cga.optimize(PLANE, plane, store=database, budget=5, **SEEDED)
        sql(database, "UPDATE cga_trials SET outputs = design WHERE id = 2")
        with pytest.raises(cga.InputError, match="trial 2 does not match"):
            copies.backup(database, tmp_path / "copy.cga")
        assert copies.rescue(database, f"{database}#saved").lost == [2]
        with cga.Study.open(database, name="saved") as saved:
            assert saved.evaluations == 4
