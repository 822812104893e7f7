"""A noisy study's best design, its estimate, and the rules that follow it."""

import csv
import json
import sys

import numpy as np
import pytest
from scipy import stats

import cga_service as cga
from tests.report.studies import run_cga

LINE = cga.Problem({"x": cga.Real(0, 1)}, {"f": "maximize"}, {"g": cga.AtMost(1)})


def line(design, trial_id):
    """The best is x = 0.5, where f is 1.5."""
    noise = np.random.default_rng(trial_id).normal(1, 0.03, 2)
    return {"f": (1 + design["x"]) * noise[0], "g": 2 * design["x"] * noise[1]}


def drive(study, evaluations=10**6, at_once=3):
    while not study.finished and study.evaluations < evaluations:
        for trial in reversed(study.ask(at_once)):
            study.tell(trial.id, line(trial.design, trial.id))
    return study


def given(*results, problem=LINE, **options):
    start = [({"x": x}, {"f": f, "g": g}) for x, f, g in results]
    return cga.Study(problem, start=start, noisy=True, **options)


def test_one_lucky_trial_is_not_feasible():
    study = given((0.9, 9.0, 0.2))
    assert not study.best.feasible
    assert study.estimate == cga.Estimate({"f": 9.0, "g": 0.2}, {"f": None, "g": None}, 1)


def test_repeats_outrank_a_lucky_trial():
    study = given((0.9, 9.0, 0.2), *[(0.1, f, 0.5 + f / 100) for f in (1.0, 1.3, 1.1)])
    assert (study.best.design, study.best.feasible, study.best.objective) == ({"x": 0.1}, True, 1.1)
    assert study.estimate.means["f"] == pytest.approx(3.4 / 3)
    assert study.estimate.standard_errors["f"] == pytest.approx(stats.sem([1.0, 1.3, 1.1]))


@pytest.mark.parametrize(("errors", "feasible"), [(2.91, False), (2.93, True)])
def test_a_lone_design_faces_students_test(errors, feasible):
    """With two degrees of freedom, the 95% point is 2.920."""
    mean = 1 - errors * 0.01 / np.sqrt(3)
    assert given(*[(0.5, 1, mean + d) for d in (-0.01, 0, 0.01)]).best.feasible is feasible


@pytest.mark.slow
def test_many_designs_on_the_limit_rarely_yield_a_feasible_one():
    """Each alone would pass one time in twenty, and so one of forty nearly always."""
    rng = np.random.default_rng(1)
    draws = ([(x / 40, 1, rng.normal(1, 0.03)) for x in [*range(40)] * 4] for _ in range(60))
    assert sum(given(*results).best.feasible for results in draws) <= 6


def test_a_missing_objective_is_left_out_of_its_mean():
    study = given((0.5, 2.0, 0.9), (0.5, None, 1.1), (0.5, 4.0, 0.9))
    assert (study.estimate.count, study.estimate.means["f"]) == (3, 3.0)


@pytest.mark.slow
@pytest.mark.parametrize("at_once", [1, 50])
def test_the_estimate_holds_every_trial_of_its_design(at_once):
    """There are more designs than tallies in memory, and a first trial may end last."""
    problem = cga.Problem(
        {"x": cga.Discrete(np.arange(40) / 40)}, LINE.objectives, LINE.constraints
    )
    study = cga.Study(problem, budget=300, seed=1, noisy=True)
    while not study.finished:
        drive(study, study.evaluations + 1, at_once)
        best, estimate = study.best, study.estimate
        g = [trial.outputs["g"] for trial in study.trials() if trial.design == best.design]
        assert estimate.count == len(g)
        assert estimate.means["g"] == pytest.approx(np.mean(g))
    assert study.stop_reason == "budget"
    assert best.feasible
    assert 0.45 <= best.design["x"] < 0.5


@pytest.mark.slow
def test_a_design_that_was_put_aside_returns_with_its_trials(tmp_path):
    poor = [(0.0, 1.0, 0.5)] * 3
    better = [(x / 100, 2.0, 0.5) for x in range(1, 20)] * 3
    with given(*poor, *better, store=tmp_path / "s.cga", seed=1, budget=400) as study:
        assert study.best.design != {"x": 0.0}
        while not study.finished:
            for trial in study.ask(4):
                study.tell(
                    trial.id,
                    {"f": 9 if trial.design["x"] == 0 else 2 - trial.design["x"], "g": 0.5},
                )
        count = sum(trial.design == study.best.design for trial in study.trials())
        assert study.best.design == {"x": 0.0}
        assert study.estimate.count == count


