"""Idle variables beside rules and choices, and kinks among many variables."""

import math

import numpy as np
import pytest

import cga_service as cga
from cga_service.search.auto.models.pieces.modeller import PiecewiseModeller
from tests.search.auto.support import UNIT
from tests.study.cases import drive

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]
LEAST = {"f": "minimize"}
TRIM = {f"trim{i}": UNIT for i in range(20)}


def solve(problem, simulate, budget, batch=1):
    return drive(
        cga.Study(problem, budget=budget, seed=1), lambda design: {"f": simulate(**design)}, batch
    )


def values_of(study, name, after):
    return len({trial.design[name] for trial in study.trials()[after:]})


@pytest.mark.parametrize("batch", [1, 4])
def test_idle_variables_are_screened_out_beside_a_rule_that_binds(batch):
    def simulate(a, b, c, **_):
        return math.cosh(a - 0.9) + math.cosh(b - 0.7) + (c - a) ** 2

    problem = cga.Problem({"a": UNIT, **TRIM, "b": UNIT, "c": UNIT}, LEAST, rules=["a + b <= 1"])
    study = solve(problem, simulate, 100, batch)
    assert study.best.objective == pytest.approx(2 * math.cosh(0.3), abs=1e-6)
    assert values_of(study, "trim7", after=40) <= 6
    assert max(trial.design["a"] + trial.design["b"] for trial in study.trials()) <= 1 + 1e-9


def test_idle_variables_are_screened_out_beside_a_choice():
    def simulate(alloy, a, b, **_):
        price, size = {"steel": (2, 0.2), "brass": (1, 0.7), "zinc": (3, 0.5)}[alloy]
        return price + math.cosh(a - size) + (b - a) ** 2

    variables = {"alloy": cga.Choice(["steel", "brass", "zinc"]), "a": UNIT, "b": UNIT, **TRIM}
    study = solve(cga.Problem(variables, LEAST), simulate, 130)
    assert study.best.objective == pytest.approx(2, abs=1e-5)
    assert values_of(study, "trim7", after=40) <= 9


@pytest.mark.parametrize("batch", [1, 4])
@pytest.mark.parametrize("options", [["plain", "ribbed"], ["plain", "ribbed", "dimpled"]], ids=len)
def test_a_variable_that_matters_under_another_option_is_searched_again(options, batch):
    """The option that it matters under is the worse one, unless that variable suits it."""
    variables = {"skin": cga.Choice(options), "a": UNIT, "b": UNIT, **dict.fromkeys("pqrstu", UNIT)}
    problem = cga.Problem(variables, LEAST)

    def is_solved(seed):
        first = cga.Study(problem, seed=seed).ask(1)[0].design
        other, pitch = next(o for o in options if o != first["skin"]), (first["p"] + 0.5) % 1

        def simulate(design):
            own = 0.5 + 4 * (design["p"] - pitch) ** 2 if design["skin"] == other else 1
            return {"f": (design["a"] - 0.4) ** 2 + (design["b"] - design["a"]) ** 2 + own}

        study = cga.Study(problem, budget=250, seed=seed, target=0.501)
        return drive(study, simulate, batch).best.objective <= 0.501

    # About one run in three first polishes the other options for longer than that.
    assert sum(map(is_solved, (1, 2, 3))) >= 2


def test_a_kink_among_many_variables_reaches_the_piecewise_model(monkeypatch):
    n, steps, step = 64, [], PiecewiseModeller.step
    monkeypatch.setattr(PiecewiseModeller, "step", lambda *call: steps.append(1) or step(*call))
    centre = np.linspace(0.3, 0.7, n)

    def simulate(**design):
        s = np.array(list(design.values())) - centre
        return 1 + s @ s + abs(s[::2].sum()) + abs(s[1::2].sum())

    study = cga.Study(cga.Problem({f"x{i}": UNIT for i in range(n)}, LEAST), budget=2500, seed=1)
    while not (study.finished or steps):
        drive(study, lambda design: {"f": simulate(**design)}, until=study.evaluations + 1)
    assert steps
    gap = study.best.objective - 1
    drive(study, lambda design: {"f": simulate(**design)}, until=study.evaluations + 15 * n)
    assert study.best.objective - 1 < gap / 10


@pytest.mark.parametrize("values", [[0.3], [0.9, 0.1, 0.7, 0.3]], ids=len)
def test_idle_variables_are_screened_out_after_starting_designs(values):
    def simulate(design):
        return {"f": math.cosh(design["a"] - 0.4) + 9 * (design["b"] - design["a"] ** 2) ** 2}

    problem = cga.Problem({"a": UNIT, "b": UNIT, **TRIM}, LEAST)
    start = [dict.fromkeys(problem.variables, value) for value in values]
    study = drive(cga.Study(problem, budget=70, seed=1, start=start), simulate)
    assert study.best.objective == pytest.approx(1, abs=1e-6)
    assert values_of(study, "trim7", after=30) <= 6
