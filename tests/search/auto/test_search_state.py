"""What the sources share: the best design, the gain of a result, and the order of designs."""

import numpy as np
import pytest

import cga_service as cga
from cga_service.search.auto.aims.weighted_sum import WeightedSum
from cga_service.search.auto.ranking import infeasibility, order, typical_violations
from cga_service.search.auto.search_state import SearchState
from tests.search.auto.support import AT_MOST_0, INF, NAN, make_state, ruled_task, tell, vector

pytestmark = pytest.mark.filterwarnings("error")


def add_all(state, results):
    return [state.add(vector(k / 20), vector(*y), local=False) for k, y in enumerate(results)]


def test_the_best_design_is_the_best_feasible_one_or_else_the_least_violating():
    state, bests = make_state(1, AT_MOST_0), []
    results = [[1, 4], [9, 2], [0, 3], [8, 0], [0, 1], [NAN, NAN], [7, -1], [7.5, -1]]
    for number, y in enumerate(results):
        state.add(vector(number / 10), vector(*y), local=False)
        bests.append(round(10 * state.best_z[0]))
    assert bests == [0, 1, 1, 3, 3, 3, 6, 6]


def test_a_gain_is_a_share_of_the_infeasibility_or_of_the_objectives_scale():
    state = make_state(1, AT_MOST_0)
    gains = add_all(
        state, [[0, 4], [0, 2], [0, 3], [10, 0], [8, 0], [7, 0], [4, 0], [4 - 1e-12, 0]]
    )
    assert gains[1:] == pytest.approx([1 - np.log(1.5) / np.log(2), 0, 1, 1, 1 / 3, 3 / 4, 0])
    assert (gains[-1], state.objective_scale) == (0, pytest.approx(4))


def test_on_a_front_a_gain_is_of_volume_and_only_if_feasible():
    gains = add_all(
        make_state(1, AT_MOST_0, objectives=2),
        [[0, 1, 0], [1, 0, 0], [0.2, 0.2, 1], [0.5, 0.5, 0], [0.6, 0.6, 0]],
    )
    assert gains[2:] == pytest.approx([0, 0.25 / 1.21, 0])


def test_another_aim_has_its_own_best_design():
    state = make_state(1, AT_MOST_0, objectives=2)
    add_all(state, [[0, 3, -1], [1, 1, -2], [4, 0, -3]])
    assert (state.best_f, state.has_front) == (2, True)
    state.aim_at(WeightedSum(vector(0.1, 1)))
    assert (state.best_y.tolist(), state.outputs(vector(0)).tolist()) == ([0.4, -3], [3, -1])
    assert len(state.volume(np.array([[0.5, 2]])).points) == 4


def test_a_step_ends_on_levels_and_exactly_on_a_bound():
    state, centre = make_state(["real", "real", "integer"]), np.full(3, 0.5)
    assert state.end_of_step(centre, vector(1 - 1e-13, 1e-4, 0.3)).tolist() == [1, 1e-4, 0.25]
    with pytest.raises(np.linalg.LinAlgError):
        state.end_of_step(centre, vector(NAN, 0, 0))


def test_a_variables_best_value_is_from_the_best_design_that_had_it_active():
    task = ruled_task([], kind=cga.Choice(["a", "b"]), x=cga.Real(0, 1, when='kind == "b"'))
    state = tell(SearchState(task, 1), lambda z: [z.sum()], [[0, 0]])
    assert state.best_values().tolist() == [0, 0.5]
    assert tell(state, lambda z: [z.sum()], [[1, 0.9], [1, 0.3]]).best_values().tolist() == [0, 0.3]


def test_a_violation_that_is_allowed_leaves_the_order_to_the_objective():
    f, infeasible = vector(3, 1, 0, NAN), vector(0, 0.1, 0.5, 0.05)
    assert order(f, infeasible, allowed=0.2).tolist() == [1, 0, 3, 2]
    assert typical_violations(np.array([[1.0, 0], [100, 0], [0, 0], [INF, 0]])) == pytest.approx(
        [10, 0]
    )


def test_designs_are_ordered_by_feasibility_whatever_the_units():
    f = np.array([1.0, 5.0, np.nan, 3.0, 0.0])
    violations = np.array([[0, 2.0], [0, 0], [np.nan, np.nan], [0, 0], [0.1, 1.0]])
    for units in ([1, 1], [1e9, 1e-9]):
        scaled = violations * units
        ranked = order(f, infeasibility(f, scaled, typical_violations(scaled)))
        assert ranked.tolist() == [3, 1, 0, 4, 2]
