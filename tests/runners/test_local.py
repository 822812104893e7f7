"""Batches, leases and waiting, with worker processes on this machine."""

import os
import sys
import time
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cga_service as cga
from cga_service.model.trial import Outcome
from cga_service.runners.batching import BatchSizer
from cga_service.runners.exchange import TrialRequest, exchange, record_outcomes
from cga_service.runners.local.backend import drive
from cga_service.runners.local.process import thread_limits
from cga_service.simulators.function import FunctionSimulator
from tests.runners.support import Driver, numbered, stored, wait_for
from tests.study.cases import GENERATIONAL, PLANE, STEADY, HeartbeatPaced, history, plane
from tests.study.cases import drive as drive_by_hand

WIDE = {"engine": "steady-state", "population": 200}


class Watched(cga.Study):
    """Notes the ids that each ask hands out."""

    def __init__(self, *arguments, **keywords):
        super().__init__(*arguments, **keywords)
        self.batches = []

    def settle_and_ask(self, *arguments, **keywords):
        receipts, trials = super().settle_and_ask(*arguments, **keywords)
        if trials:
            self.batches.append([trial.id for trial in trials])
        return receipts, trials


def test_cheap_designs_travel_in_batches_and_only_the_guilty_one_loses_attempts(tmp_path):
    def simulate(design):
        with (tmp_path / "calls").open("a") as file:
            print(design["n"], file=file)
        if design["n"] == 90:
            os._exit(1)
        return {"f": design["n"]}

    problem, start = numbered(150)
    study = Watched(problem, algorithm=WIDE, start=start, max_attempts=2)
    drive(study, FunctionSimulator(simulate))
    assert len(next(batch for batch in study.batches if 90 in batch)) > 1
    assert [trial.id for trial in study.trials() if trial.state != "complete"] == [90]
    assert study.status().lost == 2
    assert Counter((tmp_path / "calls").read_text().split()) == Counter(
        map(str, [*range(1, 151), 90])
    )


def test_a_slow_design_holds_back_neither_results_nor_designs_of_its_batch(tmp_path):
    store = tmp_path / "a.cga"

    def simulate(design):
        with (tmp_path / "calls").open("a") as file:
            print(design["n"], file=file)
        if design["n"] == 90:  # it ends only once all the others are on disk
            while stored(store)[1].evaluations < 149:
                time.sleep(0.05)
        return {"f": design["n"]}

    problem, start = numbered(150)
    with Watched(problem, algorithm=WIDE, start=start, store=store) as study:
        drive(study, FunctionSimulator(simulate, timeout=60), workers=2)
    assert len(next(batch for batch in study.batches if 90 in batch)) > 1
    assert (study.status().complete, study.status().lost) == (150, 0)
    assert len((tmp_path / "calls").read_text().split()) == 150


def test_in_a_vectorised_call_only_the_guilty_designs_pay():
    def simulate(designs):
        if 3 in designs["n"]:
            os._exit(1)
        if 5 in designs["n"]:
            time.sleep(900)
        return {"f": designs["n"], "count": len(designs["n"]), "half": np.divide(designs["n"], 2)}

    problem, start = numbered(30)
    study = cga.Study(problem, algorithm=STEADY, start=start, max_attempts=1)
    drive(study, FunctionSimulator(simulate, vectorized=True, timeout=1.5))
    trials = study.trials()
    assert {trial.id: trial.error for trial in trials if trial.error} == {
        3: "all 1 attempts were lost: the worker's process exited with status 1",
        5: "timed out after 1.5 s",
    }
    assert trials[-1].outputs["half"] == 15
    assert trials[-1].outputs["count"] > 1


def test_a_generational_run_does_not_depend_on_the_workers():
    given = {"budget": 100, "seed": 4, "algorithm": GENERATIONAL}
    study = cga.Study(PLANE, **given)
    drive(study, FunctionSimulator(plane), workers=3)
    assert history(study) == history(drive_by_hand(cga.Study(PLANE, **given), plane))


