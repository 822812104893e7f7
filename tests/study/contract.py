"""The contract that every way of reaching a study keeps.

A transport's test module subclasses `StudyContract`, and gives it a `make` fixture: a function of
a problem and the study's keyword arguments.
"""

import math
import threading
import time

import numpy as np
import pytest

import cga_service as cga
from cga_service.model.trial import Outcome
from cga_service.study.interface import Ask
from tests.study.attempts_contract import AttemptsContract
from tests.study.cases import BEAM, GENERATIONAL, PLANE, STEADY, beam, drive, history, nested, plane
from tests.study.explaining_contract import ExplainingContract
from tests.study.models_contract import ModelsContract
from tests.study.objectives_contract import ObjectivesContract
from tests.study.rules_contract import RulesContract

GOOD = {"f": 1.0, "g": 2.0}


class StudyContract(
    AttemptsContract, ExplainingContract, ModelsContract, ObjectivesContract, RulesContract
):
    @pytest.fixture
    def study(self, make):
        return make(PLANE, budget=50, seed=1, algorithm=STEADY)

    def test_outputs_are_raw_and_extras_are_kept(self, study):
        (trial,) = study.ask()
        assert (trial.id, trial.state, trial.feasible) == (1, "pending", False)
        extras = {"note": "=1+1 <b>é", "cells": 2**60, "ok": True, "modes": [1.5, 2], "no": None}
        study.tell(trial.id, {"g": 0.25, "f": 0.1 + 0.2, **extras})
        (told,) = study.trials()
        assert told.design == trial.design
        assert told.outputs == {"f": 0.1 + 0.2, "g": 0.25, **extras}
        assert type(told.outputs["cells"]) is int
        assert (told.state, told.objective, told.feasible) == ("complete", 0.1 + 0.2, False)
        assert told.violations == {"g": 0.75}

    def test_one_call_tells_and_asks_as_two_would(self, make):
        apart, together = (make(PLANE, budget=12, seed=1, algorithm=STEADY) for _ in range(2))
        while trials := apart.ask():
            apart.tell(trials[0].id, plane(trials[0].design))
        results = {}
        while trials := together.tell_and_ask(results):
            results = {trial.id: plane(trial.design) for trial in trials}
        assert (history(together), together.stop_reason) == (history(apart), "budget")

    def test_a_tell_and_ask_is_safe_to_repeat_and_a_refused_one_hands_out_nothing(self, study):
        first, second = study.ask(2)
        asked = [study.tell_and_ask({first.id: GOOD}, 2, request_id="r") for _ in range(2)]
        assert [[trial.id for trial in trials] for trials in asked] == [[3, 4], [3, 4]]
        with pytest.raises(cga.ConflictError):
            study.tell_and_ask({second.id: GOOD, first.id: {"f": 5.0, "g": 5.0}})
        with pytest.raises(cga.InputError):
            study.tell_and_ask({second.id: GOOD}, -1)
        receipts, trials = study.settle_and_ask([Outcome(2, "complete", {"f": "x", "g": 1})], Ask())
        assert (receipts[0].status, trials) == ("invalid", None)
        assert (study.evaluations, len(study.trials())) == (1, 4)

    def test_an_output_that_could_not_be_read_back_is_refused_by_name(self, study):
        (trial,) = study.ask()
        for name, value, cause in [
            ("tree", nested(101), "'tree' is nested more than 100 deep"),
            ("tree", nested(5000), "'tree' is nested more than 100 deep"),
            ("count", 10**5000, "'count' has a number of over 4,300 digits"),
            ("count", {(1, 2): 10**5000}, "'count' has a number of over 4,300 digits"),
            ("f", nested(5000), "'f'"),
            ("f", [10**5000], "'f'"),
        ]:
            (receipt,) = study.settle([Outcome(trial.id, "complete", GOOD | {name: value})])
            assert receipt.status == "invalid"
            assert cause in receipt.cause
        study.tell(trial.id, GOOD | {"tree": nested(100), "count": 10**400})
        assert study.best.outputs == GOOD | {"tree": nested(100), "count": 10**400}

    def test_a_tell_that_ends_the_study_hands_out_nothing(self, make):
        study = make(PLANE, budget=50, seed=1, algorithm=STEADY, target=1.5)
        assert study.tell_and_ask({study.ask()[0].id: GOOD}) == []
        assert (study.stop_reason, len(study.trials())) == ("target", 1)

    def test_a_noisy_study_judges_a_design_by_all_its_trials(self, make):
        study, rng = make(PLANE, budget=40, seed=1, noisy=True), np.random.default_rng(1)
        assert (study.options.noisy, study.estimate) == (True, None)
        while not study.finished:
            for trial in study.ask(2):
                study.tell(trial.id, {"f": rng.normal(1, 0.1), "g": rng.normal(2, 0.1)})
            if study.evaluations == 2:
                assert not study.best.feasible
                assert study.estimate.standard_errors == {"f": None, "g": None}
        best, estimate = study.best, study.estimate
        g = [trial.outputs["g"] for trial in study.trials() if trial.design == best.design]
        assert best.feasible
        assert estimate.count == len(g) >= 3
        assert estimate.means["g"] == pytest.approx(np.mean(g))
        assert estimate.standard_errors["g"] == pytest.approx(np.std(g, ddof=1) / len(g) ** 0.5)

    def test_values_keep_their_names_order_and_types(self, make):
        study = make(BEAM, budget=60, seed=1, algorithm=STEADY)
        asked = study.ask(60)
        assert study.problem == BEAM
        assert list(study.problem.variables) == ["width", "ribs", "gauge", "alloy"]
        assert [trial.design for trial in study.trials()] == [trial.design for trial in asked]
        for trial in asked + study.trials():
            assert list(trial.design) == ["width", "ribs", "gauge", "alloy"]
            assert type(trial.design["ribs"]) is int
            assert type(trial.design["width"]) is float
        assert {trial.design["ribs"] for trial in asked} == {1, 2, 3, 4, 5}
        assert {trial.design["gauge"] for trial in asked} == {0.5, 1, 2.5}

    def test_only_an_infeasible_design_may_lack_its_objective(self, study):
        first, second = study.ask(2)
        study.tell_many({first.id: {"g": 0.5}, second.id: {"g": 1.5}})
        infeasible, failed = study.trials()
        assert (infeasible.state, infeasible.objective) == ("complete", None)
        assert failed.state == "failed"
        assert "'f'" in failed.error

    def test_non_finite_values_fail_by_name_and_are_never_best(self, study):
        told = [
            ("f", math.nan),
            ("f", -math.inf),
            ("f", math.inf),
            ("g", math.nan),
            ("g", math.inf),
        ]
        for name, value in told:
            study.tell(study.ask()[0].id, GOOD | {name: value})
        assert study.best is None
        for trial, (name, _) in zip(study.trials(), told, strict=True):
            assert (trial.state, trial.feasible, trial.objective) == ("failed", False, None)
            assert repr(name) in trial.error
        study.tell(study.ask()[0].id, {"f": 1e9, "g": 0})
        assert (study.best.id, study.evaluations) == (6, 6)

    @pytest.mark.parametrize("value", [True, np.True_, "3.2", [1.0]])
    def test_what_is_no_number_is_refused_by_name(self, study, value):
        (trial,) = study.ask()
        with pytest.raises(cga.InputError, match="'g'"):
            study.tell(trial.id, {"f": 1, "g": value})
        assert study.trials()[0].state == "pending"
        study.tell(np.int64(trial.id), {"f": np.float32(0.5), "g": np.int8(3), "u": np.arange(2)})
        assert study.best.outputs == {"f": 0.5, "g": 3, "u": [0, 1]}

    def test_best_is_feasible_first_and_else_least_violating(self, study):
        bests = []
        for f, g in [(0, 0.2), (5, 0.9), (-9, 0.5), (8, 1), (7, 3), (-99, 0.99), (7, 2)]:
            study.tell(study.ask()[0].id, {"f": f, "g": g})
            bests.append((study.best.id, study.best.feasible))
        assert bests == [(1, False), (2, False), (2, False), (4, True), *[(5, True)] * 3]

    def test_a_steady_state_study_is_never_held_up(self, study):
        held, *others = study.ask(7) + study.ask(30)
        assert len(others) == 36
        for trial in reversed(others):
            study.tell(trial.id, plane(trial.design))
        assert len(study.ask(30)) == 13
        assert study.ask(1) == []
        assert not study.finished
        study.tell(held.id, plane(held.design))

    def test_a_generation_waits_for_its_last_result(self, make):
        study = make(PLANE, budget=50, seed=1, algorithm=GENERATIONAL)
        held, *others = study.ask(7) + study.ask(30)
        study.tell_many({trial.id: plane(trial.design) for trial in reversed(others)})
        assert (len(others), study.ask(5)) == (19, [])
        study.tell(held.id, plane(held.design))
        assert len(study.ask(5)) == 5

    def test_the_budget_counts_failures_but_not_rejections(self, make):
        study = make(PLANE, budget=3, seed=1, algorithm=GENERATIONAL)
        first, second, third = study.ask(9)
        study.fail(first.id, "mesh error")
        study.reject(second.id, "too thin")
        study.tell(third.id, GOOD)
        (last,) = study.ask(9)
        study.tell(last.id, GOOD)
        assert (study.evaluations, study.stop_reason, study.ask(1)) == (3, "budget", [])
        assert [(trial.state, trial.error) for trial in study.trials(limit=2)] == [
            ("failed", "mesh error"),
            ("rejected", "too thin"),
        ]

    def test_a_small_space_is_exhausted_without_a_repeat(self, make):
        grid = cga.Problem({"a": cga.Integer(0, 2), "b": cga.Integer(0, 2)}, {"f": "minimize"})
        study = drive(make(grid, budget=50, seed=1), lambda d: {"f": d["a"] + d["b"]}, batch=4)
        assert len({tuple(trial.design.values()) for trial in study.trials()}) == 9
        assert (study.evaluations, study.stop_reason) == (9, "space exhausted")

    def test_a_repeated_tell_counts_once_and_a_conflicting_one_changes_nothing(self, study):
        first, second, third = study.ask(3)
        for _ in range(2):
            study.tell(first.id, GOOD)
            study.fail(second.id, "crash")
        before = history(study)
        for conflict in (
            lambda: study.tell(first.id, GOOD | {"f": 0.0}),
            lambda: study.fail(first.id, "crash"),
            lambda: study.tell(second.id, GOOD),
            lambda: study.tell_many({third.id: GOOD, first.id: GOOD | {"g": 3}}),
        ):
            with pytest.raises(cga.ConflictError, match="already"):
                conflict()
        with pytest.raises(cga.NotFoundError, match="99"):
            study.tell(99, GOOD)
        assert (history(study), study.evaluations) == (before, 2)

    def test_each_outcome_of_a_batch_gets_its_own_receipt(self, study):
        study.ask(2)
        told = [(1, GOOD), (1, GOOD), (1, GOOD | {"f": 0}), (7, GOOD), (2, {"f": "x"})]
        receipts = study.settle([Outcome(key, "complete", outputs) for key, outputs in told])
        statuses = [receipt.status for receipt in receipts]
        assert statuses == ["accepted", "duplicate", "conflict", "unknown", "invalid"]
        assert study.evaluations == 1

    def test_a_repeated_request_gets_the_same_trials(self, study):
        first, again = (study.ask(3, request_id="r") for _ in range(2))
        assert [(t.id, t.design) for t in first] == [(t.id, t.design) for t in again]
        assert [trial.id for trial in study.ask(1, request_id="s")] == [4]

    def test_a_lost_attempt_is_free_and_is_repeated_a_bounded_number_of_times(self, study):
        (first,) = study.ask()
        for _ in range(2):
            study.settle([Outcome(first.id, "lost", error="segfault")])
            (again,) = study.ask()
            assert (again.id, again.design, study.evaluations) == (first.id, first.design, 0)
        study.settle([Outcome(first.id, "lost", error="segfault")])
        (trial,) = study.trials()
        assert (trial.state, study.status().lost) == ("failed", 3)
        assert "segfault" in trial.error

    def test_a_late_result_counts_while_the_trial_is_open(self, study):
        (trial,) = study.ask(worker="a")
        study.settle([Outcome(trial.id, "released")])
        assert study.ask(worker="b")[0].id == trial.id
        assert study.settle([Outcome(trial.id, "lost", worker="a")])[0].status == "duplicate"
        assert [item.worker for item in study.status().running] == ["b"]
        study.tell(trial.id, GOOD)
        assert (study.evaluations, study.heartbeat([trial.id])) == (1, [trial.id])

    def test_a_missing_output_stops_the_study_early_and_is_named(self, make):
        study = drive(make(BEAM, budget=500, seed=1), lambda d: {"cost": 1, "Stress": 2})
        status = study.status()
        assert (status.stop_reason, status.evaluations) == ("failures", 20)
        assert "'stress'" in status.stop_message
        assert "cost, Stress" in status.stop_message

    def test_target_and_stall(self, make):
        study = drive(make(PLANE, budget=500, seed=1, target=0.7, algorithm=STEADY), plane)
        assert (study.stop_reason, study.best.id) == ("target", study.evaluations)
        study = drive(make(PLANE, budget=500, seed=1, stall=5, algorithm=STEADY), lambda d: GOOD)
        assert (study.stop_reason, study.evaluations) == ("stall", 6)

    def test_a_time_limit_ends_a_study_that_nobody_tells(self, make):
        study = make(PLANE, budget=500, seed=1, time_limit=0.05, algorithm=STEADY)
        time.sleep(0.1)
        assert (study.ask(), study.stop_reason) == ([], "time limit")

    def test_a_stopped_study_still_takes_running_results(self, study):
        (trial,) = study.ask()
        study.stop()
        assert (study.ask(), study.stop_reason) == ([], "stopped")
        study.tell(trial.id, GOOD)
        assert study.best.id == trial.id

    def test_its_settings_can_be_read_and_its_limits_changed(self, study):
        here = cga.Study(PLANE, budget=50, seed=1, algorithm=STEADY, name=study.name)
        assert (study.options, study.algorithm) == (here.options, here.algorithm)
        assert study.description.to_dict() == here.description.to_dict()
        assert study.batch_size == here.batch_size > 0
        study.stop()
        study.resume(budget=70)
        assert (study.options.budget, study.finished) == (70, False)

    def test_starting_designs(self, study):
        starts = [{"y": 0.3, "x": 0.7}, ({"x": 0.5, "y": 0.5}, {"f": 0.5, "g": 1.0})]
        for _ in range(2):
            study.add(starts)
        assert (study.evaluations, study.best.objective, len(study.trials())) == (0, 0.5, 1)
        designs = [trial.design for trial in study.ask(3)]
        assert (designs[0], designs.count(designs[0])) == ({"x": 0.7, "y": 0.3}, 1)
        with pytest.raises(cga.InputError, match=r"'y'.*bounds"):
            study.add([{"x": 0.5, "y": 1.5}])

    def test_the_transport_does_not_change_the_run(self, make):
        arguments = {"budget": 45, "seed": 7, "algorithm": GENERATIONAL}
        here = drive(cga.Study(BEAM, **arguments), beam, batch=3)
        there = drive(make(BEAM, **arguments), beam, batch=8)
        assert history(there) == history(here)
        assert [trial.id for trial in there.trials(after=40, limit=3)] == [41, 42, 43]

    def test_threads_share_a_study(self, make):
        study = make(PLANE, budget=120, seed=1, algorithm=STEADY)
        told = []

        def work():
            while trials := study.ask(2):
                study.tell_many({trial.id: plane(trial.design) for trial in trials})
                told.extend(trial.id for trial in trials)

        threads = [threading.Thread(target=work, daemon=True) for _ in range(6)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join(120)
        assert (sorted(told), study.stop_reason) == (list(range(1, 121)), "budget")
