"""The Gaussian process, and the aim that is applied to models of each objective."""

from types import SimpleNamespace

import numpy as np
import pytest

from cga_service.search.auto.aims.gap import FillGap
from cga_service.search.auto.aims.weighted_sum import WeightedSum
from cga_service.search.auto.models.aimed import Aimed
from cga_service.search.auto.models.gaussian_process.kernels import RUGGED, SMOOTH, Kernel
from cga_service.search.auto.models.gaussian_process.regression import Regression
from cga_service.search.auto.models.gaussian_process.surrogate import GaussianProcess, points_fitted
from cga_service.search.numerics.warps import Warps
from tests.search.auto.support import (
    AT_MOST_0,
    INF,
    NAN,
    assert_derivatives,
    make_state,
    scattered,
    tell,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")

AT = vector(0.4, 0.6)


def beam(z):
    """A power law, a wave, and a stress over its allowed value, less 1."""
    width, height = z + 0.3
    return [width * height**3, np.sin(5 * z[0]) + z[1] ** 2, 0.5 / (width * height**2) - 1]


def fitted(count=25):
    state = tell(
        make_state(2, AT_MOST_0, objectives=2, zeros=np.full(2, 0.3)), beam, scattered(count, 2)
    )
    return state, GaussianProcess(state, AT)


def test_the_regression_has_its_hessian_and_is_sure_only_near_its_points():
    points = scattered(15, 2)
    fit = Regression(points, np.column_stack([np.sin(6 * points[:, 0]), points.prod(axis=1)])).keep(
        np.arange(2)
    )
    assert_derivatives(
        SimpleNamespace(linearise=fit.linearised, hessian=fit.hessian), AT, vector(1, -2)
    )
    assert fit.values(points)[:, 0] == pytest.approx(np.sin(6 * points[:, 0]), abs=1e-3)
    known, near, far = fit.predict(np.array([points[0], points[0] + 0.05, [2, 2]]))[1][:, 0]
    assert 10 * known < near < far / 10


def test_the_deviations_are_about_the_size_of_the_errors():
    points, others = scattered(20, 2), scattered(200, 2, seed=2)
    fit = Regression(points, np.sin(points @ [[7], [3]])).keep(np.arange(1))
    errors = (fit.values(others) - np.sin(others @ [[7], [3]])) / fit.predict(others)[1]
    assert 0.15 < errors.std() < 2


def test_power_laws_get_the_scales_on_which_they_are_exact():
    fit, points = fitted(8)[1], scattered(5, 2, seed=2)
    assert (fit.warps.sides[[0, 2]].tolist(), fit.warps.poles[[0, 2]].tolist()) == ([1, 1], [0, -1])
    expected = np.array([beam(z) for z in points])[:, [0, 2]]
    assert fit.warps.inverse(fit.predict(points)[0])[:, [0, 2]] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("zeros", [[0.3, 0.3], [0.05, INF]])
@pytest.mark.parametrize("aim", [WeightedSum(vector(2, 1)), FillGap(vector(2, 3), vector(1, 2))])
def test_an_aimed_model_has_its_derivatives(aim, zeros):
    state = make_state(2, AT_MOST_0, objectives=2, zeros=vector(*zeros))
    tell(state, lambda z: beam(state.coordinates.to_cube(z)), scattered(25, 2))
    model, y = Aimed(state, GaussianProcess(state, AT), aim), beam(state.coordinates.to_cube(AT))
    assert_derivatives(model, AT, vector(0.6, 0.7), tolerance=2e-3)
    assert model.values(AT) == pytest.approx([aim.value(vector(*y[:2])), y[2]], abs=0.03)


def test_an_aimed_models_limits_are_on_the_scale_of_its_rows():
    state = make_state(1, [(-INF, 5)], objectives=2)
    model = Aimed(state, SimpleNamespace(warps=Warps(vector(1, -1, 1), vector(0, 9, 2))), state.aim)
    assert (*model.lower, *model.upper) == pytest.approx((-INF, -INF, INF, np.log(3)))


def test_only_the_nearest_results_are_fitted():
    assert fitted()[1].reach == INF
    state, fit = fitted(200)
    distances = np.linalg.norm(state.archive.z - AT, axis=1)
    assert (distances < fit.reach).sum() == points_fitted(2)


def test_options_missing_objectives_failures_and_clipped_limits_are_fitted():
    def outputs(z):
        if z[0] < 0.1:
            return [NAN] * 3
        return [NAN, NAN, z[0] - 0.6] if z[0] > 0.6 else [z[0] + 3 * (z[1] == 0.5), -z[0], 0]

    state = make_state(["real", "choice"], AT_MOST_0, objectives=2)
    fit = GaussianProcess(
        tell(state, outputs, state.coordinates.snap(scattered(40, 2))), vector(0.4, 0)
    )
    found = fit.warps.inverse(fit.predict(np.array([[0.4, 0.5], [0.4, 1]]))[0])
    assert found == pytest.approx(np.array([[3.4, -0.4, -0.2], [0.4, -0.4, -0.2]]), abs=0.02)


def test_the_regression_finds_a_quadratic_and_its_slopes():
    chance = np.random.default_rng(0)
    points, at = chance.random((25, 3)), chance.random(3)
    bowl = points[:, 0] * points[:, 1] + 2 * points[:, 2] ** 2
    fit = Regression(points, np.column_stack([bowl, np.sin(9 * points[:, 0])]))
    fit.keep(np.arange(2))
    values, slopes = fit.linearised(at)
    assert values == pytest.approx(fit.values(at[None])[0])
    assert slopes[0] == pytest.approx([at[1], at[0], 4 * at[2]], abs=1e-2)
    differences = (fit.values(at + 1e-5 * np.eye(3)) - fit.values(at - 1e-5 * np.eye(3))) / 2e-5
    assert slopes == pytest.approx(differences.T, abs=1e-4)
    sure, unsure = fit.predict(at[None])[1][0]
    assert sure < 0.1 * unsure


def test_the_regression_is_a_gaussian_process_with_the_manuals_kernel():
    points, at = scattered(9, 2), scattered(3, 2, seed=2)
    y, terms = np.sin(points @ [5, 3]), Kernel(0.2, 0.7, 0.3, 0.01, 0.4, 0.5, 0.6)
    fit = Regression(points, y[:, None], [terms]).keep(np.arange(1))
    s = (np.vstack([points, at]) - points.mean(axis=0)) / points.var(axis=0).sum() ** 0.5

    def matern(length):
        r = 5**0.5 * np.linalg.norm(s[:, None] - s, axis=2) / length
        return (1 + r + r * r / 3) * np.exp(-r)

    def brownian(order):
        lengths = np.linalg.norm(s, order, axis=1)
        return (lengths + lengths[:, None] - np.linalg.norm(s[:, None] - s, order, axis=2)) / 2

    kernel = 10 + s @ s.T + 0.2 * ((s @ s.T) ** 2 + 3 * s**2 @ s.T**2) + 0.7 * matern(2)
    kernel += 0.3 * np.outer(*[(s**2).sum(axis=1)] * 2) + 0.01 * np.eye(12)
    kernel += 0.4 * matern(0.4) + 0.5 * brownian(2) + 0.6 * brownian(1) / 2**0.5
    inverse, cross, w = np.linalg.inv(kernel[:9, :9]), kernel[9:, :9], y - y.mean()
    variances = np.diag(kernel[9:, 9:] - cross @ inverse @ cross.T) * (w @ inverse @ w) / 8
    means, deviations = fit.predict(at)
    assert means[:, 0] == pytest.approx(y.mean() + cross @ inverse @ w)
    assert deviations[:, 0] == pytest.approx(variances**0.5)
    assert fit.costs[0, 0] == pytest.approx(
        4 * np.log(w @ inverse @ w) - np.linalg.slogdet(inverse)[1] / 2
    )


def test_slopes_are_those_of_the_trend_beneath_a_texture():
    points = scattered(60, 2)
    rippled = np.square(points - 0.3).sum(axis=1) + 0.02 * np.sin(60 * points).sum(axis=1)
    fit = Regression(points, rippled[:, None], SMOOTH + RUGGED).keep(np.arange(1))
    slopes = np.array([fit.linearised(z)[1][0] for z in points])
    assert np.abs(slopes - 2 * (points - 0.3)).mean() < 0.1  # the ripples' own are up to 1.2


def test_a_size_that_may_be_zero_gets_a_log_scale_too():
    state = tell(make_state(1), lambda z: [np.log(z[0] + 0.01)], np.linspace(0, 1, 9)[:, None])
    fit = GaussianProcess(state, vector(0.5))
    assert fit.warps.inverse(fit.predict(np.array([[0.03]]))[0])[0] == pytest.approx(
        np.log(0.04), abs=0.15
    )


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_choice_of_a_warp_does_not_depend_on_an_outputs_unit(unit):
    def outputs(z):
        wave = np.sin(3 * z[0]) + z[1]
        return [unit * (0.1 + wave), unit * np.exp(4 * wave)]

    fit = GaussianProcess(tell(make_state(2, objectives=2), outputs, scattered(20, 2)), AT)
    assert fit.warps.sides.tolist() == [0, 1]
