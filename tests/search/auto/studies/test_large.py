"""Problems of many variables."""

import numpy as np
import pytest

import cga_service as cga
from benchmarks.auto import sizing
from benchmarks.auto.runs import run_auto
from cga_service.search.auto.models.taylor.modeller import TaylorModeller

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.slow
@pytest.mark.parametrize("catalogue", [False, True])
@pytest.mark.parametrize("make", [sizing.panels, sizing.coupled])
def test_sizing_is_feasible_by_3n_and_near_its_optimum_by_12n(make, catalogue):
    run = run_auto(sizing.sized(make, 50, catalogue), seed=1)
    assert run.solved
    assert run.first_feasible <= 150


def test_a_tiny_feasible_region_is_found_by_6n():
    assert run_auto(sizing.any_feasible(sizing.tuned_bands, 50), seed=1).solved


@pytest.mark.slow
def test_workers_save_time_on_a_large_problem():
    one, sixteen = (run_auto(sizing.sized(sizing.coupled, 50), 1, count) for count in (1, 16))
    assert sixteen.solved
    assert sixteen.time < one.time / 4


@pytest.mark.parametrize("kind", [cga.Integer(0, 1), cga.Choice([False, True])])
def test_a_knapsack_is_solved_however_yes_and_no_are_spelt(kind):
    random = np.random.default_rng(3)
    weights, values = random.integers(5, 60, 30), random.integers(10, 100, 30)
    room = int(weights.sum() // 3)
    best = np.zeros(room + 1)
    for weight, value in zip(weights, values, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)

    def simulate(design):
        x = np.array(list(design.values()), dtype=float)
        return {"value": values @ x, "weight": weights @ x}

    variables = {f"x{i}": kind for i in range(30)}
    problem = cga.Problem(variables, {"value": "maximize"}, {"weight": cga.AtMost(room)})
    assert cga.optimize(problem, simulate, budget=60, seed=1).best.objective == best[-1]


def reals(n):
    return cga.Problem({f"x{i}": cga.Real(1, 2) for i in range(n)}, {"f": "minimize"})


def test_a_study_of_1000_variables_starts_small(tmp_path):
    with cga.Study(reals(1000), seed=1, store=tmp_path / "s.cga") as study:
        study.ask(16)
    assert (tmp_path / "s.cga").stat().st_size < 5e6


def test_too_many_variables_are_refused_with_an_algorithm_that_copes(tmp_path):
    with pytest.raises(cga.InputError, match=r'at most 2,000 variables.*"feasibility-rules"'):
        cga.Study(reals(2001), store=tmp_path / "s.cga")
    assert not (tmp_path / "s.cga").exists()
    with cga.Study(reals(2001), algorithm="feasibility-rules") as study:
        assert len(study.ask(2)) == 2


@pytest.mark.slow
def test_a_blend_of_400_parts_is_searched_with_no_taylor_series(monkeypatch):
    monkeypatch.delattr(TaylorModeller, "fit")
    names, costs = [f"x{i}" for i in range(400)], np.linspace(1, 2, 400)
    rules = [" + ".join(names) + " == 100"]
    problem = cga.Problem(dict.fromkeys(names, cga.Real(0, 1)), {"f": "minimize"}, rules=rules)
    best = cga.optimize(problem, lambda d: {"f": costs @ list(d.values())}, budget=900, seed=1).best
    assert best.objective == pytest.approx(costs[:100].sum(), rel=0.01)
