"""What the local searches are made of, each against the equation that the manual gives."""

import numpy as np
import pytest

from cga_service.search.auto.archive import Archive
from cga_service.search.auto.merit import Merit
from cga_service.search.auto.piecewise.jumps import Jumps
from cga_service.search.auto.piecewise.pieces import Pieces
from cga_service.search.auto.separable.approximation import SeparableApproximation
from cga_service.search.auto.separable.subproblem import Subproblem
from cga_service.search.auto.trust_region.geometry import poorly_determined
from cga_service.search.auto.trust_region.region import Prediction
from cga_service.search.auto.trust_region.stopping import StoppingRules
from tests.search.auto.test_contract import make_task
from tests.search.auto.test_trust_region import CENTRE, region_at, step_of

AT_MOST_0 = [(-np.inf, 0.0)]


def slope(z):
    """The objective pushes the first variable against a limit at 0.55, whose gradient is 2."""
    return np.array([-z[0] + ((z[1:] - 0.5) ** 2).sum(), 2 * (z[0] - 0.55)])


def prediction(y, length=0.1, merit=1.0, reduction=0.5):
    return Prediction(np.array(y), length, merit, reduction, Merit(np.zeros(1), False), True)


@pytest.mark.parametrize(("error", "rate"), [(0.0, 0.0), (0.01, 0.5 * 0.01 / 0.1), (1.0, 0.1 * 2)])
def test_a_step_aims_inside_a_limit_by_a_share_of_the_last_error(error, rate):
    region = region_at(CENTRE, 0.1, slope)[1]
    region.update_radius(prediction([0.5, -0.1]), np.array([0.5, -0.1 - error]))
    z, _ = step_of(region)
    assert -slope(z)[1] == pytest.approx(rate * np.abs(z - CENTRE).max(), rel=0.1, abs=1e-6)


def test_a_step_keeps_a_tenth_of_its_slack_where_a_violation_is_a_failure():
    state, region = region_at(CENTRE, 0.1, lambda z: slope(z) - [0, 0.05])
    for z in ([0.9, 0.1, 0.1], [0.9, 0.9, 0.9]):
        state.add(np.array(z), np.full(2, np.nan), local=True)
    assert state.archive.limits_are_fatal
    slack = 0.05 - slope(step_of(region)[0])[1]
    assert 0.1 * 0.15 < slack < 0.15 * 0.15


@pytest.mark.parametrize(("start", "end"), [(0.2, 0.2 * 0.15), (0.02, 0.0)])
def test_a_box_stops_short_of_a_bound_unless_it_is_near(start, end):
    assert region_at(np.array([start, 0.5, 0.5]), 0.5)[1].box()[0][0] == pytest.approx(end)


def test_only_a_better_design_becomes_the_centre():
    region = region_at(CENTRE, 0.1, slope)[1]
    step_of(region)
    for first, centre in ((0.45, 0.5), (0.7, 0.5), (0.54, 0.54)):  # worse, infeasible, better
        z = np.array([first, 0.5, 0.5])
        region.accept_if_better(z, slope(z))
        assert region.z[0] == centre


def test_the_merit_is_an_exact_penalty():
    archive = Archive(make_task(["real"], AT_MOST_0 * 2))
    norms, y = np.array([10.0, 2.0, 5.0]), np.array([1.0, 0.6, 2.0])
    merit = Merit.from_multipliers(norms, np.array([4.0, 0.0]), restoring=False)
    assert merit.penalties == pytest.approx([1.5 * 4, 0.3 * 10 / 5])
    assert merit.of(y, archive) == pytest.approx(1 + 6 * 0.6 + 0.6 * 2)
    assert merit.of(np.full(3, np.nan), archive) == np.inf
    assert Merit.from_multipliers(norms, np.zeros(2), True).of(y, archive) == pytest.approx(0.5)
    repaired = np.array([100.0, 0.0, 0.0])
    raised = merit.favouring(y, repaired, archive)
    assert raised.of(repaired, archive) < raised.of(y, archive)


def test_of_two_slopes_that_are_unknown_together_only_one_is_sampled():
    covariance = np.array([[4.0, 0, 0, 0], [0, 9.0, 8.9, 0], [0, 8.9, 8.9, 0], [0, 0, 0, 0.5]])
    assert poorly_determined(covariance, np.ones(4, bool), np.ones(4)) == [1, 0]
    assert poorly_determined(covariance, np.arange(4) != 1, np.array([3.0, 1, 1, 0.5])) == [2, 3]