def test_after_its_deadline_a_generation_goes_on_without_a_straggler(tmp_path):
    def simulate(design):
        if design["n"] == 1:
            wait_for(tmp_path / "next generation")
        with (tmp_path / "calls").open("a") as file:
            print(design["n"], file=file)
        if len((tmp_path / "calls").read_text().split()) > 20:
            (tmp_path / "next generation").touch()
        return {"f": design["n"]}

    given = {"algorithm": GENERATIONAL, "start": [{"n": 1}], "workers": 2, "timeout": 60}
    problem, _ = numbered(1000)
    result = cga.optimize(problem, simulate, budget=40, seed=1, straggler_deadline=0.3, **given)
    assert (result.best.id, result.evaluations) == (1, 40)


def test_heartbeats_keep_a_lease_through_a_longer_evaluation(tmp_path):
    class Releasing(HeartbeatPaced):
        def heartbeat(self, ids):
            if self.beats == 4:
                (tmp_path / "go").touch()
            return super().heartbeat(ids)

    def simulate(design):
        wait_for(tmp_path / "go")
        return plane(design)

    study = Releasing(PLANE, budget=1, algorithm=STEADY, lease=0.3)
    drive(study, FunctionSimulator(simulate), lease=0.3, name="bench")
    assert (study.status().expired, study.best.worker) == (0, "bench/1")


def test_a_result_that_another_worker_gave_first_does_not_end_the_work():
    class Overtaken(cga.Study):
        def settle(self, outcomes, **keywords):
            super().settle([Outcome(1, "complete", {"f": 9.0, "g": 9.0})])
            return super().settle(outcomes, **keywords)

    study = Overtaken(PLANE, budget=3, algorithm=STEADY)
    drive(study, FunctionSimulator(plane))
    assert (study.evaluations, study.trials()[0].objective) == (3, 9.0)


def test_an_error_of_the_study_ends_every_worker():
    class Full(cga.Study):
        def settle(self, outcomes, **keywords):
            raise cga.StoreError("the disk is full")

    def simulate(design):
        time.sleep(900 * (design["n"] == 2))
        return {"f": 1}

    problem, start = numbered(9)
    with pytest.raises(cga.StoreError, match="the disk is full"):
        drive(Full(problem, algorithm=STEADY, start=start), FunctionSimulator(simulate), workers=2)


class Stranded(FunctionSimulator):
    def run(self, trials):
        raise cga.SimulatorError("the disk is full")


@pytest.mark.parametrize("workers", [1, 2])
def test_a_fault_of_the_machine_ends_the_run_and_costs_no_attempt(tmp_path, workers):
    with pytest.raises(cga.SimulatorError, match=r"^the disk is full$"):
        cga.optimize(PLANE, Stranded(plane), workers=workers, store=tmp_path / "a.cga")
    status = stored(tmp_path / "a.cga")[1]
    assert (status.evaluations, status.lost, status.running) == (0, 0, [])


def test_a_set_up_that_kills_its_process_is_reported():
    with pytest.raises(cga.SimulatorError, match=r"while loading the simulator, .* status 7"):
        cga.optimize(PLANE, plane, setup=lambda: os._exit(7), timeout=60)


def test_a_worker_whose_set_up_fails_later_is_left_out(tmp_path, caplog):
    def setup():
        try:
            (tmp_path / "seat").mkdir()
        except FileExistsError:
            wait_for(tmp_path / "working")
            raise RuntimeError("no licence") from None

    def simulate(design):
        (tmp_path / "working").touch()
        time.sleep(0.05 * (not (tmp_path / "left out").exists()))
        return plane(design)

    def progress(status):
        if "no licence" in caplog.text:
            (tmp_path / "left out").touch()

    study = cga.Study(PLANE, budget=1000, algorithm=STEADY)
    drive(study, FunctionSimulator(simulate, setup=setup), workers=2, progress=progress)
    assert study.evaluations == 1000
    assert [record.event for record in caplog.records] == ["worker_left_out"]


