"""A simulator that prints a huge round value in place of failing."""

import math
import random

import pytest

import cga_service as cga
from tests.study.cases import drive

pytestmark = pytest.mark.filterwarnings("error")

BOX = {"x": cga.Real(0, 1), "y": cga.Real(0, 1)}
ONE = cga.Problem(BOX, {"f": "maximize"}, {"g": cga.AtLeast(0.9)})
TWO = cga.Problem(BOX, {"f": "maximize", "h": "minimize"}, {"g": cga.AtLeast(0.9)})


def run(problem, sentinel, spoilt=("f", "g"), share=0.2, budget=30, **options):
    def simulate(design):
        x, y = design.values()
        outputs = {"f": -x * x - y * y, "g": x + y, "h": -x}
        broken = (1e4 * x + 3e3 * y) % 1 < share
        return outputs | dict.fromkeys(spoilt if broken else (), sentinel)

    return drive(cga.Study(problem, budget=budget, seed=1, **options), simulate)


def designs(study):
    return [trial.design for trial in study.trials()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "sentinel", "options"),
    [(ONE, -1e10, {}), (ONE, -1.797e308, {}), (TWO, -1e30, {}), (ONE, -1e30, {"noisy": True})],
)
def test_the_search_goes_as_if_those_designs_had_failed(problem, sentinel, options):
    study, failing = (run(problem, value, **options) for value in (sentinel, math.nan))
    assert sentinel in [trial.outputs["g"] for trial in study.trials()]
    assert designs(study) == designs(failing)


@pytest.mark.parametrize("sentinel", [-99999, -5e6])
def test_one_in_the_objective_alone_spoils_neither_the_search_nor_the_prices(sentinel):
    study = run(ONE, sentinel, spoilt=["f"], budget=60)
    assert sentinel in [trial.objective for trial in study.trials()]
    assert study.best.objective == pytest.approx(-0.405, abs=1e-4)
    assert study.explain().prices == {"g": pytest.approx(-0.9, rel=0.05)}


@pytest.mark.slow
@pytest.mark.parametrize("by_chance", [True, False])
def test_a_noisy_study_says_so_if_one_has_spoilt_a_mean(by_chance):
    chance = random.Random(1)

    def simulate(design):
        x, y = design.values()
        if chance.random() < 0.1 if by_chance else x > 0.8:
            return {"f": -1e30, "g": -1e30}
        return {"f": chance.gauss(-x * x - y * y, 0.01), "g": chance.gauss(x + y, 0.01)}

    study = drive(cga.Study(ONE, budget=100, seed=1, noisy=True), simulate)
    assert -1e30 in [trial.objective for trial in study.trials()]
    found = study.explain()
    assert ("huge round value" in found.reason) == by_chance
    assert not by_chance or (found.verdict, found.prices) == ("stalled", {"g": None})


def test_a_huge_value_on_the_good_side_is_a_result():
    problem = cga.Problem(BOX, {"f": "minimize"}, {"life": cga.AtLeast(1e6)})
    study = cga.Study(problem, budget=40, seed=1)
    drive(study, lambda d: {"f": (d["x"] - 0.3) ** 2 + (d["y"] - 0.6) ** 2, "life": 1e9})
    assert study.best.objective < 1e-8


@pytest.mark.parametrize("spoilt", [["f"], ["f", "g"]])
@pytest.mark.parametrize("problem", [ONE, TWO])
def test_a_study_of_nothing_else_can_be_explained(problem, spoilt):
    found = run(problem, -1e30, spoilt, share=1).explain()
    assert found.verdict != "converged"
    assert not any(found.prices.values())
