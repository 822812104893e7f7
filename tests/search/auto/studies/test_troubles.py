"""Kinks, jumps, crashes, choices and idle variables, through a real study."""

import math
from dataclasses import replace

import numpy as np
import pytest

import cga_service as cga
from benchmarks.auto import suites
from benchmarks.auto.runs import run_auto
from tests.search.auto.studies.test_hard_inputs import LEAST, SQUARE, solve

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def cases():
    return suites.troubled_tuning()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "budget"),
    [
        *[("g07/worst-only", 900), ("g07/rough", 400), ("welded-beam/crashing", 300)],
        *[("truss-10/choices", 400), ("g09/idle-variables", 200), ("spring/ripples", 800)],
    ],
)
def test_each_trouble_is_overcome(cases, name, budget):
    assert run_auto(replace(cases[name], budget=budget), seed=1).solved


@pytest.mark.parametrize("seed", range(4))
def test_a_kink_in_the_objective_is_pinned_down(seed):
    problem = cga.Problem({"x": cga.Real(0, 1000)}, LEAST)
    assert solve(problem, lambda x: {"f": abs(x - 123.4)}, 100, seed=seed).best.objective < 1e-5


@pytest.mark.slow
def test_the_least_of_several_safety_factors():
    problem = cga.Problem({name: cga.Real(1, 5) for name in "abc"}, LEAST, {"s": cga.AtLeast(4)})

    def simulate(a, b, c):
        return {"f": a + b + c, "s": min(a * a, 2 * b, c + 1)}

    # About one run in six lingers on a kink, and the processor's rounding decides which one does.
    found = [solve(problem, simulate, 300, seed=seed).best.objective for seed in range(1, 8)]
    assert np.median(found) == pytest.approx(7, rel=1e-4)


def test_an_optimum_just_before_a_price_break():
    def simulate(x, y):
        return {"f": (y - x) ** 2 - x + 2 * (x >= 0.6)}

    assert solve(cga.Problem(SQUARE, LEAST), simulate, 200).best.objective < -0.6 + 1e-5


def test_a_logarithm_that_fails_on_a_bound():
    problem = cga.Problem({name: cga.Real(0, 5) for name in "abcd"}, LEAST)

    prices = np.array([0, 1, 3, 5])

    def simulate(**design):
        x = np.array(list(design.values()))
        return {"f": float(x @ (np.log(x) + prices)) if x.all() else math.nan}

    best = -np.exp(-1 - prices).sum()
    assert solve(problem, simulate, 200).best.objective == pytest.approx(best, abs=1e-3)


TEN = cga.Problem({f"x{i}": cga.Real(0, 1) for i in range(10)}, LEAST)


def test_idle_variables_are_left_alone():
    study = solve(TEN, lambda x0, x1, **_: {"f": math.cosh(x0 - 0.3) + (x1 - x0) ** 4}, 60)
    assert len({trial.design["x9"] for trial in study.trials()[12:]}) <= 5


@pytest.mark.slow
@pytest.mark.parametrize("in_flight", [1, 6])
def test_a_variable_that_wakes_up_later_is_searched(in_flight, tmp_path):
    def simulate(x0, x1, x9, **_):
        return {"f": x0 + (x1 - 0.5) ** 2 + max(0.05 - x0, 0) * 10 * (x9 - 0.25) ** 2}

    unbroken = solve(TEN, simulate, 150, in_flight)
    assert unbroken.best.objective < 1e-4
    for budget in (24, 48, 150):
        resumed = solve(TEN, simulate, budget, in_flight, store=tmp_path / "s.cga")
    assert [t.design for t in resumed.trials()] == [t.design for t in unbroken.trials()]


def test_a_variable_that_matters_under_one_option_only():
    problem = cga.Problem({"kind": cga.Choice(["bare", "ribs", "fins"]), **SQUARE}, LEAST)

    def simulate(kind, x, y):
        return {"f": (x - 0.4) ** 2 + {"bare": 1, "ribs": 1.2, "fins": 0.5 + 9 * y * y}[kind]}

    assert solve(problem, simulate, 100).best.objective == pytest.approx(0.5, abs=1e-3)
