"""Problems of many variables, and the parts of the separable search."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import cga_service as cga
from benchmarks.auto import sizing
from benchmarks.auto.runs import run_auto
from cga_service.search.auto.differences import FiniteDifferences, column_groups
from cga_service.search.auto.separable.approximation import SeparableApproximation

pytestmark = pytest.mark.filterwarnings("error")


@given(pattern=arrays(bool, (5, 8)), seed=st.integers(0, 99))
def test_grouped_differences_give_a_sparse_jacobian(pattern, seed):
    jacobian = np.random.default_rng(seed).uniform(1, 2, pattern.shape) * pattern
    groups, centre = column_groups(pattern, np.ones(8, dtype=bool)), np.full(8, 0.5)
    differences = FiniteDifferences()
    differences.start(centre, centre + 0.1, centre - 0.1, groups, 5)
    designs = [differences.next_design(ticket) for ticket in range(differences.size)]
    for ticket in reversed(range(len(designs))):
        differences.observe(ticket, jacobian @ designs[ticket])
    secants = differences.secants(jacobian @ centre, pattern)
    assert secants[pattern] == pytest.approx(jacobian[pattern])


def test_variables_that_share_no_output_share_a_design():
    pattern = np.kron(np.eye(4), np.ones((1, 3))).astype(bool)
    assert column_groups(pattern, np.ones(12, dtype=bool)).max() + 1 == 3


def test_a_difference_that_fails_is_taken_on_the_other_side():
    differences, centre = FiniteDifferences(), np.array([0.5])
    differences.start(centre, centre + 0.1, centre - 0.1, np.array([0]), 1)
    differences.next_design(0)
    differences.observe(0, np.array([np.nan]))
    differences.observe(1, 3 * differences.next_design(1))
    assert differences.secants(3 * centre, np.ones((1, 1), dtype=bool)) == pytest.approx(3)


def test_one_step_shows_the_power_of_an_output():
    def outputs(sizes):
        return np.array([sizes @ [1, 2, 3], sizes**-3.0 @ [2, 1, 4]])

    model, sizes, h = SeparableApproximation(3, 1), np.array([1.0, 1.2, 0.8]), np.full(3, 1e-4)
    secants = np.array([outputs(sizes + step) - outputs(sizes) for step in np.diag(h)]).T / h
    with np.errstate(all="ignore"):
        model.move_anchor(sizes - 0.5, outputs(sizes), sizes, np.ones(2), secants, h)
        model.calibrate(step := np.array([0.1, -0.1, 0.1]), outputs(sizes + step))
    elsewhere = np.array([-0.2, 0.3, 0.2])
    assert model.values(elsewhere) == pytest.approx(outputs(sizes + elsewhere), rel=0.01)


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
