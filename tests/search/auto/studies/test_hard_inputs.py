"""Awkward problems that users bring, through a real study."""

import math

import numpy as np
import pytest

import cga_service as cga

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = {"x": cga.Real(0, 1), "y": cga.Real(0, 1)}
LEAST = {"f": "minimize"}


def solve(problem, simulate, budget, in_flight=1, seed=1, **options):
    with cga.Study(problem, budget=budget, seed=seed, **options) as study:
        while not study.finished:
            for trial in reversed(study.ask(in_flight)):
                study.tell(trial.id, simulate(**trial.design))
    return study


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_leaves_the_half_that_fails(seed):
    def simulate(x, y):
        return {"f": (x - 0.2) ** 2 + (y - 0.6) ** 2 if x >= 0.5 else math.nan}

    study = solve(cga.Problem(SQUARE, LEAST), simulate, 150, seed=seed)
    assert study.best.objective == pytest.approx(0.09, rel=0.01)
    assert sum(trial.state == "failed" for trial in study.trials()) < 60


def test_finds_the_closest_design_when_none_is_feasible():
    problem = cga.Problem({"x": cga.Real(0, 1)}, LEAST, {"c": cga.AtLeast(2)})
    best = solve(problem, lambda x: {"f": x, "c": x}, 20).best
    assert (best.feasible, best.design) == (False, {"x": 1.0})


@pytest.mark.parametrize(("direction", "end"), [("maximize", 4), ("minimize", 2)])
def test_reaches_either_end_of_a_limited_objective(direction, end):
    problem = cga.Problem(SQUARE, {"f": direction}, {"f": cga.Between(2, 4)})
    best = solve(problem, lambda x, y: {"f": 5 * x + 3 * y * y}, 40).best
    assert best.feasible
    assert best.objective == pytest.approx(end, abs=1e-6)


@pytest.mark.parametrize(
    ("unit", "shift", "other_unit"),
    [(1, 0, 1), (1e30, 0, 1e-12), (1e-20, 0, 1e9), (1, -1e3, 1e6), (1, -(2**0.5), 1)],
)
def test_units_do_not_matter(unit, shift, other_unit):
    def simulate(x, y):
        return {"f": unit * (x + 2 * y + shift), "c": other_unit * x * y}

    problem = cga.Problem(SQUARE, LEAST, {"c": cga.AtLeast(0.25 * other_unit)})
    best = solve(problem, simulate, 40).best
    assert best.feasible
    assert best.objective / unit - shift == pytest.approx(2**0.5, abs=1e-6)


def test_a_constant_objective_is_a_search_for_feasibility():
    problem = cga.Problem(SQUARE, LEAST, {"c": cga.Equal(0.3, 1e-7)})
    assert solve(problem, lambda x, y: {"f": 0, "c": x * math.exp(y)}, 25).best.feasible


@pytest.mark.parametrize("log", [False, True])
def test_lands_exactly_on_a_bound(log):
    problem = cga.Problem({"x": cga.Real(0.3, 7, log=log)}, LEAST)
    assert solve(problem, lambda x: {"f": x}, 12).best.design == {"x": 0.3}


def test_objective_missing_wherever_a_clipped_limit_is_broken():
    def simulate(x, y):
        excess = max(x * x + y * y - 0.5, 0)
        return {"c": excess} if excess else {"c": 0, "f": -x - y}

    best = solve(cga.Problem(SQUARE, LEAST, {"c": cga.AtMost(0)}), simulate, 100).best
    assert best.objective == pytest.approx(-1, abs=1e-3)


def test_integers():
    problem = cga.Problem(
        {name: cga.Integer(-50, 50) for name in "abcd"}, LEAST, {"c": cga.AtMost(9)}
    )

    def simulate(a, b, c, d):
        return {"f": (a - 7.2) ** 2 + (b + 30) ** 2 + (c - a) ** 2 + (d - 41) ** 2, "c": a + c}

    assert solve(problem, simulate, 80).best.design == {"a": 5, "b": -30, "c": 4, "d": 41}


def test_an_integer_with_very_many_values_is_not_left_coarse():
    problem = cga.Problem({"k": cga.Integer(0, 10**6), "x": cga.Real(0, 1)}, LEAST)

    def simulate(k, x):
        return {"f": math.cosh((k - 271_828) / 1e5) + (x - 0.4) ** 2 * (1 + k / 1e6)}

    assert solve(problem, simulate, 100).best.design["k"] == pytest.approx(271_828, abs=1)


def test_choices():
    problem = cga.Problem({name: cga.Choice(list("pqrst")) for name in "abcdef"}, LEAST)

    def simulate(**design):
        return {"f": sum(a != b for a, b in zip(design.values(), "tpsqrt", strict=True))}

    assert solve(problem, simulate, 300, target=0).best.objective == 0


def test_a_choice_is_judged_with_the_reals_that_suit_it():
    alloys = {"steel": (7.8, 350), "aluminium": (2.7, 120), "titanium": (4.5, 400), "lead": (11, 9)}

    def simulate(alloy, x, y):
        density, strength = alloys[alloy]
        return {"f": density * (x + y), "c": strength * x * y}

    problem = cga.Problem(
        {"alloy": cga.Choice(list(alloys)), **SQUARE}, LEAST, {"c": cga.AtLeast(100)}
    )
    best = solve(problem, simulate, 200).best
    assert best.design["alloy"] == "titanium"
    assert best.objective == pytest.approx(4.5, rel=1e-4)


def test_exhausts_a_tiny_space():
    problem = cga.Problem({"x": cga.Integer(0, 2), "y": cga.Integer(0, 2)}, LEAST)
    study = solve(problem, lambda x, y: {"f": x - y}, 50, in_flight=4)
    assert (study.evaluations, study.stop_reason) == (9, "space exhausted")


def needle(**design):
    """A broad, shallow bowl, and a narrow, deep one far from it."""
    x = np.array(list(design.values()))
    return {"f": float(min(1 + ((x - 0.2) ** 2).sum(), 300 * ((x - 0.8) ** 2).sum()))}


NEEDLE = cga.Problem({name: cga.Real(0, 1) for name in "abcde"}, LEAST)


@pytest.mark.slow
@pytest.mark.parametrize("in_flight", [1, 8])
@pytest.mark.parametrize("known", [False, True])
def test_searches_from_the_best_starting_design(known, in_flight):
    points = np.random.default_rng(0).random((2000 if known else 6, 5))
    points[3] = 0.78
    designs = [dict(zip("abcde", point, strict=True)) for point in points.tolist()]
    start = [(design, needle(**design)) if known else design for design in designs]
    study = solve(NEEDLE, needle, 100 if in_flight == 1 else 200, in_flight, start=start)
    assert study.best.objective < 1e-6


@pytest.mark.slow
def test_a_larger_budget_continues_the_same_run(tmp_path):
    unbroken = solve(NEEDLE, needle, 100)
    solve(NEEDLE, needle, 37, store=tmp_path / "s.cga")
    continued = solve(NEEDLE, needle, 100, store=tmp_path / "s.cga")
    assert [t.design for t in continued.trials()] == [t.design for t in unbroken.trials()]
