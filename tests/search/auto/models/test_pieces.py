"""Outputs as maxima of pieces, jumps, and a search on them."""

import numpy as np
import pytest

from cga_service.search.auto.local.search import LocalSearch
from cga_service.search.auto.models.pieces.jumps import Jumps
from cga_service.search.auto.models.pieces.modeller import PiecewiseModel, PiecewiseModeller
from cga_service.search.auto.models.pieces.pieces import Pieces
from tests.search.auto.support import (
    AT_MOST_0,
    INF,
    assert_derivatives,
    make_state,
    region_at,
    run_search,
    tell,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")


def search_from(z, limits=()):
    state = make_state(len(z), limits)
    state.difference_step = 1e-7
    return LocalSearch(state, PiecewiseModeller, vector(*z), 0.05)


@pytest.mark.parametrize("hessian", [[[3, 1], [1, 2]], [[0, 1], [1, 0]]], ids=["SR1", "Powell"])
def test_a_piece_explains_the_gradients_that_it_was_given(hessian):
    pieces, hessian = Pieces(2), np.array(hessian, float)
    for z in (points := np.array([[0.5, 0.5], [0.6, 0.5], [0.6, 0.7]])):
        pieces.add(0, z, z @ hessian @ z / 2, hessian @ z, smooth=True)
    assert pieces.hessian(vector(2)) == pytest.approx(2 * hessian)
    assert pieces.at(points[0])[1][0] == pytest.approx(hessian @ points[0])


def test_the_model_is_right_at_the_centre_and_has_its_derivatives():
    pieces, centre = Pieces(2), vector(0.5, 0.5)
    for output, z, value, gradient, smooth in [
        (1, [0.4, 0.5], 0.0, [1, 0], False),
        (0, [0.5, 0.5], 0.99, [2, 0], False),
        (0, [0.5, 0.2], 1.1, [-3, 0], False),
        (1, [0.5, 0.5], 0.2, [3, 1], True),
    ]:
        pieces.add(output, vector(*z), value, vector(*gradient), smooth)
    pieces.add(1, centre, -5.0, vector(0, 9), False)
    region = region_at(make_state(2, [(-1, 7)]), centre, [1, -0.2])
    model = PiecewiseModel(region, pieces, signs=vector(1, -1))
    assert model.linearise(centre)[0] == pytest.approx([1, 0.9, -0.2, 5])  # eq. (20)
    assert (model.objectives, model.lower[2:].tolist(), model.upper[2:].tolist()) == (
        2,
        [-1, -1],
        [7, INF],
    )
    assert model.values(centre) == pytest.approx([1, -0.2])
    assert model.values(vector(0.3, 0.5))[0] == pytest.approx(0.9 + 0.6)
    assert model.slopes(centre) == pytest.approx(np.array([[2, 0], [-3, -1]]))
    assert_derivatives(model, vector(0.3, 0.6), vector(0.4, 0.6, 2, 3))


@pytest.mark.parametrize("rising", [True, False])
@pytest.mark.parametrize("variable", [0, 2, 4])
def test_a_jumps_variable_is_found_by_halving_and_its_threshold_by_bisection(variable, rising):
    def errors(z):
        return vector(2.0 * ((z[variable] > 0.37) == rising))

    jumps, near, designs = Jumps(5), np.full(5, 0.2 if rising else 0.8), 0
    jumps.begin(near, 1 - near, 0, 2.0)
    while jumps.searching:
        jumps.narrow(errors(jumps.next_design()))
        designs += 1
    for _ in range(10):
        z = jumps.walls(near)[rising]
        jumps.crossed(z, errors(z))
    assert designs <= 3
    assert z == pytest.approx(np.where(np.arange(5) == variable, 0.37, rising), abs=0.6 / 2**9)


def test_a_search_pins_down_a_kink():
    search = search_from([0.4, 0.3])
    run_search(search, lambda z: [abs(z[0] - 0.31) + 3 * abs(z[1] - z[0] ** 2 - 0.3)], 80)
    assert search.region.best_f < 1e-6


def test_a_search_keeps_the_least_of_several_safety_factors():
    search = search_from([0.6, 0.6], [(1, INF)])
    run_search(search, lambda z: [z.sum(), min(4 * z[0] ** 2, 2.5 * z[1])], 80)
    assert search.region.best_f == pytest.approx(0.9, abs=1e-5)


def test_a_search_ends_just_before_a_jump():
    search = search_from([0.5, 0.45])
    run_search(search, lambda z: [(z[1] - 0.5) ** 2 - z[0] + 2 * (z[0] >= 0.6)], 80)
    assert search.region.best_f == pytest.approx(-0.6, abs=1e-3)


@pytest.mark.slow
def test_a_search_that_swings_between_two_designs_ends():
    """One is feasible, and the other far better but outside. Each wins under its own merit."""
    start = [691, 324, 329, 292, 252, 42, 269, 16, 20, 22, 42, 19, 48, 30, 25, 156, 36, 15, 13, 17]
    assert len(run_search(search_from(np.array(start) / 1000, AT_MOST_0), keane, 3000)) < 3000


def test_gradients_of_one_piece_give_its_curvature_and_another_gives_a_new_piece():
    pieces, a, b, c = Pieces(1), np.array([0.6]), np.array([0.8]), np.array([0.3])
    assert pieces.add(0, a, 3 * 0.6**2, 6 * a, smooth=False)
    assert not pieces.add(0, b, 3 * 0.8**2, 6 * b, smooth=False)
    assert pieces.at(c)[0] == pytest.approx([3 * 0.3**2])
    assert not pieces.jumps_to(0, c, 2 - 3 * 0.3, np.array([-3.0]))
    assert pieces.jumps_to(0, b + 0.01, 3 * 0.81**2 + 1, 6 * b + 0.06)
    assert pieces.add(0, c, 2 - 3 * 0.3, np.array([-3.0]), smooth=False)
    assert pieces.dispensable.tolist() == [True, False]


def keane(z):
    """Its best values by far are near 0, where the product is too flat to show the way back."""
    x = 10 * z
    squares = np.cos(x) ** 2
    bump = abs((squares**2).sum() - 2 * squares.prod())
    size = np.sqrt(np.arange(1, len(x) + 1) @ x**2)
    return np.array([-bump / max(size, 1e-9), 0.75 - x.prod()])


def test_steps_past_a_jump_stop_counting_once_its_threshold_is_as_narrow_as_can_be():
    """Every step is past it. One that counts is not judged, so the search could never end."""
    jumps, centre = Jumps(1), np.array([0.3])
    jumps.begin(centre, np.array([0.4]), output=0, height=1.0)
    centre = np.array([0.35])  # it has since moved into what was not known
    steps = (jumps.walls(centre)[1] for _ in range(100))
    assert [jumps.crossed(z, np.ones(1)) for z in steps] == [True] + [False] * 99


def test_a_search_goes_on_if_its_first_step_would_end_on_a_known_design():
    def kink(z):
        return [abs(z[0] - 0.01)]

    search = search_from([0.02])
    tell(search.region.state, kink, [[0]])
    run_search(search, kink, 40)
    assert search.region.best_f < 1e-6


def test_a_jump_is_a_rise_over_the_nearest_piece_that_no_slope_explains():
    pieces, slope = Pieces(2), vector(30, -10)
    pieces.add(0, vector(0.1, 0.1), -50.0, -slope, smooth=False)
    pieces.add(0, z := vector(0.6, 0.6), 2.0, slope, smooth=False)
    verdicts = [pieces.jumps_to(0, z + 0.01, 2.2 + rise, slope) for rise in (-0.1, 0, 0.1)]
    assert verdicts == [False, False, True]
    assert not pieces.jumps_to(0, z + 0.01, 2.3, 3 * slope) and not pieces.jumps_to(1, z, 9, slope)


def test_gradients_that_are_alike_are_of_one_piece_unless_their_values_are_far_apart():
    for rise, slope, is_new in ((0.0003, 1.05, False), (0.05, 1.05, True), (0.0, -1, True)):
        pieces = Pieces(1)
        pieces.add(0, vector(0.5), 0.0, vector(1), smooth=False)
        assert pieces.add(0, vector(0.6), 0.1025 + rise, vector(slope), smooth=False) == is_new


def first_step():
    run_search(search := search_from([0.5, 0.5]), lambda z: [z.sum()], 4)
    return search.modeller, search.modeller.step(search.modeller.fit()).design


@pytest.mark.parametrize(
    ("ratio", "measures"), [(1, False), (0.2, True), (-1, True), (-1e4, False)]
)
def test_a_gradient_is_measured_where_a_step_did_poorly_unless_it_was_hopeless(ratio, measures):
    modeller, step = first_step()
    modeller.learn(9, step, vector(1 - ratio * step.prediction.reduction))
    assert (modeller.queued, modeller.region.radius > 0.05) == (2 * measures, ratio == 1)
    assert not measures or modeller.next_sample(10) == pytest.approx(step.z, abs=1e-6)


def test_a_poor_step_narrows_the_region_less_if_a_new_piece_explains_it():
    def radius(function):
        run_search(search := search_from([0.5]), function, 5)
        search.modeller.fit()
        return search.region.radius

    kink, bowl = radius(lambda z: [abs(z[0] - 0.49)]), radius(lambda z: [(z[0] - 0.49) ** 2])
    assert 0.005 < bowl < kink <= 0.05


def test_a_stale_piece_that_holds_a_step_back_is_dropped():
    run_search(search := search_from([0.5]), lambda z: [abs(z[0] - 0.49)], 5)
    modeller, region = search.modeller, search.region
    region.z, region.y = vector(0.49), vector(0)
    step = modeller.step(modeller.fit())
    assert modeller.doubt(step) and modeller.fit().objectives == 1 and region.radius < 0.01
    assert not modeller.doubt(modeller.step(modeller.fit()))


def test_a_gradient_on_an_upper_bound_is_measured_inward():
    designs = run_search(search := search_from([0.99]), lambda z: [abs(z[0] - 0.995)], 20)
    assert max(design.z[0] for design in designs) == 1 and search.region.best_f < 1e-6
