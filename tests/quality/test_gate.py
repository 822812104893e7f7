"""The gate's own arithmetic and running, on problems that need no further package."""

import itertools
import math
import os
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.auto import flaws, further
from benchmarks.quality import __main__ as gate
from benchmarks.quality import plan, report, results, runner, split
from benchmarks.quality.comparison import change, paired
from benchmarks.quality.corpus import cutest, features
from benchmarks.quality.corpus.suites import SUITES, Entry, Suite
from benchmarks.quality.results import GateError, Run
from benchmarks.quality.task import for_optimum

ROW = Run("clean", split.TUNING, "f", "f", "", 0, n=2, budget=100, targets=2)
BOWL = replace(
    further.case(lambda x: (((x - 0.7) ** 2).sum(), x.sum() - 1), [(-1, 2)] * 2, 0.08),
    tolerance=0.5,
    budget=40,
    optimum={"x0": 0.5 - 1e-9, "x1": 0.5 - 1e-9},
)
BASE = features.in_ratios(BOWL, [1.2])
TASK = for_optimum(BOWL, (0.1, 1e-3))


def job(task, row=ROW):
    return plan.Job(task, 1, row._replace(budget=task.budget, targets=len(task.targets)))


def runs_that_take(evaluations, row=ROW):
    return [
        row._replace(family=f"f{i}", case=f"f{i}", budget=10**6, course=f"{round(spent)}:2")
        for i, spent in enumerate(evaluations)
    ]


@given(st.lists(st.integers(1, 100) | st.none(), min_size=1, max_size=6))
def test_cost_is_the_geometric_mean_of_what_each_target_took(hits):
    times = sorted(filter(None, hits))
    course = " ".join(f"{spent}:{level}" for level, spent in enumerate(times, 1))
    expected = np.log([max(hit or 200, 3) for hit in hits]).mean()
    assert ROW._replace(course=course, targets=len(hits)).log_cost == pytest.approx(expected)


def test_a_target_that_is_lost_again_is_charged():
    run = ROW._replace(course="10:2 20:0 40:2")
    assert math.exp(run.log_cost) == pytest.approx(20)
    assert [run.share(spent) for spent in (9, 10, 39, math.inf)] == [0, 1, 0, 1]


def test_the_interval_holds_the_true_change_95_times_in_100():
    random, old = np.random.default_rng(0), runs_that_take([1000] * 10)
    found = [
        change(paired(old, runs_that_take(1200 * random.lognormal(0, 0.3, 10)))) for _ in range(200)
    ]
    assert 0.91 <= np.mean([each.low < 1.2 < each.high for each in found]) <= 0.985


def test_more_runs_of_the_same_problems_do_not_pass_for_more_problems():
    old, new = runs_that_take([100] * 10), runs_that_take(range(60, 160, 10))
    again = ([run._replace(repeat=k) for run in runs for k in range(9)] for runs in (old, new))
    assert change(paired(*again)) == pytest.approx(change(paired(old, new)))


@pytest.mark.parametrize(
    ("clean", "flawed", "verdict"),
    [
        (100, 100, "PASSED"),
        (108, 50, "PASSED"),
        (115, 50, "FAILED: clean is over 10% worse."),
        (103, 103, "FAILED: the whole is worse."),
    ],
)
def test_the_verdict(clean, flawed, verdict, capsys):
    def both(one, other):
        return runs_that_take([one] * 10) + runs_that_take(
            [other] * 10, ROW._replace(suite="flawed")
        )

    assert report.print_report(paired(both(100, 100), both(clean, flawed))) == (verdict == "PASSED")
    assert verdict in capsys.readouterr().out


def test_one_more_hang_fails_the_gate_and_shows_no_problem_for_reporting(capsys):
    old = runs_that_take([100] * 40, ROW._replace(side=split.REPORTING))
    pairs = paired(old, [old[39]._replace(outcome=results.HUNG, course=""), *old[:39]])
    report.print_cases(pairs, 5)
    assert not report.print_report(pairs)
    printed = capsys.readouterr().out
    assert "hung" in printed
    assert "f39" not in printed
    elsewhere = [old[0]._replace(outcome=results.HUNG, course=""), *old[1:]]
    assert report.print_report(paired(elsewhere, [pair.new for pair in pairs]))


