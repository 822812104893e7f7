"""The contract that every store keeps, as `study/storage/base.py` and `locations.py` state it.

An implementation's test class subclasses `StoreContract`, and gives it a `store` fixture for two
variables and two outputs. A durable one subclasses `DurableStoreContract`, and gives it a
`collection` fixture instead: an empty `StoreCollection` that exists.
"""

import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

import cga_service as cga
from cga_service.model.trial import Attempt
from cga_service.search.base import FOREIGN
from cga_service.study.storage.base import (
    COMPLETE,
    FAILED,
    PENDING,
    REJECTED,
    Lease,
    OpenTrial,
    ResultBatch,
    StoredTrial,
)

LEASE = Lease("host/1", "request", 30.0, 100.0)
TEXT = "'); DROP TABLE trials; -- é\n"
KILLED = """
import os, pickle, signal, sys
store = pickle.load(sys.stdin.buffer).open_writer()
store.put_document("header", "committed")
store.commit()
store.put_document("header", "not committed")
os.kill(os.getpid(), signal.SIGKILL)
"""


def key(trial_id):
    return b"design %d" % trial_id


def add(store, count, first=1, lease=LEASE):
    """Trial k has the codes [k, -k] and the ticket 10 k."""
    ids = np.arange(first, first + count)
    store.add_trials(first, np.c_[ids, -ids].astype(float), list(map(key, ids)), 10 * ids, lease)


def end(store, ids, states=None, extras=None, errors=None):
    """Trial k gets the outputs [k / 2, NaN], and the evaluations count on from 1."""
    values = np.array([[trial_id / 2, math.nan] for trial_id in ids])
    states = np.array(states or [COMPLETE] * len(ids))
    batch = ResultBatch(ids, states, values, extras or {}, errors or {})
    store.end_trials(batch, np.arange(1, len(ids) + 1), 200.0)


def ids_of(trials):
    return [trial.id for trial in trials]


