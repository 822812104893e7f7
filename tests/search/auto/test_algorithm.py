"""`Auto` gives each turn to a source, and each result to whoever needs it."""

from dataclasses import replace

import numpy as np
import pytest

from cga_service.search.auto.algorithm import Auto
from cga_service.search.auto.ledger import Ledger, Proposal
from cga_service.search.auto.portfolio import Portfolio
from cga_service.search.auto.sources.populations.sources import ShadeSource
from cga_service.search.auto.sources.restarts.multistart import Multistart
from cga_service.search.base import FOREIGN
from tests.search.auto.support import make_task, scattered
from tests.search.support import make_results

pytestmark = pytest.mark.filterwarnings("error")


def results(x, f):
    return make_results(x, f, np.empty((len(x), 0)))


def run(auto, function, count, first=0):
    for ticket in range(first, first + count):
        x = auto.propose(1)
        auto.observe(np.array([ticket]), results(x, [function(x[0])]))
    return x[0]


def bowl(x):
    return ((x[:2] - 0.3) ** 2).sum()


@pytest.fixture
def calls(monkeypatch):
    """The tickets that the local searches observe and forget, and the results that they adopt."""
    calls = []
    for name in ("observe", "forget", "adopt"):
        method = getattr(Multistart, name)

        def spy(self, *arguments, name=name, method=method, **options):
            calls.append((name, options.get("is_best", arguments[0])))
            method(self, *arguments, **options)

        monkeypatch.setattr(Multistart, name, spy)
    return calls


def test_a_result_goes_to_its_source_and_one_of_another_design_is_adopted(calls):
    auto = Auto(make_task(2), 1)
    x = auto.propose(2)
    auto.observe(np.array([0, 1, FOREIGN]), results([x[0], 1 - x[1], [0.1, 0.1]], [2, 1, 3]))
    assert calls == [("observe", 0), ("forget", 1), ("adopt", True), ("adopt", False)]


def test_an_overdue_proposal_is_forgotten_and_its_late_result_adopted(calls):
    auto = Auto(make_task(2), 1)
    x = auto.propose(1)
    auto.observe(np.full(100, FOREIGN), results(scattered(100, 2), np.ones(100)))
    auto.observe(np.array([0]), results(x, [0]))
    assert ("forget", 0) in calls and calls[-1] == ("adopt", True)


def test_a_sentinel_steers_the_search_as_a_failure_does():
    ends = []
    for f, has_failed in ((1e30, False), (0, True)):
        auto = Auto(make_task(2), 1)
        auto.observe(
            np.array([0]), make_results(auto.propose(1), [f], np.empty((1, 0)), [has_failed])
        )
        ends.append(auto.propose(2).tolist())
    assert ends[0] == ends[1]


def test_a_batch_is_what_a_search_has_ready():
    run(auto := Auto(make_task(6), 1), np.sum, 2)
    assert auto.batch_size() == 5


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        ({}, {"restarts", "adaptation", "evolution"}),
        ({"objectives": 2}, {"opening", "steps", "variation"}),
        ({"noisy": True}, {"opening", "excursions", "repeats"}),
    ],
)
def test_each_kind_of_task_has_its_sources(changes, names, monkeypatch):
    auto, random, seen = Auto(task := make_task(1, **changes), 1), np.random.default_rng(1), set()
    add = Ledger.add
    monkeypatch.setattr(Ledger, "add", lambda self, item: (seen.add(item.payer), add(self, item)))
    for ticket in range(400):
        x = auto.propose(1)
        f = (x - [0.3, 0.8]) ** 2 + task.noisy * random.normal(0, 0.01, 2)
        told = replace(results(x, f[:, 0]), objectives=f if task.objectives > 1 else None)
        auto.observe(np.array([ticket]), told)
        if seen >= names:
            break
    assert seen == names


def next_check(auto):
    """Run until the idle variables are screened out, and then redrawn."""
    rest = run(auto, bowl, 9)
    for ticket in range(9, 60):
        if ((x := auto.propose(1))[0, 2:] != rest[2:]).all():
            return ticket, x
        auto.observe(np.array([ticket]), results(x, [bowl(x[0])]))
    raise AssertionError("no check came")


def test_a_check_that_gains_has_all_variables_searched_from_there():
    ticket, x = next_check(auto := Auto(make_task(6), 1))
    auto.observe(np.array([ticket]), results(x, [-1]))
    assert np.abs(auto.propose(1) - x).max() < 0.15


def test_a_design_that_was_simulated_in_place_of_a_check_is_not_lost(calls):
    ticket, _ = next_check(auto := Auto(make_task(6), 1))
    auto.observe(np.array([ticket]), results(np.full((1, 6), 0.9), [-1]))
    assert calls[-1] == ("adopt", True)


def test_a_check_that_changes_nothing_goes_to_no_source(calls):
    ticket, x = next_check(auto := Auto(make_task(6), 1))
    calls.clear()
    auto.observe(np.array([ticket]), results(x, [bowl(x[0])]))
    assert calls == []


def test_a_result_is_credited_to_the_source_whose_turn_it_was(monkeypatch):
    credited = []
    monkeypatch.setattr(Portfolio, "next_sources", lambda _: [ShadeSource.name])
    monkeypatch.setattr(Portfolio, "credit", lambda _, name, gain: credited.append(name))
    polish = Proposal(Multistart.name, np.full(2, 0.5), [7])
    monkeypatch.setattr(ShadeSource, "propose", lambda _, ticket: polish)
    run(Auto(make_task(2), 1), bowl, 1)
    assert credited == [ShadeSource.name]