PROGRAM = """
import sys
import cga_service as cga
import sibling
print("the script ran")
offset = 2
problem = cga.Problem({"n": cga.Integer(0, 5)}, {"f": "minimize"})
simulate = lambda d: print("the simulator spoke") or {"f": sibling.square(d["n"] - offset)}
result = cga.optimize(problem, simulate, workers=2, algorithm={"engine": "steady-state"})
print(result.best.design, "ray" in sys.modules)
"""


@pytest.mark.parametrize("program", [["project/main.py"], ["-c", PROGRAM]], ids=["script", "-c"])
def test_a_lambda_works_from_a_program_with_no_main_guard(tmp_path, program):
    (project := tmp_path / "project").mkdir()
    (project / "main.py").write_text(PROGRAM)
    (project / "sibling.py").write_text("def square(x): return x * x")
    with Driver(sys.executable, *program, cwd=project if "-c" in program else tmp_path) as driver:
        assert driver.wait() == 0
        assert not driver.processes()
        assert driver.log.count("the script ran") == 1
        assert driver.log.count("the simulator spoke") == 6
        assert driver.log.endswith("{'n': 2} False\n")


def test_the_users_own_thread_limits_win(monkeypatch):
    for name in thread_limits(1):
        monkeypatch.delenv(name, raising=False)
    assert set(thread_limits(0).values()) == {"1"}
    monkeypatch.setenv("OMP_NUM_THREADS", "6,2")
    monkeypatch.setenv("MKL_NUM_THREADS", "3")
    limits = thread_limits(1)
    assert [limits[f"{name}_NUM_THREADS"] for name in ("OMP", "MKL", "OPENBLAS")] == [
        "6,2",
        "3",
        "6",
    ]


@given(st.lists(st.floats(0, 100), max_size=30))
def test_a_batch_at_most_doubles_and_a_slow_design_makes_the_next_travel_alone(times):
    pace = BatchSizer(vectorized=False, repeatable=False)
    for seconds in times:
        before = pace.most
        pace.measured(before, before * seconds)
        assert 1 <= pace.most <= (1 if seconds > 0.05 else 2 * before)


@pytest.mark.parametrize("algorithm", [STEADY, "auto"])
def test_cheap_designs_do_not_flood_the_algorithm(algorithm):
    study = drive_by_hand(cga.Study(PLANE, algorithm=algorithm, seed=1), plane, until=40)
    pace, workers, usable = BatchSizer(vectorized=False, repeatable=False), 8, study.batch_size
    for _ in range(20):
        pace.measured(pace.most, 0)
    request = TrialRequest("a", pace.most, pace.share(workers), None)
    assert pace.most > 1000
    assert 1 <= len(exchange(study, [], request)[0]) <= max(usable / 2 + 1, 1)


def test_a_result_that_a_transport_refuses_fails_only_its_trial():
    class Narrow(cga.Study):
        def settle(self, outcomes, **keywords):
            if any("mesh" in (outcome.outputs or ()) for outcome in outcomes):
                raise cga.InputError("the message is too large")
            return super().settle(outcomes, **keywords)

    study, good = Narrow(PLANE, algorithm=STEADY), {"f": 1.0, "g": 1.0}
    study.ask(2)
    record_outcomes(
        study, [Outcome(1, "complete", good | {"mesh": "..."}), Outcome(2, "complete", good)]
    )
    assert [trial.error for trial in study.trials()] == ["the message is too large", None]


def test_resources_that_only_ray_reserves_get_a_warning(caplog):
    cga.optimize(PLANE, plane, algorithm=STEADY, budget=1, resources={"cpus": 1})
    assert "resources" not in caplog.text
    cga.optimize(PLANE, plane, algorithm=STEADY, budget=1, resources={"gpus": 1})
    assert "resources (gpus) are reserved only on Ray" in caplog.text
