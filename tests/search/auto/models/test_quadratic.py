"""The regression of noisy outputs, its step and its modeller: eqs. 6 to 13 of noise.md."""

import numpy as np
import pytest
from scipy import stats

from cga_service.search.auto.local.region import Design
from cga_service.search.auto.models.aimed import Aimed
from cga_service.search.auto.models.quadratic.modeller import QuadraticModeller
from cga_service.search.auto.models.quadratic.neighbourhood import Neighbourhood
from cga_service.search.auto.models.quadratic.regression import Basis, Sample, locality, regress
from cga_service.search.auto.models.quadratic.shared_fit import regress_together
from cga_service.search.auto.models.quadratic.step import (
    FEWEST_PLANNED,
    StepSolver,
    margins,
    planned_trials,
)
from cga_service.search.auto.models.quadratic.surrogate import Quadratics
from cga_service.search.numerics.failure_plane import failure_plane
from tests.search.auto.support import (
    INF,
    NAN,
    assert_derivatives,
    limited_bowl,
    make_state,
    noisy_state,
    quadratics,
    region_at,
    tell,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")

CENTRE, NONE_HELD = np.full(2, 0.5), np.zeros(2, bool)


def no_margin(z):
    return np.zeros(2)


def test_an_outlier_and_far_designs_count_for_little():
    fit = fitted(lambda a, b: a + 50 * (np.arange(len(a)) == 5), 0.1)
    assert fit.coefficients[:2] == pytest.approx([0, 1], abs=0.05)
    near, far = locality(vector(0, 0, 0, 0, 0.1, 30))[-2:]
    assert near > 0.9 and far < 0.05


def test_a_neighbourhood_is_in_radii_and_counts_jumps_apart():
    state, seen = (
        make_state(["real", "integer", "choice"]),
        np.array([[0.7, 0.75, 1], [0.5, 0.5, 0.5]]),
    )
    near = Neighbourhood(state, np.full(3, 0.5), np.full(3, 0.1), seen)
    assert (near.coarse.tolist(), near.options) == ([False, True, True], [(2, 1.0)])
    assert near.local(seen[0]) == pytest.approx([2, 1, 1])
    assert np.ravel(near.distances(seen)) == pytest.approx([4, 0, 2, 0])
    z = near.sample(400, state.random)
    assert (z[:, 0].mean(), z[:, 0].std()) == pytest.approx((0.5, 0.09), abs=0.025)
    assert (set(z[:, 1]), set(z[:, 2])) == ({0.25, 0.5, 0.75}, {0, 0.5, 1})
    assert (z[:, 1] == 0.5).mean() > 0.5


def test_the_fit_has_the_outputs_their_noise_and_its_derivatives():
    fit = quadratics(state := noisy_state(limited_bowl))
    assert fit.noise == pytest.approx([0.001] * 2, rel=0.3)
    assert (np.abs(fit.warped(CENTRE) - limited_bowl(CENTRE)) < 4 * fit.errors(CENTRE)).all()
    assert (fit.errors(CENTRE) < 0.0005).all() and (
        fit.errors(CENTRE + 0.4) > fit.errors(CENTRE)
    ).all()
    assert_derivatives(Aimed(state, fit, state.aim), vector(0.45, 0.6), vector(1, 3))
    assert fit.edge(CENTRE) is None


def test_an_exponential_is_fitted_on_a_log_scale_and_a_plane_as_it_is():
    fit = quadratics(noisy_state(lambda z: [np.exp(z @ [14, 6] - 9), z[0] - 0.5]), rivals=[1, 3, 4])
    assert fit.warps.sides.tolist() == [1, 0]


def test_a_candidates_margin_covers_its_confirmation_and_some_doubt():
    error = 0.2 / 16**0.5
    sure, unsure = margins(np.full(2, 0.2), vector(0, 0.1), 16, looks=7)
    safety = (sure - stats.t.ppf(1 - 0.05 / 10, 15) * error) / error
    assert 0.3 < safety < 3
    assert unsure - sure == pytest.approx(safety * (np.hypot(0.1, error) - error))


def test_more_trials_are_planned_as_a_study_goes_on_and_a_front_shares_them():
    state = make_state(1, objectives=2)
    assert planned_trials(state) == FEWEST_PLANNED
    state.ledger.observed = 1000
    alone = planned_trials(state)
    tell(state, lambda z: [z[0], -z[0]], [[0], [1]])
    assert 50 < alone < 500 and planned_trials(state) == alone // 2


@pytest.mark.parametrize("margin", [0.0, 0.02])
def test_a_step_ends_at_the_optimum_of_the_limits_less_their_margins(margin):
    state = noisy_state(limited_bowl)
    move = StepSolver(state, quadratics(state)).best(lambda z: vector(0, margin), 1.5, NONE_HELD)
    assert move.z == pytest.approx([0.55 - margin, 0.55], abs=0.005)
    assert move.weights == pytest.approx([1, 2 * (0.05 + margin)], rel=0.25)


def test_noise_alone_moves_little_and_a_limit_out_of_reach_is_neared():
    state = noisy_state(lambda z: [0, -1])
    assert (
        np.abs(StepSolver(state, quadratics(state)).best(no_margin, 3, NONE_HELD).z - 0.5).max()
        < 0.12
    )
    state = noisy_state(lambda z: [-z[0], z[0] - 0.1])
    move = StepSolver(state, quadratics(state)).best(no_margin, 1.5, NONE_HELD)
    assert move.z[0] == pytest.approx(0.35) and move.merit[0] > 0 and move.weights[1] > 0


@pytest.mark.parametrize("effect", [0.03, 1])
def test_a_step_takes_a_better_option_unless_a_variable_is_held(effect):
    state = noisy_state(lambda z: [(z[0] - 0.5) ** 2 + effect * z[1], -1], ["real", "choice"])
    moves = StepSolver(state, quadratics(state))
    assert [
        moves.best(no_margin, 1.5, held).z[1] for held in (NONE_HELD, np.array([False, True]))
    ] == [0, 0.5]


def test_a_step_keeps_clear_of_where_designs_fail():
    state = noisy_state(lambda z: [NAN] * 2 if z[0] > 0.55 else [-z[0] + (z[1] - 0.5) ** 2, -1])
    assert 0.5 < StepSolver(state, quadratics(state)).best(no_margin, 1.5, NONE_HELD).z[0] < 0.55


def stepped(function, **options):
    modeller = QuadraticModeller(region_at(noisy_state(function, **options), CENTRE, [0, 0]))
    modeller.idle = 7
    modeller.step(modeller.fit())
    return modeller


def test_the_centre_moves_at_once_inside_the_limit_and_progress_is_noted():
    modeller = stepped(limited_bowl)
    assert 0.54 < modeller.region.z[0] < 0.5495
    assert (modeller.idle, modeller.best_predicted) == (0, [0, pytest.approx(0.0025, abs=5e-4)])
    modeller.learn(0, Design("sample", CENTRE), vector(0, 0))
    modeller.step(modeller.fit())
    assert modeller.idle == 1
    assert 0 < stepped(lambda z: [0, z[0] - 0.1]).best_predicted[0] < 0.3


def test_the_radii_follow_the_misfit_and_each_variables_effect():
    def bowl(z):
        return [((z - 0.5) ** 2).sum(), -1]

    def ripples(z):
        return [bowl(z)[0] + 0.1 * np.sin(20 * (z - 0.5)).prod() ** 2, -1]

    assert stepped(ripples).radii.max() < 0.1 < stepped(bowl).radii.min()
    strong, weak = stepped(lambda z: [(z[0] - 0.5) ** 2, -1]).radii
    assert strong < 0.9 * weak


def test_a_cycle_repeats_the_centre_and_then_samples_about_it():
    modeller = stepped(limited_bowl)
    first, second = (modeller.next_sample(ticket) for ticket in range(2))
    assert (first == modeller.region.z).all() and (second != first).all()
    for ticket in range(modeller.cycle):
        assert not modeller.is_ready
        modeller.learn(ticket, Design("sample", first), vector(0, 0))
    assert modeller.is_ready


def test_a_centre_that_fails_is_left_for_the_nearest_design_to_the_last():
    modeller = stepped(limited_bowl)
    archive, radii = (
        tell(modeller.state, lambda z: [NAN] * 2, [modeller.region.z] * 4).archive,
        modeller.radii,
    )
    modeller.fit()
    assert archive.successes[archive.find(modeller.region.z)] and (modeller.radii < radii).all()
    assert np.abs(modeller.region.z - CENTRE).max() < 0.05


def fitted(function, noise):
    rng, basis = np.random.default_rng(1), Basis(2, np.ones(2))
    u = np.vstack([np.zeros(2), rng.normal(0, 1, (300, 2))])
    u = u[np.argsort((u**2).sum(axis=1))]
    counts, squares = np.ones(len(u)), np.zeros(len(u))
    counts[0], squares[0] = 20, 19 * noise**2
    y = function(*u.T) + noise * rng.normal(size=len(u)) / np.sqrt(counts)
    return regress(basis, Sample(basis.terms(u), y, counts, squares, (u**2).mean(axis=1), 0 * y))


def test_regression_finds_a_quadratic_within_its_own_errors():
    fit = fitted(lambda a, b: 5 + 2 * a - b * b + 0.5 * a * b, 0.1)
    errors = np.sqrt(np.diag(fit.covariance))
    assert (np.abs(fit.coefficients - [5, 2, 0, 0, -1, 0.5]) < 3 * errors).all()
    assert errors.max() < 0.02
    assert fit.noise_variance == pytest.approx(0.01, rel=0.25)
    assert fit.misfit < 0.1 * fit.residual_variance


@pytest.mark.parametrize("noise", [0, 0.1])
def test_regression_tells_misfit_from_noise(noise):
    fit = fitted(lambda a, b: a + a**3, noise)
    assert fit.noise_variance == pytest.approx(noise**2, rel=0.4)
    assert fit.misfit > 0.2


def test_the_derivatives_are_those_of_the_terms():
    rng, basis = np.random.default_rng(1), Basis(5, np.ones(3))
    coefficients, u, d = rng.normal(size=len(basis.groups)), rng.normal(size=5), rng.normal(size=5)
    taylor = basis.jacobian(coefficients[None], u)[0] @ d + d @ basis.hessian(coefficients) @ d / 2
    assert taylor == pytest.approx(coefficients @ (basis.terms(u + d) - basis.terms(u)))


def test_only_failures_with_a_pattern_make_a_limit():
    rng = np.random.default_rng(1)
    u, ones = rng.normal(size=(200, 3)), np.ones(200)
    random, sided = 1.0 * (rng.random(200) < 0.3), 1.0 * (u[:, 1] > 0.5)
    assert failure_plane(u, random, 1 - random, ones) is None
    plane = failure_plane(u, sided, 1 - sided, ones)
    assert -plane[0] / plane[2] == pytest.approx(0.5, abs=0.1)


def test_terms_that_the_data_do_not_need_are_shrunk():
    random, basis = np.random.default_rng(1), Basis(8, np.ones(8))
    u, ones = random.normal(size=(30, 8)), np.ones(30)
    y = 2 * u[:, 0] + u[:, 1] ** 2 + 0.02 * random.normal(size=30)
    fit = regress(basis, Sample(basis.terms(u), y, ones, 0 * y, 0.1 * ones, 0 * y))
    expected = 2.0 * (np.arange(45) == 1) + (np.arange(45) == 10)
    assert fit.coefficients == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(("sign", "limit"), [(1, (-INF, 0.1)), (-1, (-0.1, INF))])
def test_a_searchs_standing_is_the_violation_of_either_limit(sign, limit):
    modeller = stepped(lambda z: [0, sign * z[0]], limits=[limit])
    assert modeller.best_predicted == [pytest.approx(modeller.region.z[0] - 0.1, abs=0.005), INF]


def test_an_objective_that_no_design_has_given_leaves_the_step_to_the_limits():
    assert stepped(lambda z: [NAN, z[0] - 0.1]).region.z[0] < 0.45


def test_a_warp_that_no_longer_holds_the_values_is_dropped():
    state = noisy_state(limited_bowl)
    fit = Quadratics(state, quadratics(state).near, np.array([0, 1]), [])
    assert fit.kinds.tolist() == [0, 0] and fit.warped(CENTRE)[1] == pytest.approx(-0.05, abs=1e-3)


def test_a_step_takes_the_best_level():
    state = noisy_state(
        lambda z: [0.1 * (z[0] - 0.5) ** 2 + 0.1 * (z[1] - 0.7) ** 2, -1], ["real", "integer"]
    )
    assert StepSolver(state, quadratics(state)).best(no_margin, 1.5, NONE_HELD).z[1] == 0.75


def test_samples_avoid_where_designs_fail():
    modeller = stepped(lambda z: [NAN] * 2 if z[0] > 0.55 else [-z[0] + (z[1] - 0.5) ** 2, -1])
    assert np.mean([modeller.next_sample(ticket)[0] > 0.56 for ticket in range(60)]) < 0.15


def test_doubt_is_a_cost_of_a_move():
    state = noisy_state(lambda z: [z[0], -1], noise=0.03)
    moves = StepSolver(state, quadratics(state))
    move = moves.best(no_margin, 1.5, NONE_HELD)
    assert move.z[0] < 0.45 and move.merit[1] > moves.model.values(move.z)[0]


def test_a_cycle_asks_only_for_the_results_that_it_lacks():
    modeller = stepped(limited_bowl)
    modeller.learn(0, Design("sample", CENTRE), vector(0, 0))
    assert modeller.queued == modeller.cycle - 1


def test_of_too_many_products_those_of_the_narrowest_radii_are_kept():
    radii = np.where(np.arange(40) < 38, 0.3, 0.1)
    basis, pair = Basis(45, radii), np.eye(45)[[38, 39]]
    assert 100 < (basis.groups == 3).sum() < 200
    assert (basis.terms(pair.sum(axis=0))[basis.groups == 3] == 1).sum() == 1
    assert not basis.terms(np.eye(45)[[39, 44]].sum(axis=0))[basis.groups == 3].any()


def test_a_predictions_error_has_the_misfit_which_grows_with_the_distance():
    fit = quadratics(noisy_state(limited_bowl))
    places = [vector(0.5, 0.5), vector(0.7, 0.7)]
    fit.misfit = np.zeros(2)
    before = np.array([fit.errors(z) for z in places])
    fit.misfit = vector(1e-4, 0)
    added = np.array([fit.errors(z) for z in places]) ** 2 - before**2
    assert added == pytest.approx(np.array([[0, 0], [1e-4 * 2**6, 0]]))


def test_outputs_that_share_a_fit_each_have_their_own_terms_and_noise():
    rng, basis = np.random.default_rng(0), Basis(2, np.ones(2))
    u, counts = rng.uniform(-1, 1, (200, 2)), np.where(np.arange(200) < 20, 4.0, 1.0)
    noise, true = vector(1e-3, 0.1, 50, 0), rng.normal(size=(6, 4)) * vector(1, 1, 1e3, 1)
    y = basis.terms(u) @ true + noise * rng.normal(size=(200, 4)) / np.sqrt(counts)[:, None]
    squares = (counts[:, None] - 1) * noise**2
    sample = Sample(basis.terms(u), y, counts, squares, (u**2).mean(axis=1), 0 * counts)
    fit = regress_together(basis, sample)
    assert np.sqrt(fit.noise_variance) == pytest.approx(noise, rel=0.3)
    variances = np.einsum("jkk->jk", fit.covariances[fit.shapes]) * fit.residual_variance[:, None]
    assert (np.abs(fit.coefficients - true.T) < 4 * np.sqrt(variances) + 1e-4).all()
    assert (np.sqrt(variances) < noise[:, None] + 1e-4).all()
