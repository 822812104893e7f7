"""What chooses among basins and options, and runs one local search after another."""

import numpy as np
import pytest

import cga_service as cga
from cga_service.search.auto.local.search import LocalSearch
from cga_service.search.auto.models.choice import MANY_VARIABLES
from cga_service.search.auto.models.pieces.modeller import PiecewiseModeller
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.sources.restarts.choices import ChoiceModel
from cga_service.search.auto.sources.restarts.multistart import (
    GLOBAL,
    NEW_OPTION,
    SAMPLE,
    Multistart,
)
from cga_service.search.auto.sources.restarts.starts import Start, Starts, central
from tests.search.auto.support import (
    AT_MOST_0,
    NAN,
    UNIT,
    make_state,
    ruled_task,
    run_source,
    scattered,
    tell,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")

BOTTOM = vector(0.7, 0.3)


def bowl(z):
    return np.square(z - BOTTOM).sum(axis=-1)


def sampled(outputs=lambda z: [bowl(z)], limits=(), count=60):
    return tell(make_state(2, limits), outputs, scattered(count, 2))


def test_the_next_start_is_the_best_sample_and_more_samples_come_before_another():
    starts = Starts(make_state(2, AT_MOST_0))
    for first, y in enumerate([[1.0, 0.5], [3.0, -1], [NAN, NAN], [2.0, -1]]):
        starts.offer(vector(first / 10, 0), vector(*y))
    assert starts.next_start(finished=0).y.tolist() == [2, -1]
    assert starts.next_start(finished=0) is None
    starts.sample()
    assert starts.next_start(finished=0).y.tolist() == [3, -1]


def test_random_designs_avoid_failures_and_favour_the_diagonal_while_all_fail():
    starts = Starts(sampled(lambda z: [NAN if z[0] > 0.5 else 1]))
    assert max(starts.random_design()[0] for _ in range(30)) < 0.65
    starts = Starts(tell(make_state(20), lambda z: [NAN], scattered(1, 20)))
    assert 0.1 < np.mean([starts.sample().std() < 0.1 for _ in range(60)]) < 0.9


def test_later_starts_hop_in_a_few_variables():
    state = make_state(["integer"] + ["real"] * 9)
    starts = Starts(tell(state, lambda z: [1], [np.full(10, 0.5)]))
    assert not any(starts.next_start(finished=0) for _ in range(20))
    found = [start for _ in range(80) if (start := starts.next_start(finished=1))]
    hops = np.array([start.z - 0.5 for start in found])
    assert 10 < len(hops) < 60
    assert (hops != 0).mean() < 0.5 and np.abs(hops).max(axis=1).min() > 0.05


def recorded(values, kinds=("choice", "choice")):
    choices = ChoiceModel(make_state(kinds))
    for options, value in values.items():
        choices.record(vector(*options) / 2, value, searched=True)
    return choices, np.random.default_rng(1)


def test_options_that_each_gained_are_tried_together():
    choices, random = recorded({(0, 0): 0, (1, 0): -1, (2, 0): 1, (0, 1): 2, (0, 2): -2})
    z, may_win = choices.most_promising(vector(0, 1), random)
    assert ((2 * z).tolist(), may_win) == ([1, 2], True)
    assert choices.unseen_option(z, random) is None
    assert choices.most_promising(vector(0, 0), random)[0].tolist() == [0.5, 1]


def test_each_option_is_seen_once_and_searched_once_before_any_is_searched_again():
    choices, random = recorded({(0,): 0.0, (1,): 1.0}, ["choice"])
    assert choices.unseen_option(vector(0), random).tolist() == [1]
    assert choices.most_promising(vector(0), random) == ([1], True)
    choices.record(vector(1), 0.5, searched=True)
    choices.record(vector(1), 7.0, searched=False)  # an estimate does not undo a search
    assert choices.most_promising(vector(0), random) == ([1], False)


def test_a_new_option_is_valued_with_the_multipliers():
    state = tell(make_state(["choice"], AT_MOST_0), lambda z: [5, 0], [[0]])
    state.best_multipliers, starts = vector(2), Starts(state)
    starts.choices.record(vector(0), 5.0, searched=True)
    assert {starts.new_option()[0], starts.new_option()[0], starts.new_option()} == {0.5, 1, None}
    starts.take_new_option(vector(0.5), vector(4, 1))
    starts.take_new_option(vector(1), vector(6, -1))
    found = [start.z[0] for _ in range(20) if (start := starts.next_start(finished=1))]
    assert found.count(1) > 12


def test_options_with_variables_of_their_own_are_decided_by_a_search_each():
    task = ruled_task([], kind=cga.Choice([1, 2]), x=cga.Real(0, 1, when="kind == 2"))
    state = tell(SearchState(task, 1), lambda z: [1], [best := vector(0, 0)])
    choices = ChoiceModel(state)
    choices.record(best, 1.0, searched=True)
    assert choices.unseen_option(best, state.random) is None
    assert choices.awaits_search() and not choices.is_decided(best)
    assert choices.most_promising(best, state.random)[0].tolist() == [1, 0.5]
    choices.record(vector(1, 0.5), 2.0, searched=True)
    assert choices.is_decided(best) and not choices.awaits_search()


@pytest.mark.timeout(20)
def test_searches_that_end_before_their_first_design_do_not_follow_one_another(monkeypatch):
    monkeypatch.setattr(LocalSearch, "propose", lambda search, ticket: None)
    state = sampled()
    state.least_noise = 1e-3  # more than a new search assumes, which earns it a sequel
    multistart = Multistart(state)
    multistart.start_search(Start(state.best_z, 0.1, state.best_y))
    assert multistart.propose(0).note == [GLOBAL]


def test_one_search_follows_another_into_a_deeper_basin():
    def wells(z):
        return [min((z[0] - 0.5) ** 2, 5 * (z[0] - 0.95) ** 2 - 0.1), z[0] - 0.9]

    multistart = Multistart(state := tell(make_state(1, AT_MOST_0), wells, [[0.45]]))
    proposals = run_source(multistart, wells, 45)
    assert abs(proposals[0].z[0] - 0.45) <= 0.12 and [SAMPLE] in [p.note for p in proposals]
    assert (*state.best_z, *state.best_multipliers) == pytest.approx((0.9, 0.5), abs=1e-3)


@pytest.mark.parametrize("is_best", [True, False])
def test_a_users_better_design_takes_the_search_there(is_best):
    multistart = Multistart(state := make_state(2))
    run_source(multistart, lambda z: [1 + z.sum()], 1)
    state.add(z := vector(0.05, 0.05), y := vector(0 if is_best else 9), local=False)
    multistart.adopt(z, y, is_best)
    assert (np.abs(multistart.propose(1).z - z).max() < 0.1) == is_best


def test_spare_workers_get_further_searches_but_only_so_many():
    multistart = Multistart(state := make_state(2))
    for z in scattered(30, 2):
        multistart.starts.offer(z, vector(bowl(z)))
    proposals = [multistart.propose(ticket) for ticket in range(300)]
    assert 1 < len(multistart.searches) < 30 and proposals[-1] is None
    multistart.forget(0, proposals[0])
    assert multistart.searches[0].ended and state.best_z is None


def test_options_are_searched_roughly_and_the_best_is_then_made_precise():
    def outputs(z):
        return [np.cosh(3 * (z[0] - 0.2 - 0.5 * z[1])) - 0.3 * (z[1] == 0.5)]

    multistart = Multistart(state := make_state(["real", "choice"]))
    run_source(multistart, outputs, 1)
    assert multistart.searches[0].stopping.coarse
    assert [NEW_OPTION] in [p.note for p in run_source(multistart, outputs, 70)]
    assert state.best_z == pytest.approx([0.45, 0.5], abs=1e-5)


def test_with_several_objectives_each_search_has_another_aim():
    multistart = Multistart(state := make_state(1, objectives=2))
    for _ in range(3):  # it passes once between two aims
        assert 0 < len(run_source(multistart, lambda z: (z[0] - vector(0.2, 0.8)) ** 2, 30)) < 30
    assert state.archive.front.min(axis=0) == pytest.approx([0, 0], abs=1e-3)


def test_an_option_that_is_far_worse_does_not_hide_what_the_others_are_worth():
    for good in (1, 2):
        values = {(0, 0): 0, (good, 1): 0, (0, 1): 1, (3 - good, 1): 2, (0, 2): 1e9}
        choices, random = recorded(values)
        assert choices.most_promising(vector(0, 0), random)[0].tolist() == [good / 2, 0]


def test_an_option_that_a_rule_forbids_is_not_tried():
    task = ruled_task(["kind == 1"], kind=cga.Choice([1, 2, 3]), x=UNIT)
    state = tell(SearchState(task, 1), lambda z: [1], [best := vector(0, 0.5)])
    (choices := ChoiceModel(state)).record(best, 1.0, searched=True)
    assert (
        choices.most_promising(best, state.random)
        is choices.unseen_option(best, state.random)
        is None
    )


def test_a_search_that_ends_outside_a_limit_values_its_options_by_its_multipliers(monkeypatch):
    values = []
    monkeypatch.setattr(ChoiceModel, "record", lambda _, z, value, searched: values.append(value))
    multistart = Multistart(make_state(["real", "choice"], AT_MOST_0))
    search = multistart.start_search(Start(vector(0.5, 0), 0.1, vector(3, 0.5)))
    search.ended, search.region.multipliers = True, vector(-2)
    assert multistart.of_searches(0, multistart.name) is None
    assert values == [4] and multistart.searches == []


def test_a_search_that_finds_a_kink_is_followed_by_one_on_pieces():
    multistart = Multistart(state := sampled(count=3))
    state.difference_step = 1e-7
    search = multistart.start_search(Start(state.best_z, 0.1, state.best_y), "payer")
    search.ended = search.modeller.smoothness.has_kinks = True
    assert multistart.of_searches(0, "payer").z == pytest.approx(state.best_z, abs=1e-3)
    assert [type(each.modeller) for each in multistart.searches] == [PiecewiseModeller]


def test_a_large_problem_starts_near_the_middle_with_any_option():
    z = central(make_state(["choice"] + ["real"] * MANY_VARIABLES), np.ones(MANY_VARIABLES + 1))
    assert z[0] == 1 and 0.5 < z[1] < 0.8
    assert central(make_state(2), np.ones(2)).tolist() == [0.75, 0.75]
