import re
import signal
import threading
from contextlib import closing
from http.client import HTTPConnection

import psutil
import pytest

import cga_service as cga
from cga_service.report import dashboard
from cga_service.report.contents.history import History
from tests.report.browser import charts, visit
from tests.report.studies import BEAM, CGA, GA, advance, beam, stored
from tests.system.children import PATIENCE, child, read_lines


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A dashboard of the test's folder that never rests between updates."""
    monkeypatch.setattr(dashboard, "_REST_FACTOR", 0)
    with dashboard.Dashboard(tmp_path, 0) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def fetch(server, address, method="GET", **headers):
    with closing(HTTPConnection(*server.server_address, timeout=PATIENCE)) as connection:
        connection.request(method, address, headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.read().decode()


def test_the_command_follows_a_running_study(browser, tmp_path):
    store = tmp_path / "a b#ü.cga"
    with child(*CGA, "dashboard", tmp_path, "--port", "0") as process:
        url = re.search(r"http://\S+", read_lines(process.stdout))[0]
        sockets = psutil.Process(process.pid).net_connections()
        assert {item.laddr.ip for item in sockets} == {"127.0.0.1"}
        study = cga.Study(BEAM, algorithm=GA, budget=60, seed=1, store=store)
        with study, visit(browser, url) as page:
            advance(study, beam, 30)
            page.click("text=a b#ü")
            page.wait_for_selector("#coefficients .main-svg")
            assert "Running" in page.inner_text("#state")
            page.click("#failures summary")
            page.evaluate("window.kept = document.getElementById('designs'); 0")
            page.get_by_label("Filter Trial").press_sequentially(">5")
            advance(study, beam, 30)
            page.wait_for_selector("#state:has-text('Budget spent')")
            page.wait_for_selector("#convergence .xtick:has-text('60')")
            assert page.evaluate("window.kept.isConnected")
            page.keyboard.type("7")  # the filter still has the focus
            page.wait_for_selector("#trials-count:has-text('1 to 3 of 3')")
            assert page.locator("#failures details[open]").count() == 1
            assert len(charts(page)) == 6
        assert [path.name for path in tmp_path.iterdir()] == [store.name]
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 130
    assert "Traceback" not in errors


def test_only_this_machines_names_and_only_reading(served):
    port = served.server_address[1]
    for host in (f"localhost:{port}", "127.0.0.1:9000", "LOCALHOST"):
        assert fetch(served, "/?body", Host=host)[0] == 200
    for host in (f"other.invalid:{port}", f"localhost.other.invalid:{port}", ""):
        assert fetch(served, "/?body", Host=host)[0] == 403
    assert fetch(served, "/", "POST")[0] == 501


def test_only_the_folders_own_stores_are_served(served, tmp_path):
    (tmp_path / "inner").mkdir()
    stored(tmp_path / "inner" / "s.cga", BEAM, beam, 0)
    stored(tmp_path / "good.cga", BEAM, beam, 3)
    (tmp_path / "torn.cga").write_text("not a store")
    assert fetch(served, "/good.cga")[0] == 200
    for address in ("/inner/s.cga", "/inner/../good.cga", "/none.cga"):
        assert fetch(served, address)[0] == 404
    listing = fetch(served, "/?body")[1]
    assert "3 of 3" in listing and "torn.cga: not a store" in listing
    assert 'href="/compared/"' in listing
    compared = fetch(served, "/compared/?body")[1]
    assert "good.cga" in compared and "torn.cga: not a store" in compared


def test_each_trial_is_read_once(served, tmp_path, monkeypatch):
    read, take = [], History._take
    monkeypatch.setattr(History, "_take", lambda h, s, b: read.extend(b.ids) or take(h, s, b))
    with cga.Study(BEAM, algorithm=GA, seed=1, store=tmp_path / "s.cga") as study:
        (late,) = study.ask(worker="slow")
        for _ in range(3):
            advance(study, beam, 5)
            assert "1 running" in fetch(served, "/s.cga?body")[1]
        study.fail(late.id, "came late")
        assert "came late" in fetch(served, "/s.cga?body")[1]
    assert read == [*range(2, 17), 1]


def test_a_store_that_is_replaced_is_read_afresh(served, tmp_path):
    for message in ("first cause", "second cause"):
        (tmp_path / "s.cga").unlink(missing_ok=True)
        with cga.Study(BEAM, algorithm=GA, seed=1, store=tmp_path / "s.cga") as study:
            study.fail(study.ask()[0].id, message)
        body = fetch(served, "/s.cga?body")[1]
    assert "second cause" in body and "first cause" not in body


def test_a_taken_port_and_a_missing_store_are_refused(served, tmp_path):
    with pytest.raises(cga.Error, match="choose another with --port"):
        dashboard.Dashboard(tmp_path, served.server_address[1])
    with pytest.raises(cga.Error, match="no such store"):
        dashboard.Dashboard(tmp_path / "none.cga", 0)


def test_a_page_forgets_failures_that_were_retried(tmp_path, monkeypatch):
    monkeypatch.setattr("cga_service.report.dashboard._REST_FACTOR", 0)
    pages = dashboard.PageCache(store := stored(tmp_path / "beam.cga", BEAM, beam, 40))
    assert "Failures by cause" in pages.page("/").body
    with cga.Study.open(store) as study:
        study.retry()
    assert "Failures by cause" not in pages.page("/").body
