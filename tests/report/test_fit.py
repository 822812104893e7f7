"""A fit's page: its parameters, its best curve over the measured one, and its residuals."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import cga_service as cga
from cga_service.report.charts.fit import fit_charts
from tests.explaining.fits import MEASURED, TRUTH, VARIABLES, T, around, decay, fitting, given
from tests.report.browser import charts
from tests.report.studies import MARKUP
from tests.report.test_pages import report


def drawn(problem, outputs):
    best = given(cga.Study(problem, budget=1), [TRUTH], lambda _: outputs).best
    return {chart.key: chart for chart in fit_charts(problem, best)}


@pytest.mark.parametrize(
    "formula",
    [
        "sum((y - measured)**2)",
        "sqrt(mean(weight * ((measured - y) / 0.03)**2))",
        "sum((y / measured - 1)**2)",
        "sum(log(y / measured)**2)",
        " + ".join(f"(y[{row}] - {value})**2" for row, value in enumerate(MEASURED)),
    ],
    ids=lambda text: text[:30],
)
def test_the_two_curves_are_found_in_the_formula(formula):
    measured, simulated = drawn(fitting(formula), {"y": decay(TRUTH)})["curve-1"].traces
    assert measured["y"] == pytest.approx(MEASURED)
    assert simulated["y"] == pytest.approx(decay(TRUTH))
    assert measured["x"] == pytest.approx(np.arange(30) + 1 if "[" in formula else T)


def test_residuals_that_the_simulator_formed_are_drawn_alone():
    found = drawn(fitting("sum(4 * r**2) + 1"), {"r": [1.0, -2.0, 3.0]})
    assert {key: chart.traces[0]["y"].tolist() for key, chart in found.items()} == {
        "residuals-1": [2, -4, 6]
    }


def test_a_long_curve_with_an_outlier_and_awkward_names(browser, tmp_path):
    times, steps = np.linspace(0, 10, 10_000), np.linspace(0, 10, 500)
    measured = np.random.default_rng(1).normal(decay(TRUTH, times), 0.03)
    measured[4321] += 1
    x, y = f"<i>t{MARKUP}", MARKUP
    problem = fitting(
        f"sum((interp(`{x}`, steps, y) - `{y}`)**2)",
        VARIABLES | {f"<u>{MARKUP}": cga.Real(0, 1)},
        data={y: measured, x: times},
    )
    with cga.Study(problem, store=tmp_path / "fit.cga", budget=90, seed=1) as study:

        def outputs(design):
            return {"steps": steps, "y": decay(design, steps)}

        def residuals(values):
            return (
                np.interp(times, steps, decay(dict(zip(TRUTH, values, strict=True)), steps))
                - measured
            )

        best = dict(zip(TRUTH, least_squares(residuals, [*TRUTH.values()]).x, strict=True))
        given(study, around(best | {f"<u>{MARKUP}": 0.5}, [1e-3]), outputs)
    with report(browser, tmp_path / "fit.cga") as page:
        assert charts(page)[:2] == ["curve-1", "residuals-1"]
        (points,) = page.evaluate("document.getElementById('residuals-1').data")
        assert len(points["y"]) <= 2000
        assert points["x"][np.argmin(points["y"])] == pytest.approx(times[4321])
        assert page.text_content("#curve-1 .xtitle").startswith("<i>t</script><img")
        rows = [row.split("\t") for row in page.locator("#fit tr:has(td)").all_inner_texts()]
        assert [float(row[1]) for row in rows[:3]] == pytest.approx([*best.values()], rel=1e-3)
        assert rows[3][::3] == [f"<u>{MARKUP}", "no effect"]
        assert page.locator("img, #fit u").count() == 0
