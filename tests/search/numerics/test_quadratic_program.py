"""Quadratic programs, and branch and bound on them."""

import itertools

import daqp
import numpy as np
import pytest

from cga_service.search.numerics.branch_and_bound import branch_and_bound
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.numerics.quadratic_program import QuadraticProgram, convexify
from cga_service.search.numerics.sqp import (
    Expansion,
)
from cga_service.search.separable import solve_separable
from tests.search.auto.support import (
    INF,
    make_task,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")

BOX = np.full(2, -5.0), np.full(2, 5.0)


def test_a_convex_hessian_stays_and_any_other_gets_some_curvature():
    convex, none = np.array([[2.0, 1], [1, 3]]), np.empty((0, 2))
    assert convexify(convex, np.eye(1, 2)) == pytest.approx(convex)
    kept, turned, flat = convexify(np.diag([2.0, -5, 0]), np.empty((0, 3))).diagonal()
    assert kept == pytest.approx(2) and 0 < flat < 0.01 < turned <= 5
    assert np.linalg.eigvalsh(convexify(np.zeros((2, 2)), none)).min() > 0


@pytest.mark.parametrize("seed", range(5))
def test_branch_and_bound_agrees_with_enumeration(seed):
    random = np.random.default_rng(seed)
    axes = Coordinates(make_task(["integer", "catalogue", "integer"]))
    root, row = random.standard_normal((3, 3)), random.random((1, 3))
    hessian = root @ root.T + 0.1 * np.eye(3)
    program = QuadraticProgram(hessian, -hessian @ random.random(3), row, vector(0.3), vector(INF))
    grid = axes.from_levels(np.array(list(itertools.product(range(5), range(4), range(5))), float))
    grid = grid[grid @ row[0] >= 0.3]
    best, second = grid[np.argsort([z @ (hessian @ z / 2 + program.gradient) for z in grid])[:2]]
    expansion = Expansion(program, np.zeros(3), np.ones(3, bool), np.ones(3))
    where = expansion, axes, (np.zeros(3), np.ones(3))
    assert branch_and_bound(*where, lambda z: False) == pytest.approx(best)
    assert branch_and_bound(*where, lambda z: np.allclose(z, best)) == pytest.approx(second)
    assert branch_and_bound(*where, lambda z: True) is None


def test_a_quadratic_program_gives_its_solution_and_multiplier():
    program = QuadraticProgram(
        np.eye(2), np.zeros(2), np.ones((1, 2)), np.full(1, 2.0), np.full(1, np.inf)
    )
    d, value, multipliers = program.solve(*BOX)
    assert (*d, value, abs(multipliers[-1])) == pytest.approx((1, 1, 1, 1))


def test_limits_that_conflict_are_violated_alike_and_a_rule_not_at_all():
    rows, low, high = np.array([[1.0, 0], [1.0, 0]]), np.array([1, -np.inf]), np.array([np.inf, -3])
    program = QuadraticProgram(np.eye(2), np.zeros(2), rows, low, high)
    assert program.solve(*BOX) is None
    assert program.least_violation(*BOX) == pytest.approx([-1, 0], abs=0.01)
    ruled = program.with_rules(rows[:1], np.array([0.5]), np.array([np.inf]))
    assert ruled.least_violation(*BOX) == pytest.approx([0.5, 0], abs=0.01)


def test_a_hessian_is_made_convex_only_across_the_active_constraints():
    convex = convexify(np.array([[2.0, 3.0], [3.0, -1.0]]), np.array([[0.0, 1.0]]))
    assert (convex[0, 0], np.linalg.eigvalsh(convex)[0] > 0) == (pytest.approx(2), True)


@pytest.mark.parametrize("seed", range(40))
def test_a_separable_program_has_the_solution_and_multipliers_that_daqp_finds(seed):
    rng, n, m = np.random.default_rng(seed), 40, seed % 8
    weights, gradient = 10 ** rng.uniform(-3, 0, n), rng.normal(size=n) * (seed % 3 > 0)
    rows, left, right = rng.normal(size=(m, n)), -rng.random(n), rng.random(n)
    reached = rows @ rng.uniform(left, right)
    low, high = reached - rng.choice([0, 0.1, np.inf], m), reached + rng.choice([0, 0.1], m)
    expected = QuadraticProgram(np.diag(weights), gradient, rows, low, high).solve(left, right)
    limits = np.append(left, low), np.append(right, high)
    d, multipliers = solve_separable(weights, gradient, rows, *limits)
    assert d == pytest.approx(expected[0], abs=1e-6)
    assert multipliers == pytest.approx(expected[2], abs=1e-6)


def test_a_wide_program_needs_only_small_ones_of_daqp(monkeypatch):
    sizes, solve, n = [], daqp.solve, 500
    monkeypatch.setattr(daqp, "solve", lambda h, *a, **k: sizes.append(len(h)) or solve(h, *a, **k))
    program = QuadraticProgram(np.eye(n), -np.arange(n) / 2, np.ones((1, n)), *np.ones((2, 1)))
    d, value, _ = program.solve(np.zeros(n), np.ones(n))
    assert d == pytest.approx([0] * (n - 2) + [0.25, 0.75])
    assert value == pytest.approx(d @ d / 2 + program.gradient @ d)
    assert max(sizes) == 1
    assert program.solve(np.zeros(n), np.full(n, 1e-4)) is None


def test_of_thousands_of_violated_rows_the_worst_are_neared(monkeypatch):
    sizes, solve = [], daqp.solve
    monkeypatch.setattr(daqp, "solve", lambda h, *a, **k: sizes.append(len(h)) or solve(h, *a, **k))
    rows, low = np.tile([1.0, 0.0], (3000, 1)), np.linspace(2, 3, 3000)
    program = QuadraticProgram(np.eye(2), np.zeros(2), rows, low, np.full(3000, np.inf))
    assert program.least_violation(-np.ones(2), np.ones(2)) == pytest.approx([1, 0])
    assert max(sizes) < 300


@pytest.mark.parametrize("seed", range(5))
def test_very_many_rows_give_the_solution_and_multipliers_of_the_whole_program(seed):
    random = np.random.default_rng(seed)
    rows, gradient = random.standard_normal((3000, 8)), 9 * random.standard_normal(8)
    rows[:600] *= 1e-3  # they seem the tightest, and do not bind
    high = np.append(np.full(600, 0.1), random.uniform(1, 2, 2400))
    program = QuadraticProgram(np.eye(8), gradient, rows, np.full(3000, -np.inf), high)
    d, _, multipliers = program.solve(np.full(8, -5.0), np.full(8, 5.0))
    assert (rows @ d - high).max() < 1e-9 and multipliers.min() >= 0
    assert d + gradient + multipliers[8:] @ rows == pytest.approx(0, abs=1e-8)
    assert multipliers[8:] @ (rows @ d - high) == pytest.approx(0, abs=1e-8)


def test_a_hessian_is_made_convex_although_numpys_eigenvalues_fail(monkeypatch):
    hessian = np.diag([2.0, -1.0])
    expected = convexify(hessian, np.empty((0, 2)))

    def fails(_):
        raise np.linalg.LinAlgError("Eigenvalues did not converge")

    monkeypatch.setattr(np.linalg, "eigh", fails)
    assert convexify(hessian, np.empty((0, 2))) == pytest.approx(expected)
