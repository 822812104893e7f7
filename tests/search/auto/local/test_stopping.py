"""When a local search gives up."""

import pytest

import cga_service as cga
from cga_service.search.auto.local.region import Design
from cga_service.search.auto.local.stopping import StoppingRules
from cga_service.search.auto.search_state import SearchState
from tests.search.auto.support import (
    AT_MOST_0,
    make_state,
    prediction,
    region_at,
    ruled_task,
    tell,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")

CENTRE, BEST = vector(0.5, 0.5), vector(0.1, 0.1)


def behind(best_f=-1.0):
    """A search, and elsewhere a best design of -2."""
    state = tell(make_state(2, AT_MOST_0), lambda z: [-2 * (z[0] < 0.2), -1], [CENTRE, BEST])
    region = region_at(state, CENTRE, [best_f, -1])
    region.best_f, region.ratio = best_f, 1.0
    return region, StoppingRules(region)


def step(reduction, z=CENTRE, length=0.01, merit=-1.0, restoring=False):
    return Design(
        "step", z, prediction([merit - reduction, -1], length, merit, reduction, restoring)
    )


@pytest.mark.parametrize(("gain", "stalls"), [(0.01, True), (0.7, False)])
def test_a_search_that_does_not_catch_up_stalls(gain, stalls):
    region, rules = behind()
    for region.spent in (40, 79):  # the first look, and too soon for another
        assert not rules.stalled(40)
    region.spent, region.best_f = 80, -1 - gain
    assert rules.stalled(40) == rules.has_stalled == stalls


@pytest.mark.parametrize("rate", [0, 1])
def test_the_best_search_stalls_if_it_creeps_among_rejected_steps(rate):
    region, rules = behind(-2 + 1e-5)
    region.spent, region.rejection_rate = 40, rate
    rules.stalled(40)
    region.spent, region.best_f = 80, -2
    assert rules.stalled(40) == bool(rate)


@pytest.mark.parametrize(("violation", "stalls"), [(0.95, True), (0.05, False)])
def test_an_infeasible_search_must_near_the_limits(violation, stalls):
    state = tell(make_state(2, AT_MOST_0), lambda z: [0, 1], [CENTRE])
    rules = StoppingRules(region := region_at(state, CENTRE, [0, 1]))
    region.spent = 40
    assert not rules.stalled(40)
    region.spent, region.y = 80, vector(0, violation)
    assert rules.stalled(40) == stalls


def test_a_search_that_converges_to_worse_than_the_best_gives_up():
    region, rules = behind()
    assert rules.is_futile(step(0.001), True)
    assert not rules.is_futile(step(0.5), True)
    assert not rules.is_futile(step(0.001), foresees_convergence=False)
    assert not rules.is_futile(step(0.001, length=region.radius), True)
    assert not behind(-2.0)[1].is_futile(step(0.001), True)
    region.ratio = 0.0
    assert not rules.is_futile(step(0.001), True)


def test_a_step_that_ends_by_the_best_design_is_futile_unless_it_beats_it():
    rules = behind()[1]
    assert rules.is_futile(step(0.9, BEST + 0.001, 0.1), True)
    assert not rules.is_futile(step(1.1, BEST + 0.001, 0.1), True)
    assert not rules.is_futile(step(0.9, BEST + vector(0, 0.2), 0.1), True)


def test_a_slight_gain_is_not_worth_more_failures():
    region, rules = behind(-2.0)
    assert not rules.is_futile(step(1e-9, merit=-2), True)
    region.failures.are_near = True
    assert rules.is_futile(step(1e-9, merit=-2), True)
    assert not rules.is_futile(step(0.1, merit=-2), True)


def test_a_coarse_search_ends_at_a_slight_gain_and_trusts_only_a_proven_model():
    region, rules = behind()
    rules.coarse = True
    assert rules.is_futile(step(1e-6), True) and not rules.is_futile(step(0.02), True)
    for _ in range(5):
        rules.count_step(prediction([0.5, -1]), vector(0.5, -1))
    assert rules.is_futile(step(0.02), True)
    rules.count_step(prediction([0.5, -1]), vector(2, -1))
    region.rejected_steps = 1
    assert not rules.is_futile(step(1e-6), True)


def test_an_option_with_variables_of_its_own_needs_slight_steps_in_a_row():
    task = ruled_task([], kind=cga.Choice([1, 2]), x=cga.Real(0, 1, when="kind == 2"))
    state = tell(SearchState(task, 1), lambda z: [-2 * z[1]], [[1, 0], [1, 0.5]])
    rules = StoppingRules(region := region_at(state, [1, 0.5], [-1]))
    region.best_f, rules.coarse = -1, True
    verdicts = [rules.is_futile(step(gain), True) for gain in (1e-6, 0.5, *[1e-6] * 5)]
    assert not any(verdicts[:3]) and verdicts[-1]


@pytest.mark.parametrize(
    ("radius", "rejected", "stuck"), [(1e-6, 1, True), (1e-6, 0, False), (0.1, 1, False)]
)
def test_a_tiny_region_far_from_the_limits_is_stuck(radius, rejected, stuck):
    region, rules = behind()
    region.radius, region.rejected_steps = radius, rejected
    assert rules.is_futile(step(0.1, merit=1, restoring=True), False) == stuck


@pytest.mark.parametrize(("factor", "swings"), [(1, True), (0.8, False)])
def test_good_steps_that_get_no_nearer_to_the_limits_are_a_cycle(factor, swings):
    region, rules = behind()
    tell(region.state, lambda z: [0, 1], [[1, 1]])
    for k in range(60):
        rules.count_step(prediction([0, 0.4], restoring=True), vector(0, 0.4 * factor**k))
    assert rules.is_futile(step(0.1, merit=1, restoring=True), False) == swings