def test_a_target_within_luck_but_beyond_the_mean_is_not_reached():
    study = drive(cga.Study(LINE, budget=200, seed=1, noisy=True, target=1.53))
    assert any(trial.feasible and trial.objective > 1.53 for trial in study.trials())
    assert study.stop_reason == "budget"
    study.resume(target=1.4)
    assert study.stop_reason == "target"


def test_lucky_trials_do_not_put_off_a_stall():
    problem = cga.Problem({"x": cga.Real(0.3, 0.3)}, LINE.objectives, LINE.constraints)
    study = cga.Study(problem, noisy=True, stall=10)
    while not study.finished:
        (trial,) = study.ask()
        study.tell(trial.id, {"f": trial.id, "g": 0.5})
    assert (study.stop_reason, study.evaluations) == ("stall", 13)


@pytest.mark.slow
def test_a_resumed_study_goes_on_exactly(tmp_path):
    whole = drive(cga.Study(LINE, budget=120, seed=1, noisy=True))
    cga.Study(LINE, budget=120, seed=1, noisy=True, store=tmp_path / "s.cga").close()
    for evaluations in range(15, 121, 15):
        with cga.Study(LINE, store=tmp_path / "s.cga") as study:
            drive(study, evaluations)
    assert [t.design for t in study.trials()] == [t.design for t in whole.trials()]
    with cga.Study.open(tmp_path / "s.cga", read_only=True) as stored:
        assert (stored.best.id, stored.estimate) == (whole.best.id, whole.estimate)


@pytest.mark.parametrize(("first", "second"), [(None, True), (True, False)])
def test_noisy_cannot_change(tmp_path, first, second):
    cga.Study(LINE, store=tmp_path / "s.cga", noisy=first).close()
    with pytest.raises(cga.ConflictError, match=f"noisy was {bool(first)}"):
        cga.Study(LINE, store=tmp_path / "s.cga", noisy=second)


def test_a_genetic_algorithm_is_refused_by_name(tmp_path):
    with pytest.raises(cga.InputError, match=r"deb-niched.* does not support noisy.*use auto"):
        cga.Study(LINE, algorithm="deb-niched", noisy=True, store=tmp_path / "s.cga")
    assert not (tmp_path / "s.cga").exists()


def test_only_a_noisy_run_has_an_estimate():
    for noisy in (True, False):
        result = cga.optimize(LINE, lambda x: line(x, 1), budget=30, seed=1, noisy=noisy)
        assert (result.estimate is not None) is noisy


SOLVER = """
import json, random, sys
x, seed = float(sys.argv[1]), int(sys.argv[2])
noise = random.Random(seed).gauss
print(json.dumps({"f": (1 + x) * noise(1, 0.03), "g": 2 * x * noise(1, 0.03), "used": seed}))
"""
STUDY = f"""
noisy = true
budget = 40
seed = 1
variables.x = {{ low = 0, high = 1 }}
objectives.f = "maximize"
constraints.g = {{ at_most = 1 }}
simulator.command = [{json.dumps(sys.executable)}, "-S", "{{study_dir}}/s.py", "{{x}}", "{{seed}}"]
"""


@pytest.mark.slow
def test_from_a_study_file_to_the_exports(tmp_path):
    (tmp_path / "s.py").write_text(SOLVER)
    (tmp_path / "line.toml").write_text(STUDY)
    store = tmp_path / "line.cga"
    result = json.loads(run_cga("run", tmp_path / "line.toml", "--store", store, "--json").stdout)
    estimate = result["estimate"]
    assert result["best"]["feasible"]
    with cga.Study.open(store, read_only=True) as study:
        assert len({trial.outputs["used"] for trial in study.trials()}) == 40
    summary = run_cga("status", store).stdout
    assert f"Trials of this design: {estimate['count']}." in summary
    assert f"standard error of {estimate['standard_errors']['f']:.2g}" in summary
    rows = list(csv.DictReader(run_cga("export", store, "--by-design").stdout.splitlines()))
    (best,) = (row for row in rows if row["best"] == "true")
    assert sum(int(row["count"]) for row in rows) == 40
    for part in ("means", "standard_errors"):
        assert float(best[f"{part}.g"]) == pytest.approx(estimate[part]["g"])
