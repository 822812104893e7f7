"""Stale results on a page that is open while the model changes."""

import threading

import cga_service as cga
from cga_service.report import dashboard
from tests.report.browser import visit
from tests.study.cases import BAR, bar, drive


def test_a_live_page_drops_the_old_answer_and_marks_its_trials(browser, tmp_path):
    study = drive(cga.Study(BAR, budget=12, seed=1, model="a", store=tmp_path / "s.cga"), bar(1000))
    with study, dashboard.Dashboard(tmp_path, 0) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        with visit(browser, "http://{}:{}/".format(*server.server_address)) as page:
            page.click("td a")
            page.wait_for_selector("#winner:has-text('mass = 10')")
            study.resume(model="b", budget=24)
            page.wait_for_selector("#stale:has-text('yet to test')")
            assert "mass" not in page.inner_text("#winner")
            assert "Converged" not in page.inner_text("#state")
            drive(study, bar(2000))
            page.wait_for_selector("#winner:has-text('mass = 20')")
            page.get_by_label("Filter Outcome").fill("stale")
            page.wait_for_selector("#trials-count:has-text('1 to 12 of 12')")
        server.shutdown()
