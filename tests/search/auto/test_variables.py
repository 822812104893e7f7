"""Leaving idle variables out, and taking them back."""

import numpy as np
import pytest

import cga_service as cga
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.variables import Variables
from tests.search.auto.support import AT_MOST_0, NAN, UNIT, make_task, ruled_task, scattered, vector

pytestmark = pytest.mark.filterwarnings("error")


NO_INPUTS = np.empty(0)


def screened(task, function, move=0.2, known=()):
    """After any `known` designs, one more, and then each of its variables moved alone."""
    variables, state, base = Variables(task), SearchState(task, 1), task.snap(np.full(task.n, 0.3))
    for x in [*known, base, *task.snap(base + move * np.eye(task.n))]:
        if changed := variables.changed_by(state, x, y := vector(*function(x)), NO_INPUTS):
            break
        state.add(state.coordinates.from_cube(x), y, local=True)
    assert changed == (not variables.searched.all())
    state = SearchState(variables.task, 1)
    state.add(state.coordinates.from_cube(base[variables.searched]), vector(*function(base)), True)
    return variables, state


def first_two(x):
    return [x[0] + 2 * x[1]]


def test_a_variable_is_idle_if_it_changes_no_output():
    task = make_task(["real"] * 6 + ["catalogue"], AT_MOST_0, zeros=np.arange(1.0, 8))
    variables, _ = screened(task, lambda x: [x[1] + x[6], 1e-12 * x[3]], move=0.3)
    assert np.flatnonzero(variables.searched).tolist() == [1, 3, 6]
    assert (list(variables.task.catalogues), variables.task.zeros.tolist()) == ([2], [2, 4, 7])
    assert variables.whole(vector(1, 2, 3)).tolist() == [0.3, 1, 0.3, 2, 0.3, 0.3, 3]


@pytest.mark.parametrize(
    ("task", "function", "move"),
    [
        (make_task(3), first_two, 0.2),
        (make_task(40), lambda x: [x[4:].sum()], 0.2),
        (make_task(6), lambda x: [1], 0.2),
        (make_task(6), first_two, 1e-5),
        (make_task(6, noisy=True), first_two, 0.2),
        (make_task(6), lambda x: [NAN if x[2:].max() > 0.4 else x[0]], 0.2),
    ],
    ids=["too few", "too small a share", "all", "short moves", "noise", "failures"],
)
def test_otherwise_all_are_searched(task, function, move):
    assert screened(task, function, move)[0].searched.all()


def test_a_choice_and_the_variables_of_a_rule_are_always_searched():
    task = ruled_task(["e + g <= 1.5"], **dict.fromkeys("abcdeg", UNIT), kind=cga.Choice([1, 2, 3]))
    variables, state = screened(task, lambda x: [x[0]])
    assert np.flatnonzero(variables.searched).tolist() == [0, 4, 5, 6]
    assert state.admit(vector(0.2, 1, 1, 0)) == pytest.approx([0.2, 0.75, 0.75, 0], abs=1e-4)


def test_checks_redraw_the_idle_variables_of_a_known_design_ever_more_rarely():
    (variables, state), times = screened(make_task(6), first_two), []
    for count in range(150):
        if (x := variables.next_check(state)) is not None:
            assert (x == 0.3).tolist() == [True] * 2 + [False] * 4
            times.append(count)
        assert not variables.changed_by(
            state, np.full(6, 0.3), vector(*first_two([0.3, 0.3])), NO_INPUTS
        )
    assert len(times) > 2 and times[0] > 0 and (np.diff(times, 2) > 0).all()


@pytest.mark.parametrize(("y", "wakes"), [(0.91, True), (NAN, False)])
def test_a_check_with_other_outputs_brings_all_back_for_good(y, wakes):
    variables, state = screened(make_task(6), first_two)
    assert variables.changed_by(state, vector(0.3, 0.3, 1, 1, 1, 1), vector(y), NO_INPUTS) == wakes
    assert variables.searched.all() == wakes
    if wakes:
        assert variables.next_check(state) is None
        assert not any(
            variables.changed_by(state, x, vector(1), NO_INPUTS) for x in 0.3 + 0.2 * np.eye(6)
        )


@pytest.mark.parametrize("options", [3, 2])
def test_each_option_gets_one_check_at_once(options):
    task = ruled_task([], kind=cga.Choice(list(range(options))), **dict.fromkeys("abcde", UNIT))
    variables, state = screened(task, first_two, move=0.4)
    assert variables.searched.sum() == 2
    variables.next_check(state)
    state.add(vector(1, 0.3), vector(5), local=True)
    check = variables.next_check(state)
    assert check is not None and check[0] == pytest.approx(1 - 0.5 / options)
    assert variables.next_check(state) is None


def test_many_starting_designs_do_not_use_up_the_screening():
    variables, _ = screened(make_task(6), first_two, known=scattered(50, 6))
    assert variables.searched.tolist() == [True] * 2 + [False] * 4
    assert variables.whole(vector(1, 1)) == pytest.approx([1, 1, 0.3, 0.3, 0.3, 0.3])


def test_screening_ends_with_what_its_first_designs_have_shown():
    task = make_task(8)
    variables, state = Variables(task), SearchState(task, 1)
    for x in [np.full(8, 0.3), *(0.3 + 0.2 * np.eye(8)[:6]), *scattered(60, 8)]:
        state.ledger.proposed += 1
        if variables.changed_by(state, x, y := vector(*first_two(x)), NO_INPUTS):
            break
        state.add(x, y, local=True)
    assert np.flatnonzero(variables.searched).tolist() == [0, 1, 6, 7]
    assert 16 < state.ledger.proposed < 60


@pytest.mark.parametrize(
    ("rule", "searched"),
    [
        *[("b + c - 2 * d <= 2", 1), ("b + c - 2 * d < 2", 4), ("b + c - 2 * d >= -1.9", 4)],
        *[("b**2 + c * d <= 2", 1), ("b**2 + c * d <= 1.9", 4), ("sqrt(b - c + d) <= 9", 4)],
        ("0.1 * b + 0.7 * c < 0.8", 3),
    ],
)
def test_a_rule_that_every_design_meets_hides_no_idle_variable(rule, searched):
    task = ruled_task([rule], **dict.fromkeys("abcdeghk", UNIT))
    assert screened(task, lambda x: [x[0]])[0].searched.sum() == searched
