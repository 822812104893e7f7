"""A stored study under any calls, checked against a plain model and an in-memory twin."""

import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import cga_service as cga
from cga_service.model.trial import Outcome
from tests.study.cases import ALGORITHMS, history

pytestmark = pytest.mark.slow

GRID = {"a": cga.Integer(0, 4), "b": cga.Choice(["p", "q", "r"])}
LEASE, ATTEMPTS = 10, 3


class Machine(RuleBasedStateMachine):
    """The twin is never reopened, so any difference from it is a fault in resuming."""

    @initialize(
        algorithm=st.sampled_from(sorted(ALGORITHMS)),
        finite=st.booleans(),
        budget=st.integers(1, 70),
        seed=st.integers(0, 99),
    )
    def begin(self, algorithm, finite, budget, seed):
        variables = GRID if finite else GRID | {"x": cga.Real(0.1, 3, log=True)}
        problem = cga.Problem(variables, {"f": "maximize"}, {"g": cga.AtMost(0)})
        self.folder, self.opened = Path(tempfile.mkdtemp()), 0
        self.waits, self.limit = algorithm == "generational", min(budget, 15) if finite else budget
        arguments = {"budget": budget, "seed": seed, "max_initial_failures": 999}
        arguments["algorithm"] = ALGORITHMS[algorithm]
        self.now = 0.0
        self.study = self.timed(cga.Study(problem, store=self.folder / "0.cga", **arguments))
        self.twin = self.timed(cga.Study(problem, **arguments))
        self.designs, self.deadlines, self.lost, self.ended = {}, {}, {}, {}

    def timed(self, study):
        study._commits.clock = study._commits.time_of_day = lambda: self.now
        return study

    def teardown(self):
        if hasattr(self, "study"):
            self.study.close()
            shutil.rmtree(self.folder)

    def settle(self, outcome):
        (receipt,) = self.study.settle([outcome])
        assert [receipt] == self.twin.settle([outcome])
        return receipt.status

    @rule(n=st.integers(0, 25))
    def ask(self, n):
        trials = self.study.ask(n, lease=LEASE)
        assert trials == self.twin.ask(n, lease=LEASE)
        expected = min(n, self.limit - len(self.ended) - len(self.deadlines))
        assert len(trials) == expected or (
            self.waits and self.deadlines | {t.id: 0 for t in trials}
        )
        assert len(trials) <= expected
        for trial in trials:
            assert trial.id not in self.deadlines.keys() | self.ended.keys()
            assert self.designs.setdefault(trial.id, trial.design) == trial.design
            self.deadlines[trial.id] = self.now + LEASE

    @precondition(lambda self: self.designs)
    @rule(
        picks=st.lists(st.integers(0, 999), min_size=1, max_size=20),
        f=st.integers(-3, 3),
        fail=st.booleans(),
    )
    def tell_or_fail(self, picks, f, fail):
        for pick in picks:
            still_open = sorted(self.designs.keys() - self.ended.keys())
            among = still_open if still_open and pick % 5 else sorted(self.designs)
            key = among[pick % len(among)]
            outputs = None if fail and pick % 2 else {"f": f + pick % 3, "g": pick % 4 - 1}
            status = self.settle(Outcome(key, "complete" if outputs else "failed", outputs))
            given_up = self.lost.get(key) == ATTEMPTS and not self.ended[key]
            if key in self.ended and not (given_up and outputs):
                assert status == ("duplicate" if self.ended[key] == outputs else "conflict")
            else:
                assert status == "accepted"
                self.ended[key] = outputs
                self.deadlines.pop(key, None)

    @rule(seconds=st.sampled_from([3, 8, 20]), beat=st.booleans())
    def time_passes(self, seconds, beat):
        if beat:
            alive = sorted(self.deadlines)[::2]
            assert self.study.heartbeat(alive) == self.twin.heartbeat(alive) == []
            self.deadlines.update(dict.fromkeys(alive, self.now + LEASE))
        self.now += seconds
        for key in [key for key, deadline in self.deadlines.items() if deadline <= self.now]:
            del self.deadlines[key]
            self.lost[key] = self.lost.get(key, 0) + 1
            if self.lost[key] == ATTEMPTS:
                self.ended[key] = None

    @rule(crash=st.booleans())
    def reopen(self, crash):
        old, self.opened = self.study, self.opened + 1
        if not crash:
            old.close()
        for suffix in ("", "-wal"):  # an open store's files are what a kill would leave
            if (file := Path(f"{old.path}{suffix}")).exists():
                shutil.copy(file, self.folder / f"{self.opened}.cga{suffix}")
        old.close()
        self.study = self.timed(cga.Study.open(self.folder / f"{self.opened}.cga"))
        leases = self.twin._machine.leases
        for key in self.deadlines:
            leases.take_back(key, expired=False)
            self.twin._machine.attempts.tracked(key)
        leases.waiting = dict.fromkeys(sorted(leases.waiting))
        self.deadlines.clear()

    @invariant()
    def the_study_matches_the_model(self):
        status, trials = self.study.status(), self.study.trials()
        assert history(self.study) == history(self.twin)
        assert status.evaluations == len(self.ended) <= len(trials) <= self.limit
        assert self.study.finished == (len(self.ended) == self.limit)
        assert {item.id for item in status.running} == self.deadlines.keys()
        assert {trial.id: trial.design for trial in trials} == self.designs
        assert len({tuple(design.values()) for design in self.designs.values()}) == len(trials)
        assert {t.id: t.outputs or None for t in trials if t.state != "pending"} == self.ended
        ranked = [
            (max(outputs["g"], 0), -outputs["f"] if outputs["g"] <= 0 else 0, key)
            for key, outputs in self.ended.items()
            if outputs
        ]
        assert (status.best and status.best.id) == (min(ranked)[2] if ranked else None)


TestMachine = Machine.TestCase
TestMachine.settings = settings(max_examples=80, stateful_step_count=30)
