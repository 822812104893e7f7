"""The solver of every step, against optima and multipliers that are known."""

import numpy as np
import pytest

from cga_service.search.auto.search_state import SearchState
from cga_service.search.numerics.sqp import Plane, Subproblem, narrowed
from tests.search.auto.support import INF, UNIT, Exact, make_state, ruled_task, vector

pytestmark = pytest.mark.filterwarnings("error")


def solve(
    function,
    limits=(),
    start=(0.5, 0.5),
    box=(0, 1),
    margin=0.0,
    objectives=1,
    diagonal=False,
    **parts,
):
    model = Exact(make_state(len(start), [(-INF, INF)] * (objectives - 1) + list(limits)), function)
    model.objectives, whole = objectives, model.hessian
    if diagonal:
        model.hessian = lambda z, weights: whole(z, weights).diagonal()
    left, right = (np.ones(len(start)) * corner for corner in box)
    problem = Subproblem(model, left, right, lambda z: np.full(len(model.lower), margin), **parts)
    return problem.solve(vector(*start), np.eye(len(model.lower))[0])


def bowl(z):
    return (z[0] - 0.8) ** 2 + (z[1] - 0.6) ** 2


def test_it_finds_the_bottom_of_a_tilted_valley_or_the_side_of_its_box():
    def valley(z):
        return [(z[0] - 0.7) ** 2 + 30 * (z[1] - z[0] + 0.4) ** 2]

    assert solve(valley).z == pytest.approx([0.7, 0.3], abs=1e-5)
    assert solve(valley, box=(0, vector(0.6, 1))).z == pytest.approx([0.6, 0.2], abs=1e-5)
    assert solve(valley, box=(vector(0.5, 0), vector(0.5, 1))).z == pytest.approx(
        [0.5, 0.1], abs=1e-5
    )


@pytest.mark.parametrize("margin", [0, 0.1])
@pytest.mark.parametrize(("sign", "limit"), [(1, (-INF, 1)), (-1, (-1, INF))])
def test_a_limit_binds_at_its_margin_with_its_multiplier(sign, limit, margin):
    found = solve(lambda z: [bowl(z), sign * z.sum(), z[0]], [limit, (-INF, 9)], margin=margin)
    assert found.z == pytest.approx(vector(0.6, 0.4) - margin / 2, abs=1e-6)
    assert found.weights == pytest.approx([1, sign * (0.4 + margin), 0], abs=1e-5)
    assert found.reachable


@pytest.mark.parametrize(("unit", "other"), [(1, 1), (1e9, 1e-7)])
def test_a_curved_limit_is_followed_whatever_the_units(unit, other):
    found = solve(lambda z: [-unit * z @ [3, 4], other * z @ z], [(-INF, other * 0.64)])
    assert found.z == pytest.approx([0.48, 0.64], abs=1e-4)
    assert found.weights[1] == pytest.approx(unit / other * 5 / 1.6, rel=1e-2)


def test_margins_never_close_a_band():
    low, high = narrowed(vector(0, 0, -INF), vector(1, 1, 1), vector(0.1, 9, 9))
    assert (*low, *high) == pytest.approx((0.1, 0.5, -INF, 0.9, 0.5, -8), abs=0.01)
    assert (low < high).all()


def test_the_largest_of_several_objective_rows_is_least_at_their_kink():
    found = solve(
        lambda z: [3 * z[0] - z[1], 1.2 - z[0] - z[1], 0.1 * z[0] - 5, 2 * z[1]],
        [(-INF, 1.4)],
        objectives=3,
    )
    assert found.z == pytest.approx([0.3, 0.7], abs=1e-5)
    assert found.weights == pytest.approx([0.25, 0.75, 0, 0.5], abs=1e-3)


def test_an_edge_is_one_more_limit():
    found = solve(lambda z: [bowl(z)], start=(0.3, 0.2), edge=Plane(vector(2, 2), 2.0))
    assert found.z == pytest.approx([0.6, 0.4], abs=1e-6)


@pytest.mark.parametrize("diagonal", [False, True])
def test_damping_pulls_toward_its_anchor(diagonal):
    found = solve(
        lambda z: [bowl(z)], diagonal=diagonal, damping=vector(2, 6), anchor=vector(0.2, 0.2)
    )
    assert found.z == pytest.approx([0.5, 0.3], abs=1e-6)


def test_a_diagonal_hessian_gives_the_fully_stressed_design():
    loads = vector(0.01, 0.04, 0.16)
    found = solve(
        lambda z: [z.sum(), loads @ (1 / z)], [(-INF, 1)], [0.3] * 3, (0.05, 0.9), diagonal=True
    )
    assert found.z == pytest.approx(0.7 * np.sqrt(loads), rel=0.02)
    assert (found.reachable, found.weights[1]) == (True, pytest.approx(0.49, rel=0.05))


def test_a_limit_out_of_reach_is_neared_and_the_objective_settles_the_rest():
    found = solve(lambda z: [bowl(z), z[0]], [(-INF, -1)], box=(0.2, 0.9))
    assert (found.reachable, found.z) == (False, pytest.approx([0.2, 0.6], abs=1e-4))


@pytest.mark.parametrize(("limit", "reachable"), [(0.6, True), (0.4, False)])
def test_a_box_of_one_point_only_says_whether_that_is_feasible(limit, reachable):
    found = solve(lambda z: [bowl(z), z[0]], [(-INF, limit)], box=(0.5, 0.5))
    assert (found.z.tolist(), found.reachable, found.expansion) == ([0.5, 0.5], reachable, None)


def test_a_broken_limit_that_no_free_variable_changes_is_out_of_reach():
    box = vector(0.5, 0), vector(0.5, 1)
    assert not solve(lambda z: [bowl(z), z[0]], [(-INF, 0.4)], box=box).reachable


def about(rule, centre):
    return SearchState(ruled_task([rule], a=UNIT, b=UNIT), 1).rules_about(vector(*centre))


@pytest.mark.parametrize("rule", ["a + b <= 1", "a + b == 1"])
def test_a_rule_binds_with_its_multiplier(rule):
    found = solve(lambda z: [bowl(z)], rules=about(rule, (0.5, 0.5)))
    assert (*found.z, *found.rule_weights) == pytest.approx((0.6, 0.4, 0.4), abs=1e-5)


def test_a_rule_is_kept_although_a_limit_is_then_broken():
    found = solve(lambda z: [bowl(z), z[0]], [(0.9, INF)], rules=about("a <= 0.6", (0.5, 0.5)))
    assert (found.reachable, found.z) == (False, pytest.approx([0.6, 0.6], abs=1e-4))


def test_a_rule_that_is_a_small_ball_is_followed():
    rules = about("(a - 0.5)**2 + (b - 0.5)**2 <= 0.0025", (0.5, 0.46))
    found = solve(lambda z: [-z @ [3, 4]], start=(0.5, 0.46), rules=rules)
    assert found.z == pytest.approx([0.53, 0.54], abs=1e-3)


def test_a_long_step_along_a_curved_equality_ends_within_its_tolerance():
    def outputs(z):
        return [0.076 * z[0] + z[1], ((2 * z - 1) ** 2).sum()]

    found = solve(outputs, [(1 - 1e-4, 1 + 1e-4)], (0.0009, 0.47), (0, vector(0.5, 0.97)), margin=1)
    assert found.z[1] < 0.01 and outputs(found.z)[1] == pytest.approx(1, abs=1e-4)
