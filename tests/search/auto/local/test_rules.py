"""The merit, the radius and the margins, against eqs. (5) to (8) and (11) of auto-method.md."""

import numpy as np
import pytest

from cga_service.search.auto.archive import Archive
from cga_service.search.auto.local.margins import Margins
from cga_service.search.auto.local.merit import Merit
from cga_service.search.auto.local.radius import LARGEST_RADIUS, box_about, next_radius
from tests.search.auto.support import (
    AT_MOST_0,
    INF,
    NAN,
    Exact,
    make_limits_fatal,
    make_state,
    make_task,
    tell,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")

CENTRE, Y = vector(0.5, 0.5), vector(0, -0.2)


def test_the_merit_is_an_exact_penalty():
    archive, norms, y = Archive(make_task(1, AT_MOST_0 * 2)), vector(10, 2, 5), vector(1, 0.6, 2)
    merit = Merit.from_multipliers(norms, vector(-4, 0), restoring=False)
    assert 4 < merit.penalties[0] <= 12 and 0 < merit.penalties[1] <= 10 / 5
    assert merit.of(y, archive) == pytest.approx(1 + merit.penalties @ [0.6, 2])
    assert merit.of(np.full(3, NAN), archive) == INF
    assert Merit.from_multipliers(norms, np.zeros(2), True).of(y, archive) == pytest.approx(0.5)
    repaired = vector(100, 0, 0)
    raised = merit.favouring(y, repaired, archive)
    assert raised.of(repaired, archive) < raised.of(y, archive)
    for step in (vector(1, 0, 0), vector(100, 1, 3)):  # a gain as it is, and no repair
        assert merit.favouring(y, step, archive).penalties.tolist() == merit.penalties.tolist()


def test_the_least_penalty_has_the_objectives_units_and_is_shared_by_the_limits_that_bind():
    one = Merit.from_multipliers(np.ones(5), np.zeros(4), False).penalties
    four = Merit.from_multipliers(vector(6, 1, 2, 3, 6), np.full(4, 1e-9), False).penalties
    assert four == pytest.approx(one * [6, 3, 2, 1] / 2)


def test_the_radius_follows_the_ratio():
    good, fair, poor = (next_radius(0.1, 0.08, ratio, True) for ratio in (1, 0.4, 0.01))
    unsure = next_radius(0.1, 0.08, -3, well_sampled=False)
    assert good > 0.1 > fair == 0.08 >= unsure > poor > 0.01
    assert next_radius(0.1, 0.1, -3, False) < 0.1
    assert next_radius(0.1, 0.04, 0.01, True) == poor / 2
    assert next_radius(0.45, 0.45, 1, True) == LARGEST_RADIUS


def test_a_short_step_narrows_the_region_but_not_to_nothing():
    assert 0.1 > next_radius(0.1, 1e-6, 1, True) > next_radius(0.1, 1e-6, -1, False) > 1e-3


def test_a_box_spans_the_reach_or_a_level_and_holds_what_may_not_move():
    state = make_state(["real", "real", "integer", "choice", "real", "integer"])
    z, reach = vector(0.05, 0.95, 0.5, 0.5, 0.5, 0.5), np.outer([0.1, 0.11], [1, 1, 1, 9, 1, 0])
    left, right = box_about(state, z, reach, np.arange(6) != 4)
    assert left == pytest.approx([0, 0.85, 0.25, 0.5, 0.5, 0.5])
    assert right == pytest.approx([0.16, 1, 0.75, 0.5, 0.5, 0.5])


def test_a_box_stops_short_of_a_bound_on_which_designs_fail():
    state = tell(make_state(2), lambda z: [NAN], [[0, 0.5]])
    left, right = box_about(state, CENTRE, np.ones((2, 2)), np.ones(2, bool))
    assert 0 < left[0] < 0.25 and (left[1], *right) == (0, 1, 1)


def margin(margins, state, length, y=Y, noise=0.0):
    """Of a limit whose slope is 2."""
    model = Exact(state, lambda z: [z[1], 2 * z[0] - 1.2])
    model.noise[1] = noise
    found = margins.about(model, CENTRE, y, 0.1)(CENTRE + vector(-length, length / 2))
    assert found[0] == 0
    return found[1]


def after_error(error, limits=AT_MOST_0):
    state = make_state(2, limits)
    margins = Margins(state.archive)
    margins.errors, margins.last_length = vector(error), 0.1
    return margins, state


def test_a_margin_is_a_share_of_the_last_error_up_to_that_steps_length():
    whole = margin(*after_error(0.004), 0.1)
    assert 0.2 * 0.004 < whole <= 2 * 0.004
    assert margin(*after_error(0.002), 0.1) == pytest.approx(whole / 2, rel=1e-4)
    assert margin(*after_error(0.004), 0.025) == pytest.approx(whole / 4, rel=1e-4)
    assert margin(*after_error(0.004), 0.3) == pytest.approx(whole)
    assert margin(*after_error(0.004), 0.1, noise=0.03) == pytest.approx(whole + 0.03)


def test_a_margin_is_above_round_off_and_below_the_steps_effect_and_half_a_band():
    assert 1e-13 < margin(*after_error(0), 0.1) < 1e-8
    assert 0.004 < margin(*after_error(100), 0.1) < 0.5 * 2 * 0.1
    assert 0 < margin(*after_error(100, [(-0.201, -0.199)]), 0.1) < 0.001


def test_a_design_with_no_objective_aims_as_far_inside_as_it_is_outside():
    assert margin(*after_error(0), 0.1, y=vector(NAN, 0.3)) == pytest.approx(0.3)


def test_margins_can_be_relaxed_once():
    margins, state = after_error(0.004)
    assert (margins.relax(), margins.relax(), margin(margins, state, 0.1) < 1e-8) == (
        True,
        False,
        True,
    )


def test_where_a_violation_is_a_failure_a_step_keeps_some_slack_and_learns_caution():
    margins, state = after_error(0)
    make_limits_fatal(state)
    slack = margin(margins, state, 0)
    assert 0.01 * 0.2 < slack < 0.5 * 0.2
    assert margin(margins, state, 0, y=2 * Y) == pytest.approx(2 * slack)
    cautions = []
    for change in (
        lambda: None,
        lambda: margins.count_step(True),
        lambda: margins.count_step(False),
        margins.relax,
    ):
        change()
        cautions.append(margin(margins, state, 0.1) - slack)
    assert 1e-4 < cautions[0] < cautions[1] > cautions[2] > cautions[3]
    for _ in range(50):
        margins.count_step(True)
    assert margin(margins, state, 0.1) - slack < 2 * 0.1
    assert not all(margins.relax() for _ in range(50))
