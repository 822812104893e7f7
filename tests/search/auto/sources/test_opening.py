"""The first designs."""

import numpy as np
import pytest

from cga_service.search.auto.models.choice import MANY_VARIABLES
from cga_service.search.auto.sources.front_steps import FrontSteps
from cga_service.search.auto.sources.opening import Opening
from tests.search.auto.support import NAN, make_state, run_source

pytestmark = pytest.mark.filterwarnings("error")


def opening_of(state):
    return Opening(state, FrontSteps(state))


@pytest.mark.parametrize("changes", [{"objectives": 2}, {"noisy": True}])
def test_the_opening_is_a_latin_hypercube_of_more_designs_than_variables(changes):
    opening = opening_of(state := make_state(4, **changes))
    z = np.array([p.z for p in run_source(opening, lambda z: z[: state.task.objectives], 99)])
    assert 4 < len(z) < 30
    strata = np.sort(np.floor(z * len(z)), axis=0)
    assert np.diff(strata, axis=0).min() >= 1
    assert len({tuple(column.argsort()) for column in z.T}) > 2


def test_one_exact_objective_has_none_and_a_large_front_a_few_middling_designs():
    assert opening_of(make_state(4)).propose(0) is None
    proposals = run_source(
        opening_of(make_state(MANY_VARIABLES, objectives=2)), lambda z: z[:2], 99
    )
    assert 0 < len(proposals) < 5 and np.abs(proposals[0].z - 0.5).max() < 0.3


def test_failures_are_made_up_for_but_not_for_ever():
    assert (
        5 < len(run_source(opening_of(make_state(4, objectives=2)), lambda z: [NAN] * 2, 99)) < 99
    )
