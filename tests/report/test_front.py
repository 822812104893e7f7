"""The page of a study with several objectives."""

import moocore
import numpy as np
import pytest

import cga_service as cga
from cga_service.report import dashboard
from cga_service.report.contents.front import hypervolume_history
from cga_service.report.contents.history import History
from cga_service.report.pages import study_page
from tests.report.browser import charts, described, markers, point_at
from tests.report.studies import AWKWARD, BEAM, MARKUP, advance, awkward, beam, stored
from tests.report.test_pages import report
from tests.study.cases import NSGA2

THREE = {"cost": "minimize", "frequency": "maximize", "sag": "minimize"}


def beams(objectives, constraints=BEAM.constraints):
    return cga.Problem(BEAM.variables, objectives, constraints)


def test_the_front_and_its_hypervolume_are_read_in_parts_and_in_any_order(tmp_path):
    with cga.Study(problem := beams(THREE), algorithm=NSGA2, seed=1, store=tmp_path / "s.cga") as s:
        history, (late,) = History(problem), s.ask()
        with cga.Study.open(tmp_path / "s.cga", read_only=True) as reader:
            advance(s, beam, 15)
            history.update(reader)
            s.tell(late.id, {"cost": 0.1, "frequency": 11, "sag": 49, "stress": 1})
            advance(s, beam, 60)
            history.update(reader)
        front, trials = s.front, sorted(s.trials(), key=lambda trial: trial.ended)
    assert sorted(history.elite.ids) == sorted(trial.id for trial in front)
    corners = np.array([[*trial.objectives.values()] for trial in front]) * problem.signs
    ideal, span = corners.min(axis=0), np.ptp(corners, axis=0)

    def volume(count):
        points = [[*trial.objectives.values()] for trial in trials[:count] if trial.feasible]
        unit = (np.reshape(points, (-1, 3)) * problem.signs - ideal) / span
        return moocore.hypervolume(unit, ref=[1.1] * 3) if points else 0

    expected = {n: volume(n) for n in range(1, 77) if volume(n) > volume(n - 1) + 1e-12}
    assert dict(zip(*hypervolume_history(history), strict=True)) == pytest.approx(expected)
    assert 16 in expected


def test_three_objectives_have_lines_and_pairs(browser, tmp_path):
    store = stored(tmp_path / "s.cga", beams(THREE), beam, 80, algorithm=NSGA2, target=[1, 500, 1])
    with cga.Study.open(store, read_only=True) as study:
        front, best = study.front, study.best
    with report(browser, store) as page:
        assert charts(page)[:3] == ["front", "pairs", "convergence"]
        assert page.locator("#front .xtick").all_text_contents() == list(THREE)
        assert page.locator("#designs .xtick").all_text_contents()[-3:] == list(THREE)
        assert page.locator("#front .scatterlayer .js-line").count() == len(front) + 1
        assert page.evaluate("document.getElementById('front').data[0].y[0]") == 1  # the cheapest
        least = front[0].outputs["cost"]
        on_that_marker = [described(t) for t in front if t.outputs["cost"] < 1.001 * least]
        assert point_at(page, markers(page, "front", "Front").first) in on_that_marker
        assert page.locator("#front .pointed").count() == 1
        legend = page.locator("#pairs .legendtext").all_text_contents()
        assert legend == ["Infeasible", "Dominated", "Front", "Compromise", "Target"]
        assert point_at(page, markers(page, "pairs", "Compromise"))[0] == f"Trial {best.id}"
        assert page.locator("#front .pointed").count() == 0


def test_a_long_design_is_cut_to_fit_and_users_text_stays_text(browser, tmp_path):
    variables = AWKWARD.variables | {f"x{i}": cga.Real(0, 1) for i in range(30)}
    problem = cga.Problem(variables, AWKWARD.objectives | {"x0": "minimize", "x1": "minimize"})
    store = stored(tmp_path / "s.cga", problem, lambda d: d | awkward(d), 20, algorithm=NSGA2)
    with report(browser, store, width=420) as page:
        lines = point_at(page, markers(page, "pairs", "Compromise"))
        assert (lines[1].split()[0], lines[4][:15]) == ("<u>cost</u>", MARKUP[:15])
        assert lines[-1] == "and 15 more variables"
        assert page.locator("main img, main u, .chart a[href]").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 420


@pytest.mark.parametrize("count", [2, 3, 10])
def test_a_live_page_from_no_result_to_a_front(count, tmp_path, monkeypatch):
    monkeypatch.setattr(dashboard, "_REST_FACTOR", 0)
    names = [f"f{i}" for i in range(count)]
    problem = beams(dict.fromkeys(names, "maximize"), {"g": cga.AtMost(0)})
    steps = [
        ({"g": 1}, "No feasible design"),
        ({"g": 0} | dict.fromkeys(names, 1), "1 design on the front"),
        ({"g": 0} | dict.fromkeys(names, 1) | {"f0": 1e308, "f1": -1e308}, "2 designs on the"),
        ({"g": 0} | dict.fromkeys(names, 1e308), "1 design on the front"),
    ]
    pages = dashboard.PageCache(tmp_path)
    with cga.Study(problem, algorithm=NSGA2, store=tmp_path / "s.cga") as study:
        assert "No results yet" in pages.page("/s.cga").body
        for outputs, words in steps:
            study.tell(study.ask()[0].id, outputs)
            assert words in pages.page("/s.cga").body
            assert words in pages.page("/").body


def test_a_large_front_is_thinned_and_keeps_its_ends(tmp_path):
    problem = cga.Problem({"x": cga.Real(0, 1)}, {"a": "minimize", "b": "maximize"})
    algorithm = {"preset": "nsga2", "population": 1000}
    with cga.Study(problem, algorithm=algorithm, seed=1, store=tmp_path / "s.cga") as study:
        ids, designs = study.ask_arrays(1000)
        study.tell_arrays(ids, {"a": designs["x"], "b": designs["x"]})
        front = study.front
    with cga.Study.open(tmp_path / "s.cga", read_only=True) as study:
        body = study_page(study).body
    assert "These are 600 of its 1,000 members" in body
    assert all(f"<td>{trial.id}</td>" in body for trial in (front[0], front[-1]))