@pytest.mark.parametrize("other", [{"budget": 2000}, {"tolerance": 0.6}])
def test_results_of_other_budgets_or_targets_are_not_compared(other, monkeypatch):
    def planned(case):
        entries = [Entry("bowl", "bowl", for_optimum(case, (0.1, 1e-3)))]
        monkeypatch.setitem(SUITES, "clean", Suite(lambda: iter(entries), None))
        return [each.run for each in plan.jobs("clean", "full")]

    assert paired(planned(BOWL), planned(BOWL))
    with pytest.raises(GateError, match="one form"):
        paired(planned(BOWL), planned(replace(BOWL, **other)))


def test_variants_fall_on_one_side_and_the_split_is_fixed():
    for names in (("HS35", "HS35MOD", "HS35I"), ("PALMER1", "PALMER8E"), ("S268", "HS268")):
        assert len(set(map(cutest.family, names))) == 1
    assert cutest.family("HS3") != cutest.family("HS35")
    assert split.digest("abc") == 0xBA7816BF


def test_any_two_features_leave_the_optimum_within_reach():
    for pair in itertools.combinations(features.FEATURES, 2):
        case, task = features.featured(BASE, pair), features.task(BASE, pair)
        assert task.problem.broken_rule(case.optimum) is None
        assert case.optimum.keys() == task.problem.variables.keys()
        task.problem.codes(case.optimum)  # raises for a value that a variable cannot take
        exact = features.featured(BASE, set(pair) - {"roughness", "digits", "crashes"})
        trades = np.linspace(0, 1, 30 if "objectives" in pair else 1)
        outputs = [exact.outputs({**case.optimum, "trade": t}) for t in trades]
        assert task.level(outputs) == len(task.targets), pair
        assert min(each["y0"] for each in outputs) == pytest.approx(1, abs=1e-5)


def test_a_flawed_run_is_judged_by_the_true_objective():
    def flattering(designs):
        return BOWL.simulate(designs) | {"y0": -designs["x0"] + designs["x1"]}

    fooled = for_optimum(flaws.digits(BOWL.blurred(flattering)), (0.1, 1e-3))
    assert runner.follow(job(fooled)).share(math.inf) == 0
    assert runner.follow(job(for_optimum(flaws.digits(BOWL), (0.1, 1e-3)))).share(math.inf) == 1


def test_runs_that_go_wrong_are_recorded_and_the_others_go_on():
    def spin(_):
        while True:
            pass

    ways = {
        "raises": replace(TASK, simulator=lambda _: lambda _: 1 / 0),
        "dies": replace(TASK, simulator=lambda _: lambda _: os._exit(3)),
        "spins": replace(TASK, simulator=spin),
        "refused": replace(TASK, budget=-1),
    }
    jobs = {name: job(task, ROW._replace(case=name)) for name, task in ways.items()}
    ended = [*runner.run_all([jobs.pop("spins")], 1, seconds=0.05)]
    ended += runner.run_all([*jobs.values(), job(replace(TASK, workers=16))], 2, seconds=60)
    outcomes = {run.case: run.outcome for run in ended}
    assert outcomes == {
        "raises": "raised",
        "dies": "raised",
        "spins": "hung",
        "refused": "refused",
        "f": "ok",
    }
    assert [run.case for run in ended if run.course] == ["f"]
    assert any("ZeroDivisionError" in run.error for run in ended)


def test_the_command_runs_resumes_and_compares(tmp_path, monkeypatch, capsys):
    entries = [Entry(f"bowl-{i}", f"bowl-{i}", TASK) for i in range(8)]
    monkeypatch.setitem(SUITES, "clean", Suite(lambda: iter(entries), None, is_split=True))
    old, new = tmp_path / "old.csv", tmp_path / "new.csv"
    results.write(
        old, "", [each.run._replace(course="3:2") for each in plan.jobs("clean", "short")]
    )
    command = ["clean", "--out", str(new), "--against", str(old)]
    assert gate.main(command) == 1
    origin, first = results.read(new)
    assert all(("bowl" in run.case) == (run.side == split.TUNING) for run in first)
    assert len({run.side for run in first}) == 2

    results.write(new, origin, [first[0]._replace(error="kept"), *first[1:]])
    new.write_text(new.read_text()[:-5])
    gate.main(command)
    resumed = results.read(new)[1]
    assert [run.course for run in resumed] == [run.course for run in first]
    assert resumed[0].error == "kept"

    assert gate.main(["--compare", str(new), str(old)]) == 0
    assert "better" in capsys.readouterr().out
    assert gate.main([*command, "--reseed", "1"]) == 2
    assert "other code, seeds or form" in capsys.readouterr().err
    assert gate.main(["--compare", str(old), __file__]) == 2
    assert "not a file of the gate's results" in capsys.readouterr().err
