"""The rules, as they apply to positions and to steps."""

import numpy as np
import pytest

import cga_service as cga
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.position_rules import PositionRules
from tests.search.auto.support import (
    INF,
    UNIT,
    differences,
    ruled_task,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")


def rules_of(rules, **variables):
    task = ruled_task(rules, **variables)
    return PositionRules(task.rules, Coordinates(task))


def test_a_rules_derivatives_are_those_by_the_positions():
    rules = LocalRules(
        rules_of(["a**2 + 3 * b == 7"], a=cga.Real(-2, 2), b=cga.Real(-1, 9)), vector(0.75, 0.3)
    )
    assert rules.jacobian(np.zeros(2))[0] == pytest.approx([2 * 1 * 4, 3 * 10])
    assert rules.hessian(np.zeros(2), np.ones(1)) == pytest.approx(np.diag([2 * 16, 0]), abs=1e-3)
    assert rules.tangent(np.ones(2, bool)) == pytest.approx(np.outer([30, -8], [30, -8]) / 964)
    assert rules.has_equality and rules.is_curved


def test_a_log_scale_bends_a_straight_rule():
    straight = LocalRules(rules_of(["a + b <= 50"], a=UNIT, b=cga.Real(0, 100)), vector(0.4, 0.3))
    assert not (straight.is_curved or straight.has_equality)
    rules = LocalRules(rules_of(["a + b <= 50"], a=UNIT, b=cga.Real(1, 100)), vector(0.4, 0.3))
    s = vector(0.05, 0.1)
    assert rules.is_curved
    assert rules.jacobian(s) == pytest.approx(differences(rules.values, s), rel=1e-4)
    bends = differences(lambda s: 2 * rules.jacobian(s)[0], s, 1e-3)
    assert rules.hessian(s, vector(2)) == pytest.approx(bends, rel=1e-3, abs=1e-3)


def test_scaled_rows_give_the_room_in_the_moves_units():
    rules = LocalRules(rules_of(["3 * a + 4 * b <= 5"], a=UNIT, b=UNIT), vector(0.5, 0.5))
    rows, low, high, norms = rules.scaled_rows(np.zeros(2), np.full(2, 0.1))
    assert (*rows[0], *low, *high, *norms) == pytest.approx((0.6, 0.8, -INF, 3, 0.5))
    assert rules.scaled_rows(np.zeros(2), np.zeros(2))[2].tolist() == [INF]


def test_a_position_is_moved_onto_the_rules_and_no_further():
    rules = rules_of(["a + b <= 1"], a=UNIT, b=UNIT)
    assert rules.admit(vector(0.1, 0.7)).tolist() == [0.1, 0.7]
    assert rules.admit(vector(0.8, 0.6)) == pytest.approx([0.6, 0.4], abs=1e-4)
    assert rules.near(vector(0.8, 0.6), np.array([True, False])) == pytest.approx(
        [0.8, 0.2], abs=1e-4
    )
    assert rules.near(vector(0.8, 0.6), np.ones(2, bool)) is None
    assert rules.end_of_step(vector(0, 0), vector(1, 1)) == pytest.approx([0.5, 0.5], abs=1e-4)


def test_a_variable_that_an_option_wakes_starts_at_its_guess():
    rules = rules_of([], kind=cga.Choice(["a", "b"]), x=cga.Real(0, 1, when='kind == "b"'), y=UNIT)
    old, new = vector(0, 0, 0.2), vector(1, 0, 0.2)
    assert rules.active(old).tolist() == [True, False, True]
    assert rules.switched(old, new, np.full(3, 0.7)) == pytest.approx([1, 0.7, 0.2])


def test_an_equality_calls_a_move_back_from_either_side():
    rules = LocalRules(rules_of(["a + b == 1"], a=UNIT, b=UNIT), vector(0.5, 0.5))
    _, low, high, _ = rules.scaled_rows(vector(0.1, 0), vector(1, 0))
    assert (*low, *high) == pytest.approx((-0.1, -0.1))
