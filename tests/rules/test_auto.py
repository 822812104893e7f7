"""`auto` uses rules and conditions exactly, in each of its searches."""

import numpy as np
import pytest

import cga_service as cga
from benchmarks.rules import cases
from tests.rules.random_problems import faults

NAMES = [f"x{i}" for i in range(4)]
BLEND = {"variables": dict.fromkeys(NAMES, cga.Real(0, 1)), "rules": [" + ".join(NAMES) + " == 1"]}


def kinked(design):
    """Under the rule its least is 0.1, where every fraction is 0.1 below its aim."""
    return {"f": max(abs(design[name] - 0.1 * (i + 2)) for i, name in enumerate(NAMES))}


def noisy(design, random):
    """Under the rule and the limit, x3 is best at 0.3, and the others 0.2 / 3 below their aims."""
    f = sum((design[name] - 0.1 * (i + 2)) ** 2 for i, name in enumerate(NAMES))
    return {"f": f + random.normal(0, 0.002), "g": design["x3"] + random.normal(0, 0.005)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: cases.blend(200),
        lambda: cases.rising(201),
        lambda: cases.ball(202),
        lambda: cases.ball(203, relation="=="),
        lambda: cases.parts(204),
        lambda: cases.rising(205, n=26, budget=300),
        lambda: cases.blend(206, n=26, budget=500),
    ],
    ids=["blend", "rising", "ball", "sphere", "parts", "many rising", "large blend"],
)
def test_an_optimum_on_the_rules_is_reached(make):
    case = make()  # it solves for its optimum, which must not slow the collection of tests
    target = case.optimum * (1 + 1e-4)
    with cga.Study(case.problem, budget=case.budget, seed=1, target=target) as study:
        while trials := study.ask():
            assert faults(case.problem, trials[0].design) == []
            study.tell(trials[0].id, case.simulate(trials[0].design))
    assert abs(case.gap(study.best.objective)) <= 1e-4


@pytest.mark.slow
def test_every_kind_of_part_is_searched_before_one_is_made_precise():
    """With this seed four searches in a row gain nothing, and the best kind is yet to come."""
    case = cases.parts(74)
    target = case.optimum * (1 + 1e-4)
    best = cga.optimize(
        case.problem, case.simulate, budget=case.budget, seed=74, target=target
    ).best
    assert case.gap(best.objective) <= 1e-4


def test_a_kink_on_an_equality():
    best = cga.optimize(
        cga.Problem(objectives={"f": "minimize"}, **BLEND), kinked, budget=150, seed=1
    ).best
    assert best.objective == pytest.approx(0.1, abs=1e-6)


def test_a_noisy_study_confirms_a_design_on_an_equality():
    problem = cga.Problem(objectives={"f": "minimize"}, constraints={"g": cga.AtMost(0.3)}, **BLEND)
    random = np.random.default_rng(1)
    best = cga.optimize(problem, lambda d: noisy(d, random), budget=200, seed=1, noisy=True).best
    assert best.feasible
    assert list(best.design.values()) == pytest.approx([0.4 / 3, 0.7 / 3, 1 / 3, 0.3], abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["parts", "separable", "piecewise", "noisy"])
def test_each_search_resumes_exactly(kind, tmp_path):
    case = cases.parts(1) if kind == "parts" else cases.blend(1, n=26)
    problem, simulate = case.problem, case.simulate
    if kind in ("piecewise", "noisy"):
        problem, simulate = cga.Problem(objectives={"f": "minimize"}, **BLEND), kinked

    def designs(store, stops):
        for stop in stops:
            with cga.Study(
                problem, store=store, seed=2, budget=100, noisy=kind == "noisy"
            ) as study:
                while study.evaluations < stop:
                    (trial,) = study.ask()
                    study.tell(trial.id, simulate(trial.design))
        return [trial.design for trial in study.trials()]

    assert designs(tmp_path / "s.cga", range(9, 100, 9)) == designs(None, [99])