@pytest.mark.parametrize(("reduction", "is_futile"), [(0.01, True), (0.2, False)])
def test_a_search_that_converges_to_worse_than_the_best_gives_up(reduction, is_futile):
    state, region = region_at(CENTRE, 0.1, slope)
    state.add(np.full(3, 0.1), np.array([-2.0, -1.0]), local=True)
    region.ratio = 1.0
    step = prediction([-0.5 - reduction, -0.1], 0.01, -0.5, reduction)
    assert StoppingRules(state).is_futile(region, -0.5, CENTRE, step, []) is is_futile


@pytest.mark.parametrize(("gain", "stalls"), [(0.1, True), (0.5, False)])
def test_a_search_that_does_not_catch_up_stalls(gain, stalls):
    state, region = region_at(CENTRE, 0.1, slope)
    state.add(np.full(3, 0.1), np.array([-2.0, -1.0]), local=True)
    rules = StoppingRules(state)
    assert not rules.stalled(region, -1.0, 40)
    assert not rules.stalled(region, -1.0, 41)  # it is too soon to tell
    assert rules.stalled(region, -1.0 - gain, 80) is stalls


def anchored(model, function, anchor):
    """At sizes that are the positions themselves."""
    y, h = function(anchor), np.full(len(anchor), 1e-6)
    secants = np.transpose([(function(anchor + move) - y) / 1e-6 for move in np.diag(h)])
    with np.errstate(all="ignore"):
        model.move_anchor(anchor, y, anchor, np.ones(len(y)), secants, h)
    return model


def test_two_anchors_show_a_power_law():
    def stress(z):
        return np.array([z[0] ** 2 + z[1], z[0] ** -3 + z[1]])

    model = anchored(SeparableApproximation(2, 1), stress, np.array([0.3, 0.5]))
    assert model.powers.tolist() == [[1, 1], [-1, 1]]
    anchored(model, stress, np.array([0.6, 0.5]))
    assert model.powers[:, 0] == pytest.approx([2, -3], rel=0.15)


def test_the_separable_step_is_the_fully_stressed_design():
    loads = np.array([0.01, 0.04, 0.16])
    start = np.full(3, 0.3)
    model = anchored(
        SeparableApproximation(3, 1), lambda z: np.array([z.sum(), loads @ (1 / z)]), start
    )
    box = 0.05 - start, 0.9 - start
    solution = Subproblem(model, np.array([-np.inf]), np.ones(1), *box, 0 * start).solve(
        np.zeros(1)
    )
    assert start + solution.offset == pytest.approx(0.7 * np.sqrt(loads), rel=0.02)
    assert (solution.reachable, solution.multipliers[0]) == (True, pytest.approx(0.49, rel=0.05))


def test_gradients_of_one_piece_give_its_curvature_and_another_gives_a_new_piece():
    pieces, a, b, c = Pieces(1), np.array([0.6]), np.array([0.8]), np.array([0.3])
    assert pieces.add(0, a, 3 * 0.6**2, 6 * a, smooth=False)
    assert not pieces.add(0, b, 3 * 0.8**2, 6 * b, smooth=False)
    assert pieces.at(c)[0] == pytest.approx([3 * 0.3**2])
    assert not pieces.jumps_to(0, c, 2 - 3 * 0.3, np.array([-3.0]))
    assert pieces.jumps_to(0, b + 0.01, 3 * 0.81**2 + 1, 6 * b + 0.06)
    assert pieces.add(0, c, 2 - 3 * 0.3, np.array([-3.0]), smooth=False)
    assert pieces.dispensable.tolist() == [True, False]


@pytest.mark.parametrize("variable", range(5))
def test_a_jumps_variable_is_found_by_halving_and_its_threshold_by_bisection(variable):
    def errors(z):
        return np.array([2.0 * (z[variable] > 0.37)])

    jumps, near, designs = Jumps(5), np.full(5, 0.2), 0
    jumps.begin(near, near + 0.6, 0, 2.0)
    while jumps.searching:
        jumps.narrow(errors(jumps.next_design()))
        designs += 1
    for _ in range(10):
        z = jumps.restrict(np.zeros(5), np.ones(5), near)[1]
        jumps.crossed(z, errors(z))
    assert designs <= 3
    assert z == pytest.approx(np.where(np.arange(5) == variable, 0.37, 1), abs=0.6 / 2**9)
