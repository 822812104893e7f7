"""The ledger of open proposals."""

import numpy as np
import pytest

from cga_service.search.auto.ledger import Ledger, Proposal
from cga_service.search.base import FOREIGN
from cga_service.study.proposals import snapshot
from tests.search.auto.support import vector

pytestmark = pytest.mark.filterwarnings("error")


def ledger_of(*names):
    ledger = Ledger()
    for number, name in enumerate(names):
        ledger.add(Proposal(name, np.full(2, number / 10), [number], vector(number), "payer"))
    return ledger


def test_a_result_finds_its_proposal_once_and_in_any_order():
    ledger = ledger_of("a", "b")
    second = ledger.close(1)
    assert (second.source, ledger.close(1), ledger.close(0).source) == ("b", None, "a")
    assert second.is_of(vector(0.1, 0.1 + 1e-9)) and not second.is_of(vector(0.1, 0.101))


def test_a_proposal_is_awaited_the_longer_the_more_are_in_flight():
    waits = []
    for count in (1, 2, 3):
        ledger = ledger_of(*"abc"[:count])
        while not ledger.give_up_overdue():
            ledger.close(FOREIGN)
        waits.append(ledger.observed)
    assert 5 < waits[0] < waits[1] < waits[2]
    ledger.add(Proposal("late", np.zeros(2)))
    assert ledger.give_up_overdue() == []


def test_a_flood_of_proposals_pushes_out_the_oldest():
    ledger = ledger_of(*map(str, range(6000)))
    tickets = [ticket for ticket, _ in ledger.give_up_overdue()]
    assert tickets == list(range(6000 - len(ledger))) and 1000 < len(ledger) < 6000
    ledger.give_up_all()
    assert (len(ledger), ledger.proposed) == (0, 6000)


def test_a_saved_ledger_goes_on_as_it_would_have():
    ledger, copy = ledger_of("a", "b", "c"), Ledger()
    ledger.close(1)
    copy.load(snapshot.loads(snapshot.dumps(ledger.save())))
    assert (copy.proposed, copy.observed, len(copy)) == (3, 1, 2)
    np.testing.assert_equal(vars(copy.close(2)), vars(ledger.close(2)))


def test_the_first_of_a_large_batch_may_be_the_last_to_come():
    ledger = Ledger()
    for _ in range(100):
        ledger.add(Proposal("source", np.zeros(1)))
    for ticket in reversed(range(100)):
        assert not ledger.give_up_overdue()
        assert ledger.close(ticket)
