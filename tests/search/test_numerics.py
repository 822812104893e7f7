"""What `auto` and the analysis share, each against an answer that is known."""

from dataclasses import replace

import numpy as np
import pytest

import cga_service as cga
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.outputs import last_digit
from cga_service.search.numerics.position_rules import PositionRules
from cga_service.search.numerics.quadratic_program import QuadraticProgram, convexify
from cga_service.study.proposals.space import Space
from tests.search.auto.test_contract import make_task

BOX = np.full(2, -5.0), np.full(2, 5.0)


def test_a_size_of_a_wide_range_is_on_a_log_scale_and_a_narrow_one_is_not():
    coordinates = Coordinates(replace(make_task(["real"] * 2), zeros=np.array([0.05, 1.0])))
    z = coordinates.from_cube(np.full(2, 0.25))
    assert z == pytest.approx([np.log(6) / np.log(21), 0.25])
    assert coordinates.to_cube(z) == pytest.approx([0.25, 0.25])


def test_a_catalogue_lies_at_the_spacing_of_its_logarithms_if_that_is_more_even():
    coordinates = Coordinates(make_task(["catalogue"]))
    z = coordinates.from_cube((np.arange(4)[:, None] + 0.5) / 4)
    assert z[:, 0] == pytest.approx(np.log([1, 2, 5, 80]) / np.log(80))
    assert coordinates.snap(z[1] + 0.01) == z[1]
    assert coordinates.neighbours(z[1]) == (z[0], z[2])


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


@pytest.mark.parametrize(
    ("values", "near", "digit"),
    [([1.25, 3.5, 0.75], 2.0, 0.01), ([123.4, 0.01234], 50.0, 0.01), ([1 / 3], 1.0, 0.0)],
)
def test_the_last_printed_digit(values, near, digit):
    assert last_digit(np.array(values), near) == pytest.approx(digit)


def test_a_rules_derivatives_are_those_by_the_positions():
    variables = {"a": cga.Real(-2, 2), "b": cga.Real(-1, 9)}
    task = Space(cga.Problem(variables, {"f": "minimize"}, rules=["a**2 + 3 * b == 7"])).task(0)
    rules = LocalRules(PositionRules(task.rules, Coordinates(task)), np.array([0.75, 0.3]))
    assert rules.jacobian(np.zeros(2))[0] == pytest.approx([2 * 1 * 4, 3 * 10])
    assert rules.hessian(np.zeros(2), np.ones(1)) == pytest.approx(np.diag([2 * 16, 0]), abs=1e-3)
    assert rules.tangent(np.ones(2, bool)) @ [8, 30] == pytest.approx([0, 0], abs=1e-6)