class StoreContract:
    def test_a_trial_keeps_its_model_and_mark_until_it_is_reopened_and_its_cost_for_good(
        self, store
    ):
        add(store, 3)
        store.set_holders([OpenTrial(2, LEASE, 0, cost=0.0)])
        batch = ResultBatch([1, 2], np.array([COMPLETE, FAILED]), np.ones((2, 2)), {}, {}, "é'")
        store.end_trials(batch, np.array([1, 1]), 200.0)
        store.mark_stale([1, 2], True)
        store.mark_stale([1], False)
        kept = [(trial.cost, trial.model, trial.stale) for trial in store.trials([1, 2, 3])]
        assert kept == [(1, "é'", False), (0, "é'", True), (1, None, False)]
        assert store.ended_after(0, 9).stale.tolist() == [False, True]
        store.reopen_trials([2])
        assert (store.trials([2])[0][-3:], store.open_trials()[0].cost) == ((0, None, False), 0)

    def test_designs_can_be_forgotten_and_remembered(self, store):
        add(store, 3)
        store.commit()
        store.forget_designs()
        store.remember_designs([key(2), key(2)], [3, 1])
        assert store.find_designs([key(1), key(2)]) == [0, 3]
        store.commit()
        assert store.find_designs([key(1), key(2)]) == [0, 3]

    def test_a_new_store_is_empty(self, store):
        assert store.trials_after(0, None) == store.open_trials() == store.journal() == []
        assert store.trials([]) == store.find_designs([]) == store.extras_between(0, 9) == []
        assert store.ended_after(0, 9) is store.ended_among([]) is None
        assert store.document("absent") is store.arrays("absent") is None
        assert [len(part) for part in store.coefficients()] == [0, 0]

    def test_added_trials_are_pending_under_their_lease(self, store):
        add(store, 1)
        add(store, 1, first=2, lease=None)
        assert store.trials_after(0, None) == [
            StoredTrial(1, PENDING, [1, -1], None, None, None, "host/1", 100.0, None),
            StoredTrial(2, PENDING, [2, -2], None, None, None, "", None, None, 0),
        ]
        assert store.open_trials() == [OpenTrial(1, LEASE, 0), OpenTrial(2, None, 0, 0)]

    def test_a_holder_is_replaced(self, store):
        add(store, 3)
        changed = [OpenTrial(1, None, 2), OpenTrial(3, Lease("", None, None, 150.0), 1, 4, 2)]
        store.set_holders(changed)
        store.set_holders([])
        assert store.open_trials() == [changed[0], OpenTrial(2, LEASE, 0), changed[1]]

    def test_an_ended_trial_keeps_its_result_and_its_last_holder(self, store):
        add(store, 4)
        end(store, [3, 1, 4], [FAILED, COMPLETE, REJECTED], {1: '{"a": 1}'}, {3: TEXT, 4: "thin"})
        assert [(t.state, t.extras, t.error, t.ended) for t in store.trials([1, 2, 3, 4])] == [
            (COMPLETE, '{"a": 1}', None, 200.0),
            (PENDING, None, None, None),
            (FAILED, None, TEXT, 200.0),
            (REJECTED, None, "thin", 200.0),
        ]
        assert {(t.worker, t.started) for t in store.trials([1, 3])} == {("host/1", 100.0)}
        assert ids_of(store.open_trials()) == [2]

    def test_a_reopened_trial_has_no_result_and_can_end_again(self, store):
        add(store, 2)
        store.set_holders([OpenTrial(1, LEASE, 2, 5, 1)])
        end(store, [1, 2], [FAILED, COMPLETE], {1: '{"a": 1}'}, {1: "no mesh"})
        store.reopen_trials([1])
        blank = StoredTrial(1, PENDING, [1, -1], None, None, None, "", None, None, 5)
        assert (store.trials([1]), store.open_trials()) == ([blank], [OpenTrial(1, None, 0, 5, 0)])
        assert store.designs([1, 2])[1].tolist() == [FOREIGN, 20]
        end(store, [1])
        assert [(t.state, t.extras, t.error) for t in store.trials([1])] == [(COMPLETE, None, None)]

    def test_attempts_are_sorted_and_replaced_by_number(self, store):
        add(store, 4)
        first = Attempt(1, TEXT, None, 2.5, "expired", TEXT)
        second, late = Attempt(2, "b", 3.0, 4.0, "lost"), Attempt(1, "a", 1.0, 9.0, "complete")
        store.put_attempts([(3, second), (3, first), (1, first), (4, first)])
        store.put_attempts([(1, late)])
        assert store.attempts([3, 2, 1, 3]) == {1: [late], 3: [first, second]}
        assert (store.attempted_after(0, 2), store.attempted_after(3, 9)) == ([1, 3], [4])

    def test_a_solvers_text_may_hold_any_character(self, store):
        odd = "a\0b %s $1 \\x00 \U0001f600"
        add(store, 2, lease=Lease(odd, odd, 0.1 + 0.2, 1.7e9 + 1 / 3))
        end(store, [1], [FAILED], errors={1: odd})
        store.commit()
        assert [(t.worker, t.error) for t in store.trials([1])] == [(odd, odd)]
        assert store.open_trials()[0].lease == (odd, odd, 0.1 + 0.2, 1.7e9 + 1 / 3)

    def test_sets_of_trials_are_changed_by_name(self, store):
        add(store, 4)
        store.change_set(TEXT, [4, 1, 2])
        store.change_set(TEXT, [3, 1, 4], removed=[1, 2, 3])
        store.change_set("other", [2])
        assert [store.members(name) for name in (TEXT, "other", "absent")] == [[1, 3, 4], [2], []]

    def test_numbers_come_back_bit_for_bit(self, store):
        odd = np.array([[-0.0, 5e-324], [0.1 + 0.2, math.nan], [math.inf, -1.7e308]])
        store.add_trials(1, odd, None, np.array([FOREIGN, 0, 2**62]), None)
        store.end_trials(ResultBatch([1, 2, 3], np.full(3, FAILED), odd, {}, {}), np.arange(3), 1.0)
        codes, tickets = store.designs([1, 2, 3])
        columns, trials = store.ended_after(0, 3), store.trials([1, 2, 3])
        listed = np.array([t.codes for t in trials]), np.array([t.values for t in trials])
        for found in (codes, store.outputs([1, 2, 3])[0], columns.codes, columns.values, *listed):
            assert found.tobytes() == odd.tobytes()
        assert tickets.tolist() == [FOREIGN, 0, 2**62]

    def test_large_batches_come_in_the_order_asked_with_their_repeats(self, store):
        add(store, 2500)
        end(store, list(range(1, 2501)))
        ids = np.random.default_rng(1).integers(1, 2501, 4000).tolist()
        codes, tickets = store.designs(ids)
        assert codes[:, 0].tolist() == (tickets // 10).tolist() == ids
        assert (2 * store.outputs(ids)[0][:, 0]).tolist() == ids_of(store.trials(ids)) == ids
        assert store.find_designs(list(map(key, ids))) == ids
        assert store.ended_among(ids).ids.tolist() == sorted(set(ids))

    def test_only_designs_with_keys_are_found(self, store):
        add(store, 1)
        store.add_trials(2, np.ones((1, 2)), None, np.zeros(1, int), None)
        store.add_trials(3, np.ones((2, 2)), [b"", b""], np.zeros(2, int), None)
        assert store.find_designs([key(2), key(1)]) == [0, 1]
        assert store.find_designs([b""]) == [3]
        store.add_trials(5, np.ones((1, 2)), [b""], np.zeros(1, int), None)
        assert store.find_designs([b""]) == [3]

    @pytest.mark.parametrize(
        ("after", "limit", "ids"),
        [(0, 2, [1, 2]), (3, None, [4, 5]), (4, 9, [5]), (1, 0, []), (2**62, 2**62, [])],
    )
    def test_pages(self, store, after, limit, ids):
        add(store, 5)
        assert ids_of(store.trials_after(after, limit)) == ids

    def test_columns_hold_only_ended_trials(self, store):
        add(store, 3)
        add(store, 2, first=4, lease=None)
        end(store, [4, 1, 3, 5], [FAILED, *[COMPLETE] * 3], errors={4: "no mesh"})
        for columns in (store.ended_after(1, 2), store.ended_among([4, 2, 3])):
            assert (columns.ids.tolist(), columns.evaluations.tolist()) == ([3, 4], [3, 1])
            assert columns.states.tolist() == [COMPLETE, FAILED]
            assert (columns.workers, columns.errors) == (("host/1", None), (None, "no mesh"))
            np.testing.assert_equal([columns.started, columns.ended], [[100, math.nan], [200, 200]])
        assert store.ended_after(5, 9) is store.ended_among([2]) is None

    def test_extras_are_read_by_range(self, store):
        add(store, 5)
        end(store, [5, 4, 3, 2, 1], extras={n: f'{{"n": {n}}}' for n in (1, 2, 4, 5)})
        assert store.extras_between(1, 4) == ['{"n": 2}', '{"n": 4}']

    def test_only_pending_trials_forget_their_tickets(self, store):
        add(store, 2)
        end(store, [1])
        store.forget_tickets()
        add(store, 1, first=3)
        assert store.designs([1, 2, 3])[1].tolist() == [10, FOREIGN, 30]

    def test_documents_and_arrays_are_replaced_by_name(self, store):
        for body in ({"old": 1}, {TEXT: [0.1, None, 2**70]}):
            store.put_document(TEXT, body)
            store.put_arrays(TEXT, b"\x00\xff" + repr(body).encode())
        store.put_document("other", 1)
        assert store.document(TEXT) == body
        assert store.arrays(TEXT) == b"\x00\xff" + repr(body).encode()

    def test_the_journal_keeps_its_order_until_it_is_cleared(self, store):
        calls = [["propose", 2, 77], ["observe", [0], [1]], ["stop_waiting"]]
        store.append_journal(calls[:2])
        store.append_journal(calls[2:])
        assert store.journal() == calls
        store.clear_journal()
        store.append_journal(calls[:1])
        assert store.journal() == calls[:1]

    def test_coefficients_are_sorted_and_replaced(self, store):
        for evaluation, value in [(9, 1.0), (2, 2.0), (9, 3.0)]:
            store.put_coefficients(evaluation, np.full(2, value))
        assert [part.tolist() for part in store.coefficients()] == [[[2, 2], [3, 3]], [2, 9]]

    def test_what_is_returned_is_a_copy(self, store):
        add(store, 1)
        end(store, [1])
        store.put_document("list", [1])
        for array in (*store.designs([1]), *store.outputs([1]), store.ended_after(0, 1).codes):
            array[:] = 3
        store.document("list").append(2)
        (trial,) = store.trials([1])
        assert (trial.state, trial.codes, trial.values[0]) == (COMPLETE, [1, -1], 0.5)
        assert (store.designs([1])[1].tolist(), store.document("list")) == ([10], [1])

    def test_any_thread_may_call_and_a_commit_is_final(self, store):
        with ThreadPoolExecutor(1) as thread:
            thread.submit(add, store, 2).result(60)
        store.commit()
        assert not store.has_uncommitted_writes
        store.rollback()
        assert ids_of(store.open_trials()) == [1, 2]
        store.close()  # and the fixture closes it again


class DurableStoreContract(StoreContract):
    @pytest.fixture
    def location(self, collection):
        return collection.location("beam")

    @pytest.fixture
    def store(self, location):
        with closing(location.open_writer(lambda: {"header": "first"})) as store:
            yield store

    @pytest.fixture
    def reader(self, store, location):
        with closing(location.open_reader()) as reader:
            yield reader

    def test_nothing_is_made_unless_it_is_asked_for_and_accepted(self, location):
        def refuse():
            raise cga.InputError("refused")

        for attempt in (location.open_reader, location.open_writer):
            with pytest.raises(cga.NotFoundError) as refusal:
                attempt()
            assert refusal.value.places == (str(location),)
        with pytest.raises(cga.InputError, match="refused"):
            location.open_writer(refuse)
        assert not (location.exists() or location.has_writer())

    def test_a_store_is_made_once(self, store, location):
        store.close()
        with closing(location.open_writer(lambda: {"header": "second"})) as again:
            assert again.document("header") == "first"

    def test_there_is_one_writer(self, store, location):
        assert location.has_writer()
        with pytest.raises(cga.StoreError, match="another writer"):
            location.open_writer()
        store.close()
        assert not location.has_writer()

    @pytest.mark.parametrize("drop", ["rollback", "close"])
    def test_what_is_not_committed_is_dropped_whole(self, store, location, drop):
        add(store, 1)
        store.commit()
        add(store, 1, first=2)
        end(store, [1])
        store.put_document("header", "second")
        store.put_arrays("snapshot", b"state")
        store.append_journal([["stop_waiting"]])
        assert store.has_uncommitted_writes
        getattr(store, drop)()
        with closing(store if drop == "rollback" else location.open_writer()) as store:
            assert (ids_of(store.open_trials()), store.find_designs([key(2)])) == ([1], [0])
            assert (store.document("header"), store.arrays("snapshot")) == ("first", None)
            assert store.journal() == []

    @pytest.mark.slow
    def test_a_kill_keeps_the_last_commit_and_frees_the_store(self, store, location):
        store.close()
        sent = pickle.dumps(location.absolute())
        assert (
            subprocess.run([sys.executable, "-c", KILLED], input=sent, timeout=120).returncode < 0
        )
        with closing(location.open_writer()) as again:
            assert again.document("header") == "committed"

    def test_a_reader_sees_commits_only(self, store, reader):
        add(store, 2)
        assert reader.open_trials() == []
        store.commit()
        assert reader.open_trials() == store.open_trials() != []

    def test_consistent_reads_see_one_commit_and_do_not_block_the_writer(self, store, reader):
        with reader.consistent_reads():
            assert reader.open_trials() == []
            add(store, 1)
            store.commit()
            assert reader.open_trials() == []
        assert ids_of(reader.open_trials()) == [1]

    def test_failures_are_store_errors_that_name_the_store(self, store, reader, location):
        store.close()
        for attempt in (lambda: add(reader, 1), lambda: add(store, 1), store.journal, store.commit):
            with pytest.raises(cga.StoreError) as failure:
                attempt()
            assert failure.value.places == (str(location),)
        store.rollback()

    def test_a_collection_lists_its_stores_by_name(self, collection):
        for name in ("b.2", "b", "a"):
            assert collection.location(name).study_name == name
            collection.location(name).open_writer(dict).close()
        assert collection.names() == ["a", "b", "b.2"]
