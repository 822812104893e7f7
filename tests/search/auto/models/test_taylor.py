"""The Taylor series, its geometry steps, its test of smoothness, and its modeller."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

from cga_service.search.auto.archive import Archive
from cga_service.search.auto.local.region import Design, Step
from cga_service.search.auto.local.search import LocalSearch
from cga_service.search.auto.models.choice import next_modeller
from cga_service.search.auto.models.pieces.modeller import PiecewiseModeller
from cga_service.search.auto.models.taylor import posterior
from cga_service.search.auto.models.taylor.geometry import Geometry, poorly_determined
from cga_service.search.auto.models.taylor.modeller import TaylorModeller
from cga_service.search.auto.models.taylor.posterior import Posterior
from cga_service.search.auto.models.taylor.smoothness import (
    SmoothnessTest,
    roughness_lapses,
    take_for_roughness,
)
from cga_service.search.auto.models.taylor.surrogate import ROUND_OFF_NOISE, TaylorSeries
from cga_service.search.auto.search_state import SearchState
from cga_service.search.numerics.sqp import Plane
from tests.search.auto.support import (
    AT_MOST_0,
    NAN,
    assert_derivatives,
    make_limits_fatal,
    make_state,
    make_task,
    prediction,
    region_at,
    run_search,
    scattered,
    tell,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")

HESSIAN = np.array([[4.0, 1.0, 0.0], [1.0, -2.0, 0.5], [0.0, 0.5, 1.0]])
GRADIENT = np.array([1.0, -2.0, 3.0])
CENTRE, NO_PRIOR = np.full(3, 0.5), np.zeros((3, 3))


def ball(z):
    return vector(((z - [0.9, 0.6, 0.2]) ** 2) @ [1, 2, 3], ((z - 0.48) ** 2).sum() - 0.02)


def sampled(function, count=16, kinds=3):
    points = CENTRE + 0.02 * np.random.default_rng(1).standard_normal((count, 3))
    state = make_state(kinds, AT_MOST_0)
    return tell(state, function, state.coordinates.snap(points))


def series(state, function, prior=NO_PRIOR):
    return TaylorSeries(state, CENTRE, vector(*function(CENTRE)), ROUND_OFF_NOISE, prior)


def modeller_of(function, count=16, radius=0.1, centre=CENTRE, kinds=3):
    state = tell(sampled(function, count, kinds), function, [centre])
    return TaylorModeller(region_at(state, centre, function(centre), radius))


def test_the_posterior_is_that_of_the_manuals_kernel():

    def kernel(s, t):
        dots = s @ t.T
        return (
            posterior._SLOPE**2 * dots
            + dots**2
            + posterior._DIAGONAL * s**2 @ t.T**2
            + posterior._CUBIC * dots**3
            + 0.01**2
        )

    s, t = scattered(9, 2) - 0.5, scattered(3, 2, seed=2) - 0.5
    y, squares = np.sin(4 * s[:, :1] + s[:, 1:]), (s * s).sum(axis=1)
    gram = kernel(s, s) + np.diag(
        0.01**2 + posterior._REMAINDER_3 * squares**3 + posterior._REMAINDER_4 * squares**4
    )
    fit = Posterior(np.vstack([[0, 0], s]), np.vstack([0, y]), 0.01)
    assert fit.values(t) == pytest.approx(
        (kernel(t, s) - 0.01**2) @ np.linalg.solve(gram, y), abs=1e-6
    )
    cross = posterior._SLOPE**2 * s
    covariance = posterior._SLOPE**2 * np.eye(2) - cross.T @ np.linalg.solve(gram, cross)
    assert fit.gradient_covariance == pytest.approx(covariance, abs=1e-6)


@pytest.mark.parametrize("first", [1, 0.3])
def test_the_series_has_its_derivatives(first):
    def wavy(z):
        return [np.sin(z @ [5, 2, 1]), np.exp(z[0] * z[2]) - 9]

    prior = HESSIAN if first == 1 else NO_PRIOR
    model = series(tell(make_state(3, AT_MOST_0), wavy, scattered(20, 3)), wavy, prior)
    assert_derivatives(model, vector(0.6, 0.3, 0.4), vector(first, -2))
    assert model.values(CENTRE) == pytest.approx(wavy(CENTRE))


def test_a_prior_hessian_holds_where_the_points_do_not_tell():
    def outputs(z):
        return [quadratic(z - CENTRE), -1]

    model = series(
        tell(make_state(3, AT_MOST_0), outputs, CENTRE + 0.1 * np.eye(3)), outputs, HESSIAN
    )
    assert model.values(z := vector(0.2, 0.7, 0.3)) == pytest.approx(outputs(z), abs=1e-3)


@pytest.mark.parametrize("spread", [0.0, 1e-4])
def test_noise_is_measured(spread):
    random, state = np.random.default_rng(1), make_state(3)
    for s in random.standard_normal((16, 3)) * np.geomspace(1e-3, 0.1, 16)[:, None]:
        state.add(0.5 + s, vector(quadratic(s) + spread * random.standard_normal()), True)
    noise = series(state, lambda z: [7]).estimate_noise(1e-3, np.array([True]))
    found = TaylorSeries(state, CENTRE, vector(7), noise, NO_PRIOR).noise[0]
    assert spread / 4 <= found <= 4 * spread + 1e-12


def test_a_missing_objective_and_a_clipped_limit_are_fitted_where_they_are_known():
    def outputs(z):
        return [NAN, 2 * (z[0] - 0.505)] if z[0] > 0.505 else [z @ GRADIENT, 0]

    slopes = series(sampled(outputs, 30), outputs).slopes(CENTRE)
    assert slopes == pytest.approx(np.array([GRADIENT, [2, 0, 0]]), abs=0.02)


def test_slopes_are_borrowed_from_another_option():
    def outputs(z):
        return [z[0] - 2 * z[1] + 5 * z[2], -1]

    state = tell(
        make_state(["real", "real", "choice"], AT_MOST_0),
        outputs,
        [[0.5, 0.5, 1], [0.52, 0.5, 1], [0.5, 0.52, 1]],
    )
    assert series(state, outputs).slopes(CENTRE)[0] == pytest.approx([1, -2, 0], abs=0.02)


def test_a_geometry_step_moves_one_variable_within_the_radius_and_away_from_an_edge():
    region = modeller_of(ball).region
    assert np.abs(Geometry(region, 0.0).step(CENTRE, 1, 0.1) - CENTRE).max() > 0.08  # the first
    region.has_stepped = True
    for side in (1, -1):
        move = Geometry(region, 0.0, Plane(vector(0, side, 0), 0)).step(CENTRE, 1, 0.1) - CENTRE
        assert move[0] == move[2] == 0 and 0.005 < -side * move[1] <= 0.03
    assert np.abs(Geometry(region, 0.2).step(CENTRE, 1, 1e-6) - CENTRE).max() > 0.1
    assert Geometry(region, 0.0, Plane(np.ones(3), 0)).step(np.zeros(3), 1, 0.1)[1] > 0


def test_where_a_violation_is_a_failure_a_geometry_step_is_short():
    def outputs(z):
        return [z[2], z[0] + z[1] - 1]

    region = modeller_of(outputs, count=0).region
    usual = Geometry(region, 0.0).step(CENTRE, 0, 0.1)
    make_limits_fatal(region.state)
    assert abs(Geometry(region, 0.0).step(CENTRE, 0, 0.1)[0] - 0.5) < 0.65 * abs(usual[0] - 0.5)


@pytest.mark.parametrize(("count", "samples"), [(0, 3), (2, 1), (16, 0)])
def test_only_the_directions_that_are_unknown_are_sampled(count, samples):
    modeller = modeller_of(ball, count)
    assert (modeller.plan_samples(modeller.fit()), modeller.queued) == (samples > 0, samples)


def test_a_poor_step_has_the_geometry_mended_and_a_good_one_does_not():
    for f, mends in ((0.5, False), (2.0, True)):
        modeller = modeller_of(ball, count=3, radius=1e-3)
        modeller.learn(0, Design("step", CENTRE + 1e-3, prediction([0.5, -1], 1e-3)), vector(f, -1))
        assert modeller.plan_samples(modeller.fit()) == mends


def test_a_series_that_predicts_no_gain_is_doubted_on_a_smaller_region_and_then_believed():
    modeller = modeller_of(lambda z: [((z - 0.5) ** 2).sum(), -1])
    modeller.region.best_f = 0.0
    modeller.plan_samples(modeller.fit())
    assert modeller.doubt(Step(None)) and modeller.region.radius < 0.05
    assert not all(modeller.doubt(Step(None)) for _ in range(9))
    modeller.region.best_f, modeller.region.radius = 1.0, 0.1
    assert not modeller.doubt(Step(None))


def test_levels_are_held_if_they_predict_no_gain_or_keep_misleading():
    doubted, misled = (modeller_of(ball, kinds=["integer", "real", "real"]) for _ in range(2))
    assert doubted.doubt(Step(None)) and doubted.region.levels_free
    assert doubted.doubt(Step(None)) and not doubted.region.levels_free
    for misled.region.rejected_steps in (1, 20):
        assert misled.region.levels_free
        misled.plan_samples(misled.fit())
    assert not misled.region.levels_free


def test_noise_that_was_found_widens_the_region():
    modeller = modeller_of(ball, radius=1e-6)
    modeller.state.least_noise = 1e-4
    modeller.fit()
    assert modeller.region.radius >= modeller.noise_radius == pytest.approx(0.01)


def test_spare_workers_sample_beside_the_step_that_is_out_up_to_a_limit():
    modeller = modeller_of(ball)
    modeller.region.pending["0"] = step = modeller.step(modeller.fit()).design
    spares = [modeller.spare_sample(ticket) for ticket in range(30)]
    assert np.count_nonzero(spares[0] - step.z) == 1 and spares[-1] is None
    assert not modeller.is_ready
    modeller.learn(1, Design("spare", spares[0]), ball(spares[0]))
    assert modeller.is_ready


@pytest.mark.parametrize(
    ("is_best", "poor", "rough"), [(True, 5, True), (False, 5, False), (True, 0, False)]
)
def test_the_best_search_that_ends_among_poor_steps_may_be_at_a_kink(is_best, poor, rough):
    modeller = modeller_of(ball)
    modeller.state.difference_step, modeller.smoothness.recent = 1e-7, [True] * poor
    modeller.conclude(is_best)
    assert modeller.smoothness.has_kinks == rough


def test_a_test_of_smoothness_is_due_after_many_poor_steps_of_a_middling_length():
    test = SmoothnessTest(make_state(1))
    test.count_step(poor=True)
    assert not test.is_due(0.01)
    for _ in range(9):
        test.count_step(poor=True)
    assert [test.is_due(length) for length in (1e-9, 0.01, 0.3)] == [False, True, False]
    test.begin(np.array([[0.5], [0.54]]), np.exp([[0.5], [0.54]]), vector(0.01), np.ones(1))
    for ticket in range(3):
        test.observe(ticket, np.exp(test.next_position(ticket)))
    assert not test.is_due(0.01)  # it has just found nothing


def test_a_search_solves_a_smooth_problem_in_few_designs():
    search = LocalSearch(make_state(3, AT_MOST_0), TaylorModeller, CENTRE, 0.1)
    best = minimize(
        lambda z: ball(z)[0],
        CENTRE,
        constraints={"type": "ineq", "fun": lambda z: -ball(z)[1]},
        tol=1e-12,
    )
    assert len(run_search(search, ball, 60)) < 60
    assert search.region.best_f == pytest.approx(best.fun, rel=1e-6)
    assert next_modeller(search, is_best=True) is None


def test_a_search_at_a_kink_hands_over_to_the_pieces():
    search = LocalSearch(make_state(2), TaylorModeller, vector(0.6, 0.2), 0.1)
    run_search(search, lambda z: [abs(z[0] - 0.31) + 3 * abs(z[1] - z[0] ** 2 - 0.3)], 150)
    assert next_modeller(search, is_best=True) is PiecewiseModeller


def quadratic(s):
    return 7 + s @ GRADIENT + 0.5 * np.einsum("...i,ij,...j", s, HESSIAN, s)


@pytest.mark.parametrize("radius", [0.05, 1e-4])
def test_a_fit_recovers_a_quadratic(radius):
    points = radius * np.random.default_rng(1).standard_normal((16, 3))
    fit = Posterior(points, quadratic(points)[:, None], ROUND_OFF_NOISE)
    assert fit.jacobian(np.zeros(3))[0] == pytest.approx(GRADIENT, abs=radius / 10)
    assert fit.hessian(np.zeros(3), np.ones(1)) == pytest.approx(HESSIAN, abs=0.1)


def test_a_fit_doubts_the_slope_that_no_point_shows():
    points = np.array([[0, 0], [0.01, 0], [-0.01, 0]])
    seen, unseen = np.sqrt(
        Posterior(points, points[:, :1], ROUND_OFF_NOISE).gradient_covariance.diagonal()
    )
    assert seen < 1e-3 < 10 < unseen


def test_of_two_slopes_that_are_unknown_together_only_one_is_sampled():
    covariance = np.array([[4.0, 0, 0, 0], [0, 9.0, 8.9, 0], [0, 8.9, 8.9, 0], [0, 0, 0, 0.5]])
    assert poorly_determined(covariance, np.ones(4, bool), np.ones(4)) == [1, 0]
    assert poorly_determined(covariance, np.arange(4) != 1, np.array([3.0, 1, 1, 0.5])) == [2, 3]


@pytest.mark.parametrize(
    ("function", "rough", "resolution"),
    [
        (lambda t: np.exp(3 * t), False, 0.0),
        (lambda t: abs(t - 0.512) + t * t, True, 0.0),
        (lambda t: t + (t > 0.53), True, 0.0),
        (lambda t: round(abs(t - 0.512) + 1.2345678, 6), True, 1e-6),
        (lambda t: t + 1e-3 * np.random.default_rng(int(t * 1e12)).uniform(-1, 1), False, 1e-3),
    ],
    ids=["smooth", "kink", "jump", "kink in few digits", "noise"],
)
def test_a_kink_is_told_from_curvature_and_from_noise(function, rough, resolution):
    state = SearchState(make_task(["real"]), seed=1)
    for t in np.random.default_rng(1).random(10).tolist():
        state.add(np.array([t]), np.array([function(t)]), local=True)
    test, ends = SmoothnessTest(state), np.array([[0.5], [0.54]])
    test.begin(ends, np.array([[function(0.5)], [function(0.54)]]), np.array([0.01]), np.ones(1))
    for ticket in range(7):
        if (z := test.next_position(ticket)) is not None:
            test.observe(ticket, np.array([function(float(z[0]))]))
    assert test.has_kinks == rough
    assert 0.1 * resolution <= state.resolution[0] <= 4 * resolution


def test_the_root_of_a_size_of_zero_is_not_noise():
    def function(z):
        return np.array([abs(z[0] - 0.512) + z[0] ** 2 + z[1] ** 0.5])

    state = SearchState(make_task(["real"] * 2), seed=1)
    test, ends = SmoothnessTest(state), np.array([[0.5, 0.0], [0.54, 0.0]])
    test.begin(ends, np.array([function(z) for z in ends]), np.array([0.01]), np.ones(1))
    for ticket in range(7):
        test.observe(ticket, function(test.next_position(ticket)))
    assert test.has_kinks
    assert state.least_noise == 0


def jittered(spread, digits=17):
    random = np.random.default_rng(2)
    return lambda z: [round(ball(z)[0] + spread * random.standard_normal(), digits), ball(z)[1]]


@pytest.mark.parametrize(("ratio", "looks"), [(1, False), (-1, True), (50, True)])
def test_noise_is_looked_for_after_a_result_far_from_its_prediction(ratio, looks):
    function = jittered(1e-4)
    modeller = modeller_of(function)
    tell(modeller.state, function, CENTRE + 1e-3 * (scattered(8, 3) - 0.5))
    modeller.learn(
        0, Design("step", CENTRE + 0.05, prediction([0.5, -1])), vector(1 - ratio / 2, -1)
    )
    modeller.fit()
    assert (modeller.noise > 1e-8) == looks


@pytest.mark.parametrize("noise", [1e-5, 1e-4])
def test_noise_that_the_results_do_not_show_is_believed_less(noise):
    model = TaylorSeries(sampled(ball), CENTRE, ball(CENTRE), noise, NO_PRIOR)
    assert model.estimate_noise(1e-3, np.ones(2, bool)) < noise / 10


def test_the_curvature_of_a_step_is_carried_to_the_next_series():
    modeller = modeller_of(lambda z: [ball(z)[0], -1])
    modeller.step(modeller.fit())
    modeller.state.archive = Archive(modeller.state.task)
    hessian = modeller.fit().hessian(CENTRE, vector(1, 0))
    assert hessian == pytest.approx(np.diag([2, 4, 6]), rel=0.4, abs=0.05)


def test_a_poor_step_over_a_clipped_limit_is_itself_the_sample():
    modeller = modeller_of(lambda z: [z.sum(), 0], count=3, radius=1e-3)
    modeller.learn(0, Design("step", CENTRE + 1e-3, prediction([0.5, 0], 1e-3)), vector(0.5, 3))
    assert not modeller.plan_samples(modeller.fit())


def test_a_region_that_is_lost_in_the_noise_ends_the_search():
    modeller = modeller_of(ball, radius=1e-5)
    modeller.noise = 1e-3
    assert not modeller.plan_samples(modeller.fit()) and modeller.has_ended


def test_poor_steps_in_a_row_have_the_last_one_divided_into_quarters():
    modeller = modeller_of(ball)
    for ticket in range(9):
        if not modeller.queued:
            modeller.learn(
                ticket, Design("step", CENTRE + 0.004, prediction([0.5, -1])), vector(2, -1)
            )
    assert [modeller.next_sample(k)[0] for k in (10, 11, 12)] == pytest.approx(
        [0.501, 0.502, 0.503]
    )


def smoothness_of(state, function, error=0.01):
    test, ends = SmoothnessTest(state), np.array([[0.5], [0.54]])
    test.begin(ends, function(ends), vector(error), vector(2))
    for ticket in range(7):
        if (z := test.next_position(ticket)) is not None:
            test.observe(ticket, function(z))
    return test


def test_a_kink_counts_only_if_it_explains_the_error_and_stands_above_the_noise():
    for error, resolution, noise, rough in (
        (0.01, 0, 0, True),
        (99, 0, 0, False),
        (0.01, 0.1, 0, False),
        (0.01, 0, 0.1, False),
    ):
        state = make_state(1)
        state.difference_step, state.resolution, state.least_noise = 1e-7, vector(resolution), noise
        assert smoothness_of(state, lambda z: abs(z - 0.512), error).has_kinks == rough


def test_noise_sets_the_length_of_a_difference_and_the_least_noise_of_a_series():
    state = make_state(1)
    smoothness_of(state, lambda z: abs(z - 0.512) + 1e-6 * (z < 0.5))
    assert state.resolution == pytest.approx([1e-6], rel=0.01)
    assert 5e-6 < state.difference_step < 1e-3 and 1e-9 < state.least_noise < 1e-6


def test_the_likelihood_is_that_of_a_gaussian_of_unknown_size():
    points, y = scattered(9, 2), np.sin(5 * scattered(9, 2)[:, :1])
    one, three = Posterior(points, np.hstack([y, 3 * y + 7]), 0.01).negative_log_likelihood()
    assert three - one == pytest.approx((9 - 1 - 2) * np.log(3))


def test_a_posterior_about_any_point_has_its_derivatives():
    points = scattered(12, 2)
    fit = Posterior(points, np.sin(points @ [[4, 1], [2, -3]]), 1e-4)
    model = SimpleNamespace(
        linearise=lambda z: (fit.values(z), fit.jacobian(z)), hessian=fit.hessian
    )
    assert_derivatives(model, vector(0.3, 0.6), vector(1, -2))


def test_a_slow_sample_is_not_waited_for_but_many_are():
    modeller = TaylorModeller(region := region_at(make_state(20), np.full(20, 0.5), [0]))
    for count in range(1, 16):
        region.pending[str(count)] = Design("sample", region.z)
        assert count not in (1, 15) or modeller.is_ready == (count == 1)
    modeller.plan_samples(modeller.fit())
    region.pending.clear()
    assert modeller.queued and not modeller.is_ready


@pytest.mark.parametrize(("c", "rough"), [(2, True), (-1, False)])
def test_a_kink_in_a_limit_counts_only_if_that_made_the_steps_poor(c, rough):
    def outputs(z):
        t = (z[0] - 0.5) / 0.004
        return vector(2 + 0.01 * t * t, c + abs(t - 0.4))

    modeller, end = modeller_of(outputs), CENTRE + 0.004
    modeller.state.difference_step = 1e-7
    while not modeller.queued:
        modeller.learn(0, Design("step", end, prediction([1.9, c - 2])), outputs(end))
    while modeller.queued:
        modeller.learn(1, Design("sample", z := modeller.next_sample(1)), outputs(z))
    assert modeller.smoothness.has_kinks == modeller.has_ended == rough


def test_an_objective_that_blows_up_far_away_leaves_the_near_fit_alone():
    state = tell(sampled(ball, 12), lambda z: ball(z) + vector(1e6, 0), [[0.9, 0.1, 0.9]])
    assert series(state, ball).slopes(CENTRE)[0] == pytest.approx([-0.8, -0.4, 1.8], abs=0.01)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize(("room", "lands"), [(0.2, False), (0.005, True)])
def test_a_step_stops_short_of_a_bound_unless_it_is_near(room, lands, side):
    def outputs(z):
        return [abs(side - z[0]), -1]

    modeller = modeller_of(outputs, radius=0.5, centre=vector(abs(side - room), 0.5, 0.5))
    left = outputs(modeller.step(modeller.fit()).design.z)[0]
    assert left == 0 if lands else 0.001 < left < room / 2


@pytest.mark.parametrize(("height", "is_roughness"), [(0.02, True), (2.0, False)])
def test_a_low_jump_is_roughness_and_is_not_probed(height, is_roughness):
    def function(z):
        return z + height * (z > 0.515)

    test, ends = SmoothnessTest(state := make_state(1)), np.array([[0.5], [0.54]])
    test.begin(ends, function(ends), vector(height), np.ones(1))
    for ticket in range(3):
        test.observe(ticket, function(test.next_position(ticket)))
    assert (state.least_noise > 0, test.queued) == (is_roughness, 0 if is_roughness else 3)
    assert state.resolution[0] == pytest.approx(height * is_roughness)


def test_in_a_long_study_a_low_jump_is_no_longer_taken_for_roughness():
    state, jump = make_state(1), vector(0.01)
    assert take_for_roughness(state, jump, np.ones(1)) and not roughness_lapses(state)
    state.archive.count = state.rough_until
    assert roughness_lapses(state) and state.least_noise == 0
    assert not (roughness_lapses(state) or take_for_roughness(state, jump, np.ones(1)))


def test_a_jump_at_the_end_of_the_line_is_told_from_a_kink_by_a_closer_look():
    jump = smoothness_of(state := make_state(1), lambda z: z + 0.02 * (z > 0.539), 0.02)
    assert state.least_noise > 0 and not jump.has_kinks
    kink = smoothness_of(state := make_state(1), lambda z: np.maximum(z, 3 * z - 1.06), 0.02)
    assert state.least_noise == 0 and kink.has_kinks


def test_a_constraint_that_blows_up_is_fitted_on_a_compressed_scale():
    def outputs(z):
        return [z.sum(), np.sinh(20 * (z[0] - z[1])), z[0] ** 2 - 0.3]

    state = tell(make_state(2, AT_MOST_0 * 2), outputs, [centre := vector(0.5, 0.49)])
    tell(state, outputs, scattered(12, 2))
    series = TaylorSeries(state, centre, vector(*outputs(centre)), 1e-14, np.zeros((2, 2)))
    for z in (vector(0.55, 0.5), vector(0.3, 0.6)):  # among the results it spans a factor of 1e6
        assert series.values(z) / outputs(z) == pytest.approx([1, 1.25, 1], abs=0.75)
    assert_derivatives(series, vector(0.55, 0.5), vector(1, 2, 3), tolerance=1e-3)
