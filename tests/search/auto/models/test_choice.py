"""Which model a local search has."""

import numpy as np
import pytest

from cga_service.search.auto.local.search import LocalSearch
from cga_service.search.auto.models.choice import MANY_VARIABLES, first_modeller, next_modeller
from cga_service.search.auto.models.pieces.modeller import PiecewiseModeller
from cga_service.search.auto.models.power_laws.modeller import PowerLawModeller
from cga_service.search.auto.models.taylor.modeller import TaylorModeller
from cga_service.search.auto.search_state import SearchState
from tests.search.auto.support import UNIT, make_state, ruled_task, tell

pytestmark = pytest.mark.filterwarnings("error")


def first(state, finished=0):
    return first_modeller(state, state.admit(np.full(state.task.n, 0.5)), finished)


def test_the_first_model_suits_the_size():
    assert first(make_state(MANY_VARIABLES - 1)) is TaylorModeller
    assert first(make_state(MANY_VARIABLES)) is PowerLawModeller


def test_power_laws_are_given_up_if_they_found_nothing_feasible():
    state = make_state(MANY_VARIABLES)
    assert first(state, finished=1) is TaylorModeller
    assert (
        first(tell(state, lambda z: [1], [np.zeros(MANY_VARIABLES)]), finished=1)
        is PowerLawModeller
    )


@pytest.mark.parametrize(("comparison", "kind"), [("<=", PowerLawModeller), ("==", TaylorModeller)])
def test_power_laws_do_not_suit_an_equality(comparison, kind):
    variables = {f"x{i}": UNIT for i in range(MANY_VARIABLES)}
    assert first(SearchState(ruled_task([f"x0 + x1 {comparison} 1"], **variables), 1)) is kind


def test_a_search_is_carried_on_if_it_missed_the_noise_or_stalled_as_the_best():
    state = make_state(2)
    taylor, pieces = (
        LocalSearch(state, kind, np.zeros(2), 0.1) for kind in (TaylorModeller, PiecewiseModeller)
    )
    assert next_modeller(taylor, True) is next_modeller(pieces, True) is None
    state.least_noise, pieces.stopping.has_stalled = 1e-4, True
    assert next_modeller(taylor, False) is next_modeller(pieces, True) is TaylorModeller
