"""Leases and time limits follow a clock that neither jumps nor counts the study's own work."""

import pytest

import cga_service as cga
from tests.study.cases import GENERATIONAL, PLANE, STEADY, Clock, drive, plane

HOUR = 3600


def shift_the_time_of_day(study, seconds):
    real = study._commits.time_of_day
    study._commits.time_of_day = lambda: real() + seconds


def slow_down_the_algorithm(study, clock, seconds):
    algorithm = study._machine.driver.algorithm
    propose = algorithm.propose

    def slowly(count):
        clock.now += seconds
        return propose(count)

    algorithm.propose = slowly


def test_a_jump_forward_ends_no_lease_deadline_or_time_limit():
    study = cga.Study(PLANE, algorithm=GENERATIONAL, time_limit=1800, straggler_deadline=600)
    Clock(study)
    first, *_ = study.ask(20, lease=600)
    shift_the_time_of_day(study, HOUR)
    assert (study.ask(), study.status().expired, study.stop_reason) == ([], 0, None)
    study.tell(first.id, plane(first.design))
    assert study.best.ended > first.started + HOUR - 1  # the record has the time of day


def test_a_jump_back_keeps_no_lease_alive():
    study = cga.Study(PLANE, budget=1, algorithm=STEADY)
    clock = Clock(study)
    (trial,) = study.ask(lease=1)
    shift_the_time_of_day(study, -HOUR)
    clock.now += 2
    assert [again.id for again in study.ask()] == [trial.id]


def test_a_long_ask_expires_neither_its_own_trials_nor_those_of_others():
    study = cga.Study(PLANE, algorithm=STEADY, time_limit=HOUR)
    clock = Clock(study)
    (other,) = study.ask(lease=1)
    slow_down_the_algorithm(study, clock, 60)
    trials = study.ask(3, lease=1, request_id="r")
    assert [t.id for t in study.ask(3, lease=1, request_id="r")] == [t.id for t in trials]
    status = study.status()
    assert (status.expired, status.running[0].id) == (0, other.id)
    assert status.elapsed == pytest.approx(60, abs=30)  # but it counts towards the time limit
    clock.now += 2
    assert study.status().expired == 4


def test_a_dead_workers_lease_expires_although_the_study_is_always_busy():
    study = cga.Study(PLANE, algorithm=STEADY)
    clock = Clock(study)
    study.ask(lease=1)
    slow_down_the_algorithm(study, clock, 0.01)
    for _ in range(110):
        study.ask()
    assert study.status().expired == 1


@pytest.mark.slow
def test_a_study_converges_at_the_same_trial_wherever_it_is_reopened(tmp_path):
    problem = cga.Problem({name: cga.Real(0, 1) for name in "xyz"}, {"f": "minimize"})

    def bowl(design):
        return {"f": 1 + sum((value - 0.3) ** 2 for value in design.values())}

    def run(reopen_at):
        store = tmp_path / f"{reopen_at}.cga"
        with cga.Study(problem, budget=200, seed=1, stop_when_converged=True, store=store) as study:
            drive(study, bowl, until=reopen_at)
        with cga.Study.open(store) as study:
            return drive(study, bowl).evaluations, study.stop_reason

    unbroken = run(200)
    assert unbroken[1] == "converged"
    assert {run(reopen_at) for reopen_at in (6, 7, 9, 11)} == {unbroken}
