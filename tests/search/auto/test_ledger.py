"""The ledger of open proposals."""

from dataclasses import dataclass

import numpy as np

from cga_service.search.auto.ledger import Ledger
from cga_service.search.state import Record, own_names
from cga_service.study.proposals import snapshot


@dataclass
class Named(Record):
    stored = own_names("name")

    name: str


def ledger_of(*names):
    ledger = Ledger(Named)
    for number, name in enumerate(names):
        ledger.add(np.full(2, number / 10), Named(name))
    return ledger


def test_a_result_finds_its_proposal_once_and_in_any_order():
    ledger = ledger_of("a", "b")
    second = ledger.close(1)
    assert (second.origin, ledger.close(1), ledger.close(0).origin) == (
        Named("b"),
        None,
        Named("a"),
    )
    assert second.is_of(np.array([0.1, 0.1 + 1e-9])) and not second.is_of(np.array([0.1, 0.101]))


def test_a_proposal_is_awaited_the_longer_the_more_are_in_flight():
    ledger, given_up_at = ledger_of("a", "b"), {}
    for count in range(1, 40):
        ledger.close(-1)
        given_up_at |= {origin.name: count for _, origin in ledger.give_up_overdue()}
    assert given_up_at == {"a": 21, "b": 29}


def test_a_flood_of_proposals_pushes_out_the_oldest():
    ledger = ledger_of(*map(str, range(4098)))
    assert ledger.give_up_overdue() == [(0, Named("0")), (1, Named("1"))]


def test_a_saved_ledger_goes_on_as_it_would_have():
    ledger, copy = ledger_of("a", "b", "c"), Ledger(Named)
    ledger.close(1)
    copy.load(snapshot.loads(snapshot.dumps(ledger.save())))
    assert (copy.proposed, copy.observed, len(copy)) == (3, 1, 2)
    x, origin, deadline = copy.close(2)
    assert (x.tolist(), origin, deadline) == ([0.2, 0.2], Named("c"), 36)
