"""The trust region's step, its judging, and corrections, on a model that is exact."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

from cga_service.search.auto.local.corrections import Corrections
from cga_service.search.auto.local.radius import next_radius
from tests.search.auto.support import (
    AT_MOST_0,
    NAN,
    Exact,
    make_limits_fatal,
    make_state,
    prediction,
    region_at,
    tell,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")

CENTRE = np.full(3, 0.5)


def ball(z):
    """A bowl, and a ball that it must stay in."""
    return vector(((z - [0.9, 0.6, 0.2]) ** 2) @ [1, 2, 3], ((z - 0.48) ** 2).sum() - 0.02)


def slope(z):
    """The objective pushes the first variable against a limit at 0.55, whose gradient is 2."""
    return vector(-z[0] + ((z[1:] - 0.5) ** 2).sum(), 2 * (z[0] - 0.55))


def about(function, centre=CENTRE, radius=0.1, kinds=3):
    state = tell(make_state(kinds, AT_MOST_0), function, [centre])
    return region_at(state, centre, function(centre), radius), Exact(state, function)


def step_of(region, model, **options):
    return region.step(model, np.full((2, 3), region.radius), True, **options).design


@pytest.mark.parametrize("radius", [0.03, 0.2])
def test_a_step_solves_the_problem_inside_its_box(radius):
    step = step_of(*about(ball, radius=radius))
    inside = {"type": "ineq", "fun": lambda z: -ball(z)[1]}
    box = [(0.5 - radius, 0.5 + radius)] * 3
    best = minimize(lambda z: ball(z)[0], CENTRE, bounds=box, constraints=inside, tol=1e-12)
    assert step.z == pytest.approx(best.x, abs=1e-3)
    assert step.prediction.y == pytest.approx(ball(step.z))
    assert step.prediction.length == pytest.approx(np.abs(step.z - CENTRE).max())
    assert step.prediction.reduction == pytest.approx(ball(CENTRE)[0] - best.fun, rel=1e-3)


def test_a_step_learns_the_multipliers_and_keeps_to_walls_and_held_variables():
    region, model = about(slope)
    step_of(region, model)
    assert region.multipliers == pytest.approx([0.5])
    region, model = about(ball)
    region.held[2] = True
    z = step_of(region, model, walls=(np.zeros(3), vector(0.52, 1, 1))).z
    assert z == pytest.approx([0.52, 0.6, 0.5], abs=1e-6)


def test_a_step_only_nears_a_limit_that_is_out_of_reach():
    step = step_of(*about(ball, np.full(3, 0.9), 0.05))
    assert step.prediction.merit_function.restoring and step.z == pytest.approx(0.85)


def test_a_step_that_repairs_a_violation_is_a_gain_and_one_with_no_objective_restores():
    region, model = about(slope, vector(0.6, 0.5, 0.5))
    step = step_of(region, model)
    assert step.z[0] == pytest.approx(0.55) and not step.prediction.merit_function.restoring
    region.y[0] = NAN
    assert step_of(region, model).prediction.merit_function.restoring


def test_no_step_is_worth_taking_for_round_off_or_noise():
    assert step_of(*about(lambda z: [1 + 1e-20 * z.sum(), -1])) is None
    region, model = about(slope)
    model.noise[0] = 1.0
    assert step_of(region, model) is None


def test_a_step_aims_inside_a_limit_by_a_share_of_the_last_error():
    region, model = about(slope)
    region.judge(prediction([0.5, -0.1]), CENTRE + 0.1, vector(0.5, -0.11))
    assert (*region.margins.errors, region.margins.last_length) == pytest.approx((0.01, 0.1))
    assert 0.001 < -slope(step_of(region, model).z)[1] < 0.01


def test_a_margin_that_eats_the_gain_is_dropped():
    region, model = about(slope, vector(0.55 - 1e-4, 0.5, 0.5))
    region.margins.errors, region.margins.last_length = vector(1), 1e-3
    model.function = lambda z: slope(z) + vector(-1e-6 * z[1], 0)
    region.y = model.values(region.z)
    region.margins.about = lambda *_: lambda z: vector(0, 0.01 * region.margins.errors[0])
    assert step_of(region, model).z[0] == pytest.approx(0.55)


def test_a_step_puts_levels_first_and_suits_the_reals_to_them():
    def outputs(z):
        return [(z[0] - 0.7) ** 2 + (z[1] - z[0]) ** 2 + (z[2] - 0.5) ** 2, -1]

    region, model = about(outputs, radius=0.4, kinds=["integer", "real", "real"])
    assert step_of(region, model).z == pytest.approx([0.75, 0.75, 0.5], abs=1e-5)
    region.levels_free = False
    assert region.free.tolist() == [False, True, True]


@pytest.mark.parametrize("sampled", [True, False])
@pytest.mark.parametrize("ratio", [1.0, 0.4, -3.0])
def test_a_step_is_judged_by_its_actual_over_its_predicted_reduction(ratio, sampled):
    region, step = about(slope)[0], prediction([3, -1], 0.08, 5.0, 2.0, well_sampled=sampled)
    region.rejected_steps = 2
    region.judge(step, CENTRE + 0.08, vector(5 - 2 * ratio - 0.3, 0.3))
    assert (region.ratio, region.rejected_steps) == (pytest.approx(ratio), 3 * (ratio < 0))
    assert region.radius == next_radius(0.1, 0.08, ratio, sampled)
    assert (region.rejection_rate > 0) == (ratio < 0)


def test_a_clipped_limit_shows_no_error_where_it_is_met_and_is_sampled_where_it_is_not():
    region, step = about(lambda z: [1, 0])[0], prediction([0.5, -0.2])
    region.judge(step, CENTRE + 0.1, vector(0.5, 0))
    assert region.margins.errors.tolist() == [0]
    region.radius = 0.1
    region.judge(step, CENTRE + 0.1, vector(0.5, 3))
    assert next_radius(0.1, 0.1, -1, True) < region.radius < 0.1


def test_failures_narrow_the_region_if_in_a_row_or_at_a_fatal_limit():
    region = about(slope)[0]
    region.count_failure(True, prediction([0, 0]))
    assert region.radius == 0.1
    for _ in range(5):
        region.count_failure(True, None)
    assert region.radius < 0.1
    region = about(slope)[0]
    make_limits_fatal(region.state)
    region.count_failure(False, prediction([0, 0], length=0.01))
    assert region.radius == 0.1
    region.count_failure(True, prediction([0, 0], length=0.01))
    assert (region.radius < 0.02, region.rejected_steps) == (True, 1)


def test_only_a_better_design_becomes_the_centre_and_only_once_penalties_are_known():
    region, model = about(slope)
    region.accept_if_better(z := vector(0.7, 0.5, 0.5), slope(z))
    step_of(region, model)
    for first, centre in ((0.45, 0.5), (0.7, 0.5), (0.54, 0.54)):  # worse, infeasible, better
        region.accept_if_better(z := vector(first, 0.5, 0.5), slope(z))
        assert region.z[0] == centre


OUTSIDE = vector(0.625, 0.5, 0.5)


def corrected(region, model, corrections=None, wants_feasible_centre=True):
    modeller = SimpleNamespace(
        wants_feasible_centre=wants_feasible_centre,
        measurements=0,
        reach=lambda: np.full((2, 3), 0.1),
    )
    region.has_stepped = True
    return (corrections or Corrections(region)).next_design(modeller, model)


def test_a_correction_lands_inside_and_near():
    region, model = about(ball, OUTSIDE)
    region.spent = 100
    z = corrected(region, model, wants_feasible_centre=False).z
    assert ball(z)[1] < -1e-5 and np.abs(z - OUTSIDE).max() < 0.015


def test_a_correction_is_due_outside_the_limits_after_a_wait_if_it_may_gain():
    assert corrected(*about(ball)) is None
    assert corrected(*about(ball, np.full(3, 0.9))) is None
    region, model = about(ball, OUTSIDE)
    assert corrected(region, model, wants_feasible_centre=False) is None
    region.spent, corrections = 100, Corrections(region)
    assert (
        corrected(region, model, corrections, wants_feasible_centre=False).purpose == "correction"
    )
    assert corrected(region, model, corrections, wants_feasible_centre=False) is None
    tell(region.state, lambda z: [-1, -1], [np.zeros(3)])
    assert corrected(region, model, wants_feasible_centre=False) is None


def test_corrections_that_do_not_land_go_deeper_and_then_give_up():
    region, model = about(slope, vector(0.57, 0.5, 0.5))
    corrections = Corrections(region)
    tries = [corrected(region, model, corrections) for _ in range(20)]
    assert 0.549 > tries[0].z[0] > tries[1].z[0] > 0.53 and tries[-1] is None
    corrections.restart()
    assert corrected(region, model, corrections).z == pytest.approx(tries[0].z)


def test_a_steps_length_is_its_share_of_the_reach_on_its_own_side():
    region, model = about(slope)
    step = region.step(model, np.outer([0.5, 0.2], np.ones(3)), True).design
    assert step.prediction.length == pytest.approx(0.1 * 0.05 / 0.2)
    region.pending["0"] = step
    assert region.is_known(step.z) and not region.is_known(step.z + vector(0, 0, 1e-6))


def test_a_correction_is_of_the_centre_as_it_now_is():
    region, model = about(slope)
    corrections = Corrections(region)
    region.z, region.y = OUTSIDE, slope(OUTSIDE)
    assert slope(corrected(region, model, corrections).z)[1] < 0


def test_a_broken_limit_that_nothing_changes_counts_in_the_distance_from_the_limits():
    region, model = about(lambda z: [z[0], 3.0])
    region.y[0] = NAN
    step_of(region, model)
    assert region.merit(region.y) == pytest.approx(1)
