"""What chooses among basins, options and methods, each against an answer that is known."""

import numpy as np
import pytest

from cga_service.search.auto.archive import Archive
from cga_service.search.auto.populations.prescreening import prescreen
from cga_service.search.auto.portfolio import Method
from cga_service.search.auto.ranking import infeasibility, order, typical_violations
from cga_service.search.auto.restarts.choices import ChoiceModel
from cga_service.search.auto.restarts.global_surrogate import GlobalSurrogate
from cga_service.search.auto.restarts.multistart import SAMPLE, Multistart
from cga_service.search.auto.restarts.starts import Start, Starts
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.trust_region.search import TrustRegionSearch
from tests.search.auto.test_contract import make_task

AT_MOST_0 = [(-np.inf, 0.0)]
BOTTOM = np.array([0.7, 0.3])


def bowl(z):
    return np.square(z - BOTTOM).sum(axis=-1)


def sampled(outputs, limits=(), count=60):
    state = SearchState(make_task(["real"] * 2, limits), seed=1)
    for z in np.random.default_rng(1).random((count, 2)):
        state.add(z, np.array(outputs(z), dtype=float), local=False)
    return state


def test_the_global_surrogate_picks_one_of_the_best_candidates():
    candidates = np.random.default_rng(2).random((40, 2))
    chosen = GlobalSurrogate(sampled(lambda z: [bowl(z)])).best_of(candidates)
    assert bowl(chosen) <= np.sort(bowl(candidates))[1]


def test_the_global_surrogate_heads_for_feasibility_and_keeps_clear_of_failures():
    candidates = np.random.default_rng(2).random((40, 2))
    infeasible = sampled(lambda z: [-bowl(z), 0.001 + bowl(z)], AT_MOST_0)
    assert bowl(GlobalSurrogate(infeasible).best_of(candidates)) <= np.sort(bowl(candidates))[1]
    failing = sampled(lambda z: [np.nan if z[0] > 0.5 else bowl(z)])
    assert GlobalSurrogate(failing).best_of(candidates)[0] < 0.55


def test_prescreening_puts_good_feasible_candidates_first():
    known, candidates = (np.random.default_rng(seed).random((80, 2)) for seed in (1, 2))
    ranked = candidates[
        prescreen(known, -known[:, 0], np.maximum(known[:, 1:] - 0.5, 0), candidates)
    ]
    assert ranked[:8, 0].min() > 0.6 and ranked[:8, 1].max() < 0.5


def test_the_next_start_is_the_best_sample():
    task = make_task(["real"] * 2, AT_MOST_0)
    starts = Starts(task, SearchState(task, seed=1))
    for first, y in enumerate([[1.0, 0.5], [3.0, -1], [np.nan, np.nan], [2.0, -1]]):
        starts.offer(np.array([first / 10, 0]), np.array(y))
    assert starts.next_start(finished=0).y.tolist() == [2, -1]


def test_options_that_each_gained_are_tried_together():
    task, random = make_task(["choice"] * 2), np.random.default_rng(1)
    choices, worth = (
        ChoiceModel(task, SearchState(task, seed=1)),
        np.array([[0, -1, 1], [0, 2, -2]]),
    )
    for options in ([0, 0], [1, 0], [2, 0], [0, 1], [0, 2]):
        choices.record(np.array(options) / 2, float(worth[[0, 1], options].sum()), searched=True)
    z, may_win = choices.most_promising(np.array([0.0, 1.0]), random)
    assert ((2 * z).tolist(), may_win) == ([1, 2], True)
    assert choices.unseen_option(z, random) is None


def test_designs_are_ordered_by_feasibility_whatever_the_units():
    f = np.array([1.0, 5.0, np.nan, 3.0, 0.0])
    violations = np.array([[0, 2.0], [0, 0], [np.nan, np.nan], [0, 0], [0.1, 1.0]])
    for units in ([1, 1], [1e9, 1e-9]):
        scaled = violations * units
        ranked = order(f, infeasibility(f, scaled, typical_violations(scaled)))
        assert ranked.tolist() == [3, 1, 0, 4, 2]


def test_the_best_design_is_the_best_feasible_one_or_else_the_least_violating():
    state, bests = SearchState(make_task(["real"], AT_MOST_0), seed=1), []
    results = [[1, 4], [9, 2], [0, 3], [8, 0], [0, 1], [np.nan, np.nan], [7, -1], [7.5, -1]]
    for number, y in enumerate(results):
        state.add(np.array([number / 10]), np.array(y, dtype=float), local=False)
        bests.append(round(10 * state.best_z[0]))
    assert bests == [0, 1, 1, 3, 3, 3, 6, 6]


def test_a_flood_of_other_results_leaves_the_local_ones_in_the_archive():
    archive, random = Archive(make_task(["real"] * 2)), np.random.default_rng(1)
    archive.add(BOTTOM, np.array([7.0]), local=True)
    for z in (others := random.random((1000, 2))):
        archive.add(z, np.zeros(1), local=False)
    assert (archive.outputs(BOTTOM), archive.holds(others[0]), archive.holds(others[-1])) == (
        [7],
        False,
        True,
    )
    distances = np.linalg.norm(archive.around(BOTTOM, np.zeros(2, bool))[0], axis=1)
    assert distances[0] > 0 and (np.diff(distances) >= 0).all()


@pytest.mark.parametrize(("inside", "is_clipped"), [(0.0, True), (-0.1, False)])
def test_an_output_that_is_never_inside_its_limit_is_taken_for_a_violation(inside, is_clipped):
    archive = Archive(make_task(["real"], AT_MOST_0))
    for z, c in enumerate([0.3, 0.0, inside]):
        archive.add(np.array([z / 10]), np.array([1.0, c]), local=True)
    assert archive.clipped_constraints.tolist() == [is_clipped]


@pytest.mark.timeout(20)
def test_searches_that_end_before_their_first_design_do_not_follow_one_another(monkeypatch):
    monkeypatch.setattr(TrustRegionSearch, "next_position", lambda search, ticket: None)
    state = sampled(lambda z: [bowl(z)])
    state.least_noise = 1e-3  # more than a new search assumes, which earns it a sequel
    multistart = Multistart(make_task(["real"] * 2, ()), state)
    multistart.start_search(Start(state.best_z, 0.1, state.best_y))
    assert multistart.propose(0, Method.TRUST_REGION, in_flight=0)[1] == SAMPLE
