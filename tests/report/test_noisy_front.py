"""Whatever shows a noisy study's front shows its members by their means, and no lucky trial."""

import csv
import io
import json
import re

import numpy as np
import pytest

import cga_service as cga
from cga_service.cli.summary import print_summary
from cga_service.inputs.designs.starts import _from_text
from cga_service.report import export
from cga_service.report.charts.comparison import comparison_charts
from cga_service.report.charts.front import front_charts
from cga_service.report.contents.comparison import ComparedStudy
from cga_service.report.contents.explainer import Explainer
from cga_service.report.contents.history import History
from cga_service.report.pages import study_page
from tests.study.cases import TRADE, readings
from tests.study.test_noisy_front import THREE, rota  # noqa: F401

MEANS = [(1, 10), (4, 70), (9, 90)]
LUCKY = readings(0.9, 0, 99, [0])
MEMBERS = [each for k, means in enumerate(MEANS, 1) for each in readings(k / 10, *means)]


@pytest.fixture
def study(tmp_path):
    cga.Study(TRADE, noisy=True, start=LUCKY + MEMBERS, store=tmp_path / "s.cga").close()
    with cga.Study.open(tmp_path / "s.cga", read_only=True) as stored:
        yield stored


def written(write, study):
    write(study, stream := io.StringIO())
    return stream.getvalue()


def text_of(page):
    return " ".join(re.sub(r"<[^>]*>", "", page.body).split())


def test_the_summary(study, capsys):
    print_summary(TRADE, study.status(), study.front, "", None)
    text = " ".join(capsys.readouterr().out.split())
    assert "3 designs, shown by their means and standard errors." in text
    assert "4 +/- 0.026 70 +/- 0.26 compromise" in text
    assert "mass = 4 with a standard error of 0.026, stiffness = 70 with a standard error" in text


def test_an_empty_front_is_exported_with_the_same_columns(study, tmp_path):
    cga.Study(TRADE, noisy=True, start=LUCKY, store=tmp_path / "empty.cga").close()
    with cga.Study.open(tmp_path / "empty.cga", read_only=True) as empty:
        lines = written(export.write_front_csv, empty).splitlines()
    assert lines == written(export.write_front_csv, study).splitlines()[:1]


def test_the_exports(study):
    table = written(export.write_front_csv, study)
    rows = list(csv.DictReader(table.splitlines()))
    means = [(float(row["means.mass"]), float(row["means.stiffness"])) for row in rows]
    assert np.allclose(means, MEANS)
    assert [row["estimate.count"] for row in rows] == ["3"] * 3
    assert float(rows[0]["standard_errors.stiffness"]) == pytest.approx(0.07**0.5)
    lines = written(export.write_front_json_lines, study)
    assert list(map(json.loads, lines.splitlines())) == [m.to_dict() for m in study.front]
    for text in (table, lines):
        again = cga.Study(TRADE, noisy=True, start=_from_text(text, TRADE))
        assert [trial.objectives for trial in again.trials()] == [m.objectives for m in study.front]
    rows = csv.DictReader(written(export.write_designs_csv, study).splitlines())
    assert [row["front"] for row in rows] == ["false", "true", "true", "true"]


def test_the_charts_of_one_study_and_of_a_comparison(study):
    compared = ComparedStudy.read("s", study, History(TRADE), Explainer())
    assert compared.best_values == pytest.approx({"mass": 4, "stiffness": 70})
    (fronts,) = comparison_charts("0", [compared])  # single trials' hypervolume would be luck
    (chart,) = front_charts(compared.history, study.best, None)
    (members,) = (trace for trace in chart.traces if trace["name"] == "Front")
    for trace in (members, fronts.traces[0]):
        assert np.allclose(np.c_[trace["x"], trace["y"]], MEANS)
    assert members["error_y"]["array"] == pytest.approx([2 * 0.07**0.5] * 3)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [TRADE, THREE], ids=["two", "three"])
def test_a_live_page_follows_a_front_that_comes_and_goes(problem, tmp_path):
    history, store = History(problem), tmp_path / "s.cga"
    with (
        cga.Study(problem, noisy=True, start=LUCKY, store=store) as live,
        cga.Study.open(store, read_only=True) as reader,
    ):
        assert "None confirmed feasible" in text_of(study_page(reader, history))
        live.add(MEMBERS)
        text = text_of(study_page(reader, history))
        assert "3 designs on the front" in text
        assert "means of 3 trials: mass = 4, stiffness = 70" in text
        assert "with a standard error of 0.026 in mass and 0.26 in stiffness" in text
        assert "9 ± 0.026" in text
        assert "Hypervolume" not in text
        live.add([readings(k / 10, 1, 1, [0], g=0)[0] for k in (1, 2, 3)])
        text = text_of(study_page(reader, history))
        assert "None confirmed feasible" in text
        assert "Designs on the front" not in text


@pytest.mark.slow
def test_lucky_trials_are_no_growth_of_the_front_to_the_verdict():
    study, rng = cga.Study(TRADE, noisy=True), np.random.default_rng(1)
    reasons = {}
    while study.evaluations < 400:
        for trial in study.ask(20):
            x, (a, b) = trial.design["x"], rng.normal(0, 0.01, 2)
            study.tell(trial.id, {"mass": x + a, "stiffness": x**0.5 + b, "g": 1})
        if study.evaluations in (60, 400):
            reasons[study.evaluations] = study.explain().reason
    assert reasons[60].startswith("A new design advanced the front")
    assert reasons[400].startswith("The front has hardly grown")
