"""Keeping steps clear of the designs that fail."""

import numpy as np
import pytest

from cga_service.search.auto.local.failures import Failures, parting_plane
from tests.search.auto.support import (
    AT_MOST_0,
    NAN,
    Exact,
    make_limits_fatal,
    make_state,
    scattered,
    tell,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")

CENTRE = vector(0.5, 0.5)


def test_failures_are_near_after_several_and_until_several_successes():
    failures, near = Failures(make_state(2)), []
    for has_failed in [True] * 6 + [False] * 30:
        failures.count(has_failed)
        near.append((failures.are_near, failures.in_a_row))
    assert [near[k] for k in (0, 5, 9, -1)] == [(False, 1), (True, 6), (True, 0), (False, 0)]


@pytest.mark.parametrize("limits", [[], AT_MOST_0], ids=["by chance", "at a limit"])
def test_a_step_is_shortened_by_each_failure_in_a_row_but_keeps_its_option(limits):
    state, end = make_state(["real", "choice"], limits), vector(0.7, 1)
    failures = Failures(state)
    tell(state, lambda z: [NAN] * (1 + len(limits)), [[0.01, 0], [0.99, 0]])
    assert failures.shortened(CENTRE, end).tolist() == [0.7, 1]
    for _ in range(3):
        failures.count(True)
    z = failures.shortened(CENTRE, end)
    assert 0.52 < z[0] < 0.699 and z[1] == 1


def test_a_step_does_not_end_among_failures():
    state = tell(
        make_state(1), lambda z: [NAN if z[0] > 0.7 else 1], np.linspace(0.3, 0.9, 12)[:, None]
    )
    assert 0.55 < Failures(state).shortened(vector(0.5), vector(0.9))[0] < 0.7


def test_a_plane_is_found_only_where_failures_crowd():
    offsets = np.random.default_rng(1).uniform(-1, 1, (36, 2))
    normal, limit = parting_plane(offsets, offsets @ [0.6, 0.8] > 0.1, near_failures=False)
    assert normal @ [0.6, 0.8] > 0.98 and 0 <= limit < 0.25
    assert parting_plane(offsets, np.arange(36) % 10 == 0, near_failures=False) is None


def test_the_plane_lies_nearer_the_successes_and_more_so_for_a_search_that_is_behind():
    offsets, lost = vector(-0.1, 0.1, 0.3, 0.4)[:, None], np.arange(4) > 1
    assert parting_plane(offsets, lost, near_failures=False) is None
    ahead, behind = (parting_plane(offsets, lost, True, behind).limit for behind in (False, True))
    assert 0.099 < behind < ahead < 0.2


@pytest.mark.parametrize(("limit", "explained"), [(0.55, True), (5, False)])
def test_an_edge_is_where_designs_fail_unless_a_limit_explains_that(limit, explained):
    def outputs(z):
        return [z[1], z[0] - limit]

    state = tell(
        make_state(2, AT_MOST_0),
        lambda z: [NAN] * 2 if z[0] > 0.55 else outputs(z),
        scattered(60, 2),
    )
    edge = Failures(state).edge(Exact(state, outputs), CENTRE)
    assert (edge is None) == explained
    assert explained or (edge.normal[0] > 0.95 and 0 <= edge.limit - edge.normal @ CENTRE < 0.07)


def test_the_first_failure_at_a_limit_is_left_to_the_margins():
    make_limits_fatal(state := make_state(2, AT_MOST_0))
    (failures := Failures(state)).count(True)
    assert failures.shortened(CENTRE, CENTRE - 0.1).tolist() == [0.4, 0.4]


def test_a_step_that_ends_clear_of_the_failures_is_kept_whole():
    state = tell(
        make_state(1), lambda z: [NAN if z[0] > 0.7 else 1], np.linspace(0.3, 0.9, 12)[:, None]
    )
    assert Failures(state).shortened(vector(0.5), vector(0.4)).tolist() == [0.4]
