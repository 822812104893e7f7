import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import cga_service as cga
from tests.study.cases import ALGORITHMS, BEAM, PLANE, STEADY, beam, drive, history, plane

pytestmark = pytest.mark.filterwarnings("error:.*snapshot")

KILLED = """
import os, signal, sys
import cga_service as cga
from tests.study.cases import *

study = cga.Study(BEAM, budget=100, seed=5, algorithm={algorithm!r}, store=sys.argv[1])
drive(study, beam, until=37)
study.ask()
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [*ALGORITHMS.values(), "apm-steady", "dbts"], ids=str)
def test_a_killed_run_resumes_bit_for_bit(tmp_path, algorithm):
    store, script = tmp_path / "beam.cga", KILLED.format(algorithm=algorithm)
    child = subprocess.run(
        [sys.executable, "-c", script, store], cwd=Path(__file__).parents[2], timeout=120
    )
    assert child.returncode == -signal.SIGKILL
    with cga.Study.open(store) as study:
        assert (study.evaluations, study.status().pending) == (37, 1)
        drive(study, beam)
    unbroken = drive(cga.Study(BEAM, budget=100, seed=5, algorithm=algorithm), beam)
    assert history(study) == history(unbroken)
    assert [file.name for file in tmp_path.iterdir()] == ["beam.cga"]


@pytest.fixture
def store(tmp_path):
    with cga.Study(PLANE, budget=40, seed=1, algorithm=STEADY, store=tmp_path / "s.cga") as study:
        drive(study, plane)
    return study.path


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS.values(), ids=str)
def test_a_larger_budget_continues_the_same_run(tmp_path, algorithm):
    for budget in (37, 100):
        with cga.Study(BEAM, budget=budget, seed=2, algorithm=algorithm, store=tmp_path / "s") as s:
            drive(s, beam)
    assert history(s) == history(
        drive(cga.Study(BEAM, budget=100, seed=2, algorithm=algorithm), beam)
    )


def test_what_is_not_given_keeps_its_stored_value(store):
    with cga.Study(PLANE, store=store) as study:
        assert (study.options.budget, study.options.seed, study.finished) == (40, 1, True)
        assert study.algorithm["population"] == 20


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "arguments", "named"),
    [
        (cga.Problem(PLANE.variables, PLANE.objectives), {}, "constraints.g was removed"),
        (cga.Problem(PLANE.variables, {"f": "maximize"}, PLANE.constraints), {}, "objectives.f"),
        (
            cga.Problem(
                PLANE.variables | {"y": cga.Real(0, 2)}, PLANE.objectives, PLANE.constraints
            ),
            {},
            "variables.y",
        ),
        (PLANE, {"seed": 2}, "seed was 1"),
        (PLANE, {"algorithm": STEADY | {"population": 30}}, "population was 20"),
        (PLANE, {"algorithm": "auto"}, "engine"),
    ],
)
def test_another_study_is_refused_and_the_store_is_untouched(store, problem, arguments, named):
    before = store.read_bytes()
    with pytest.raises(cga.ConflictError, match=named):
        cga.Study(problem, store=store, budget=80, **arguments)
    assert store.read_bytes() == before
    cga.Study.open(store).close()


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE arrays SET body = x'00' WHERE name = 'snapshot'",
        """INSERT INTO journal (calls) VALUES ('[["propose", 1, 0]]')""",
    ],
)
@pytest.mark.parametrize("algorithm", ALGORITHMS.values(), ids=str)
def test_an_unusable_snapshot_is_reported_and_the_trials_carry_on(tmp_path, algorithm, damage):
    with cga.Study(PLANE, budget=150, seed=1, algorithm=algorithm, store=tmp_path / "s") as study:
        before = history(drive(study, plane, until=50))
        study.ask(3)
    with closing(sqlite3.connect(study.path)) as database, database:
        database.execute(damage)
    with pytest.warns(UserWarning, match="carrying on from the trials"):
        cga.Study.open(study.path).close()
    with cga.Study.open(study.path) as study:
        assert history(drive(study, plane))[:50] == before
        assert (study.evaluations, study.status().pending) == (150, 0)


def test_a_mended_simulator_gets_another_chance(tmp_path):
    with cga.Study(PLANE, budget=60, seed=1, store=tmp_path / "s.cga") as study:
        assert drive(study, lambda design: None).stop_reason == "failures"
    with cga.Study.open(study.path) as study:
        assert "no mesh" in study.status().stop_message
    with cga.Study(PLANE, store=study.path) as study:
        assert drive(study, plane).stop_reason == "budget"


def test_starting_designs_survive_a_reopening_and_are_not_repeated(tmp_path):
    starts = [{"x": 0.1 * number, "y": 0.3} for number in range(4)]
    for _ in range(3):
        with cga.Study(PLANE, seed=1, store=tmp_path / "s.cga", start=starts) as study:
            drive(study, plane, until=study.evaluations + 1)
    with cga.Study.open(study.path) as study:
        designs = [trial.design for trial in drive(study, plane, until=9).trials()]
    assert [design for design in designs if design in starts] == designs[:4] == starts


def test_a_lower_budget_is_never_exceeded(store):
    with cga.Study(PLANE, budget=50, store=store) as study:
        study.ask(10)
    with cga.Study(PLANE, budget=43, store=store) as study:
        assert drive(study, plane, batch=10).evaluations == 43
        with pytest.raises(cga.ConflictError, match="budget"):
            study.tell(50, {"f": 1, "g": 1})


def test_a_reached_target_holds_when_the_study_is_opened_or_amended(tmp_path):
    with cga.Study(PLANE, budget=30, seed=1, target=5, store=tmp_path / "s.cga") as study:
        assert drive(study, plane).stop_reason == "target"
    with cga.Study(PLANE, budget=40, target=5, store=study.path) as study:
        assert (study.stop_reason, study.ask()) == ("target", [])
    with cga.Study.open(study.path) as study:
        assert (study.stop_reason, study.ask()) == ("target", [])
        study.resume(budget=50)
        assert (study.stop_reason, study.options.target) == ("target", 5)
        study.resume(target=-1)
        assert drive(study, plane).evaluations == 50


def test_a_target_holds_only_while_it_is_given(tmp_path):
    with cga.Study(PLANE, budget=30, seed=1, target=5, store=tmp_path / "s.cga") as study:
        assert drive(study, plane).stop_reason == "target"
    with cga.Study(PLANE, store=study.path) as study:
        assert drive(study, plane).evaluations == 30
