"""Attempts and retries where time, a store or the algorithm matter."""

import shutil

import numpy as np
import pytest

import cga_service as cga
from cga_service.model.trial import Outcome
from tests.study.attempts_contract import GOOD, failures_until_a_control, story, watched
from tests.study.cases import ALGORITHMS, PLANE, STEADY, Clock, drive, history, plane

pytestmark = pytest.mark.filterwarnings("error:.*snapshot")


def as_if_killed(study, path):
    for ending in ("", "-wal"):
        shutil.copy(f"{study.path}{ending}", f"{path}{ending}")
    return cga.Study.open(path)


def test_the_first_attempts_result_counts_after_three_leases_have_expired():
    study = cga.Study(PLANE, budget=10, seed=1)
    clock = Clock(study)
    for worker in "ABC":
        assert study.ask(worker=worker, lease=1)[0].id == 1
        clock.now += 1.2
    assert study.trials()[0].state == "failed"
    study.tell(1, GOOD)
    assert (study.best.id, study.evaluations, study.status().failed) == (1, 1, 0)


def test_a_failure_that_only_reads_like_lost_attempts_is_final():
    study = cga.Study(PLANE, seed=1)
    study.fail(study.ask()[0].id, "all 3 attempts were lost: its lease expired")
    with pytest.raises(cga.ConflictError):
        study.tell(1, GOOD)


def test_a_late_result_is_credited_to_its_own_attempt():
    study = cga.Study(PLANE, seed=1)
    clock = Clock(study)
    study.ask(worker="slow", lease=1)
    clock.now += 2
    study.ask(worker="second", lease=1)
    study.settle([Outcome(1, "complete", GOOD, worker="slow")])
    assert [entry[:3] for entry in story(study.best)] == [
        (1, "slow", "complete"),
        (2, "second", "interrupted"),
    ]


def test_attempts_and_retries_outlast_the_process_that_asked(tmp_path):
    cga.Study(PLANE, budget=1, seed=1, retries=1, store=(store := tmp_path / "s.cga")).close()
    for act in (lambda study: study.ask(worker="w"), lambda study: study.fail(1, "no mesh")) * 2:
        with cga.Study.open(store) as study:
            act(study)
    assert story(study.trials()[0]) == [(n, "w", "failed", "no mesh") for n in (1, 2)]
    assert study.evaluations == 1


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS.values(), ids=str)
def test_a_kill_after_a_retry_or_a_late_result_resumes_exactly(tmp_path, algorithm):
    with cga.Study(PLANE, budget=60, seed=1, algorithm=algorithm, store=tmp_path / "a") as study:
        drive(study, lambda design: plane(design) if design["x"] < 0.6 else None, until=25)
        assert study.retry()
        drive(study, plane, until=30)
        for _ in range(3):
            study.settle([Outcome((lost := study.ask()[0]).id, "lost")])
        drive(study, plane, until=35).tell(lost.id, plane(lost.design))
        with as_if_killed(study, tmp_path / "b") as resumed:
            assert history(drive(resumed, plane)) == history(drive(study, plane))


def test_the_search_keeps_no_failure_that_was_given_back():
    study = drive(cga.Study(PLANE, seed=1, algorithm=STEADY), plane, until=10)
    failures_until_a_control(study, "a")
    drive(study, plane, until=20)
    assert np.any(study.population().failed)
    study.record_control("a", "no licence")
    population = drive(study, plane, until=20).population()
    assert (len(population.failed), np.any(population.failed)) == (20, False)


def test_suspects_outlast_a_kill(tmp_path):
    with cga.Study(PLANE, seed=1, algorithm=STEADY, store=tmp_path / "a") as study:
        drive(study, plane, until=20)
        for kind in ("failed", "complete", "failed", "failed"):
            watched(study, "a", kind)
        with as_if_killed(study, tmp_path / "b") as resumed:
            assert watched(resumed, "a").control == 22
            assert resumed.record_control("a", "no licence") == [23, 24, 25]


def test_a_control_that_is_never_reported_does_not_hold_the_end_up():
    study = drive(cga.Study(PLANE, budget=8, seed=1, algorithm=STEADY), plane, until=5)
    clock = Clock(study)
    failures_until_a_control(study, "a")
    clock.now += 100
    assert study.stop_reason == "budget"


def test_retrying_a_given_failure_gives_back_no_budget():
    start = [cga.Trial(0, "failed", {"x": 0.5, "y": 0.5})]
    study = drive(cga.Study(PLANE, seed=1, start=start), plane, until=3)
    assert (study.retry(), study.evaluations) == ([1], 3)
    assert study.ask()[0].attempt == 1


@pytest.mark.parametrize("column", [[True, 2.0], (1, np.True_), [np.True_, np.float64(2)]])
def test_a_boolean_among_numbers_is_refused_in_arrays_too(column):
    study = cga.Study(PLANE, seed=1, algorithm=STEADY)
    ids, _ = study.ask_arrays(2)
    with pytest.raises(cga.InputError, match="'g'"):
        study.tell_arrays(ids, {"f": [1, 2.0], "g": column})
    assert study.evaluations == 0


def test_a_missing_value_in_arrays_uses_a_retry():
    study = cga.Study(PLANE, seed=1, algorithm=STEADY, retries=1)
    study.tell_arrays(study.ask_arrays(2)[0], {"f": [1, 2], "g": [np.nan, 2]})
    assert ([trial.state for trial in study.trials()], study.evaluations) == (
        ["pending", "complete"],
        1,
    )
