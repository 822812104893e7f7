"""A changed model, beyond the contract: with other features, under faults, and through kills."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cga_service as cga
from cga_service.study.copies import rescue
from cga_service.study.interface import Ask
from cga_service.study.staleness.comparison import agree
from tests.study.cases import (
    ALGORITHMS,
    BAR,
    PLANE,
    STEADY,
    TRADE,
    Clock,
    Counted,
    bar,
    drive,
    history,
    plane,
    trade,
    undominated,
)


def solved(**options):
    return drive(cga.Study(BAR, **{"budget": 15, "seed": 1, "model": "first"} | options), bar(1000))


def scattered(load, deviation, seed):
    rng = np.random.default_rng(seed)
    return lambda design: {
        name: value * (1 + deviation * rng.normal()) for name, value in bar(load)(design).items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_after_a_change_that_changes_nothing_the_run_is_the_unbroken_one(algorithm, tmp_path):
    def run(store, model, until):
        options = {"algorithm": ALGORITHMS[algorithm], "start": [{"x": 0.9, "y": 0.8}]}
        with cga.Study(
            PLANE, budget=50, seed=1, store=tmp_path / store, model=model, **options
        ) as study:
            return history(drive(study, plane, until=until))

    run("broken.cga", "first", 25)
    assert run("broken.cga", "commented", 50) == run("unbroken.cga", "first", 50)


def test_the_search_of_a_changed_model_starts_from_the_old_best():
    problem = cga.Problem({f"x{i}": cga.Real(-5, 5) for i in range(6)}, {"f": "minimize"})

    def bowl(shift):
        return lambda d: {
            "f": sum(((v - 3 - shift) ** 4 + (v - 3 - shift) ** 2) for v in d.values())
        }

    old = drive(cga.Study(problem, budget=80, seed=1, model="old"), bowl(0))
    old.resume(model="new", budget=100)
    cold = drive(cga.Study(problem, budget=22, seed=1), bowl(0.2))
    assert drive(old, bowl(0.2)).best.objective < 0.1 * cold.best.objective


@pytest.mark.slow
def test_a_stale_front_leaves_no_member_but_its_designs_are_tried_first():
    def weaker(design):
        return trade(design) | {"stiffness": trade(design)["stiffness"] / 2}

    study = drive(cga.Study(TRADE, budget=40, seed=1, model="first"), trade)
    old_front = [trial.design for trial in study.front]
    study.resume(model="weaker", budget=60)
    assert study.front == []
    fresh = drive(study, weaker).trials(after=40)
    assert sorted(trial.id for trial in study.front) == undominated(fresh, TRADE)
    assert all(trial.design in old_front for trial in fresh[2:6])


def test_a_finite_space_is_gone_through_again():
    problem = cga.Problem({"area": cga.Integer(8, 22)}, BAR.objectives, BAR.constraints)
    study = drive(cga.Study(problem, seed=1, model="first"), bar(1000))
    study.resume(model="doubled")
    drive(study, bar(2000))
    assert (len(study.trials()), study.best.design) == (30, {"area": 20})
    assert study.stop_reason == "space exhausted"


@pytest.mark.parametrize("options", [{"target": 10.5}, {"stall": 5}, {"stop_when_converged": True}])
def test_a_stop_that_stale_results_had_earned_is_undone(options):
    study = solved(budget=40, **options)
    assert study.stop_reason != "budget"
    study.resume(model="doubled")
    assert drive(study, bar(2000)).best.objective == pytest.approx(20, rel=0.01)


@pytest.mark.slow
def test_the_evidence_of_a_noisy_study_is_that_of_its_standing_trials():
    study = drive(
        cga.Study(BAR, budget=150, seed=1, noisy=True, model="a"), scattered(1000, 0.01, 1)
    )
    before = study.estimate
    study.resume(model="commented")
    assert drive(study, scattered(1000, 0.01, 2)).estimate == before
    study.resume(model="doubled", budget=300)
    drive(study, scattered(2000, 0.01, 3))
    own = [t for t in study.trials() if t.design == study.best.design and not t.stale]
    assert study.estimate.count == len(own)
    assert study.estimate.means["stress"] == pytest.approx(
        np.mean([t.outputs["stress"] for t in own])
    )
    assert 20 <= study.best.design["area"] < 22


def test_a_model_that_fails_on_both_designs_stops_the_study_and_is_tested_again():
    study = solved()
    best = study.best
    study.resume(model="typo", budget=30)
    drive(study, lambda design: None)
    status = study.status()
    assert (status.stop_reason, status.evaluations, status.best) == ("failures", 15, None)
    assert status.stop_message.endswith("use another store: no mesh")
    study.resume(budget=15)  # the fault was the machine's
    assert drive(study, bar(1000)).best == best


@pytest.mark.parametrize(("crashes", "stale"), [(1, 0), (2, 15)])
def test_one_crash_is_chance_and_two_are_a_change(crashes, stale):
    study, left = solved(), [None] * crashes
    best = study.best.design
    study.resume(model="other")
    drive(study, lambda design: left.pop() if left and design == best else bar(1000)(design))
    assert study.status().stale == stale


def test_an_outage_that_begins_during_the_test_is_no_change():
    study, left = solved(), [bar(1000)]
    best = study.best
    study.resume(model="commented")
    drive(study, lambda design: left.pop()(design) if left else None)
    assert (study.stop_reason, study.status().untested) == ("failures", 15)
    study.resume()
    assert drive(study, bar(1000)).best == best


def test_an_old_result_that_is_told_again_is_no_answer_to_the_test():
    study = solved()
    study.resume(model="doubled")
    for trial in study.trials():
        study.tell(trial.id, trial.outputs)
    assert study.status().untested == 15
    assert drive(study, bar(2000)).status().stale == 15


def test_a_test_that_its_worker_has_left_gives_way_to_the_next_edit():
    study = solved()
    clock = Clock(study)
    study.resume(model="second")
    assert Ask(model="third").of(study) == []  # a worker of the second may be about to ask
    Ask(model="second", lease=60).of(study)
    clock.now += 30
    assert Ask(model="third").of(study) == []
    clock.now += 31
    assert len(Ask(2, model="third").of(study)) == 2


def test_results_that_await_their_test_are_tested_where_they_are_carried(tmp_path):
    with solved(store=tmp_path / "old.cga") as old:
        best = old.best
        old.resume(model="commented")
    starts = cga.carry_over(tmp_path / "old.cga", BAR).starts
    new = cga.Study(BAR, start=starts, model="commented")
    while new.status().untested:
        (trial,) = new.ask()
        new.tell(trial.id, bar(1000)(trial.design))
    assert (new.status().stale, new.best.design) == (0, best.design)


def test_an_output_that_no_test_has_compared_is_tested_once_it_counts(tmp_path):
    def with_frequency(factor):
        return lambda design: bar(1000)(design) | {"frequency": factor * design["area"]}

    with cga.Study(BAR, budget=15, seed=1, model="first", store=tmp_path / "old.cga") as old:
        drive(old, with_frequency(10)).resume(model="softer")
        assert drive(old, with_frequency(5)).status().stale == 0
    limits = BAR.constraints | {"frequency": cga.AtLeast(90)}
    problem = cga.Problem(BAR.variables, BAR.objectives, limits)
    starts = cga.carry_over(tmp_path / "old.cga", problem).starts
    new = cga.Study(problem, start=starts, model="softer", budget=15, seed=1)
    assert drive(new, with_frequency(5)).best.objective == pytest.approx(18, rel=1e-3)


def test_trust_is_not_kept_for_results_that_come_later(tmp_path):
    cga.Study(BAR, model="doubled", trust_results=True, store=tmp_path / "s.cga").close()
    with cga.Study.open(tmp_path / "s.cga") as study:
        study.add(solved().trials())
        assert study.status().untested == 15


def test_a_tests_design_is_handed_out_again_after_a_fault_of_the_machine():
    study = solved()
    clock = Clock(study)
    study.resume(model="other")
    dropped, refused = study.ask(2, lease=1)
    assert study.ask() == []
    study.fail(refused.id, "no licence", transient=True)
    clock.now += 2
    assert [trial.id for trial in study.ask(2)] == [dropped.id, refused.id]


def test_results_that_were_given_with_no_model_are_not_what_a_model_is_tested_by():
    from_a_rig = ({"area": 9.0}, {"mass": 9.0, "stress": 99.0})
    study = solved(start=[from_a_rig], algorithm=STEADY)
    study.resume(model="commented")
    assert drive(study, bar(1000)).best.design == from_a_rig[0]
    study.resume(model="doubled")
    assert drive(study, bar(2000)).trials()[0].stale


def test_results_stand_when_a_study_first_gets_a_model():
    study = solved(model=None)
    study.resume(model="first")
    assert (study.best.model, study.stop_reason) == (None, "budget")


def test_a_stale_failure_can_be_retried():
    study = cga.Study(BAR, budget=15, seed=1, model="first", algorithm=STEADY)
    drive(study, lambda design: bar(1000)(design) if design["area"] < 40 else None)
    study.resume(model="doubled")
    retried = drive(study, bar(2000)).retry()
    trials = drive(study, bar(2000)).trials()
    assert retried and study.status().stale == 15 - len(retried)
    assert {trials[key - 1].model for key in retried} == {"doubled"}


def test_a_rescue_keeps_what_is_stale(tmp_path):
    with solved(store=tmp_path / "s.cga") as study:
        study.resume(model="doubled", budget=25)
        drive(study, bar(2000))
    rescue(tmp_path / "s.cga", tmp_path / "rescued.cga")
    with cga.Study.open(tmp_path / "rescued.cga") as rescued:
        assert [(t.model, t.stale) for t in rescued.trials()] == [
            (t.model, t.stale) for t in study.trials()
        ]
        assert (rescued.best.id, rescued.evaluations) == (study.best.id, 25)


@pytest.mark.slow
def test_optimize_takes_any_text_as_a_model_on_any_number_of_workers(tmp_path):
    run = {"store": tmp_path / "s.cga", "seed": 1, "budget": 15}
    cga.optimize(BAR, bar(1000), model="def simulate():\n\0" * 100, **run)
    assert cga.optimize(BAR, bar(2000), model="2", workers=3, **run).best.objective > 19.9
    with pytest.raises(cga.InputError, match="model: a model is named by a text"):
        cga.optimize(BAR, bar(2000), model=2, **run)


@pytest.mark.slow
@settings(max_examples=40)
@given(
    algorithm=st.sampled_from(sorted(ALGORITHMS)),
    runs=st.lists(
        st.tuples(st.sampled_from([1000, 1100, 2000]), st.integers(0, 1), st.integers(0, 7)),
        min_size=2,
        max_size=7,
    ),
)
def test_through_any_edits_and_kills_only_results_of_the_present_model_count(algorithm, runs):
    def check():
        trials, status = study.trials(), study.status()
        standing = [t for t in trials if t.state == "complete" and not t.stale]
        assert all(t.outputs == bar(load)(t.design) for t in standing)
        assert status.stale == sum(t.stale for t in trials)
        ranked = sorted((t.violations["stress"], t.objective, t.id) for t in standing)
        assert (status.best and status.best.id) == (ranked[0][2] if ranked else None)
        assert all(told.setdefault(t.id, t.outputs) == t.outputs for t in trials if t.outputs)

    told = {}
    with tempfile.TemporaryDirectory() as folder:
        for number, (load, comment, count) in enumerate(runs):
            store, options = Path(folder, f"{number}.cga"), {"algorithm": ALGORITHMS[algorithm]}
            with cga.Study(BAR, store=store, seed=1, model=f"{load} {comment}", **options) as study:
                check()
                for _ in range(count):
                    (trial,) = study.ask()
                    study.tell(trial.id, bar(load)(trial.design))
                    check()
                study.ask()
                for ending in ("", "-wal"):  # an open store's files are what a kill would leave
                    if Path(f"{store}{ending}").exists():
                        shutil.copy(f"{store}{ending}", Path(folder, f"{number + 1}.cga{ending}"))


@pytest.mark.parametrize(
    ("old", "new", "verdict"),
    [
        ([148.25], [148.25], True),
        ([148.253001], [148.253101], True),  # sums in another order
        ([148.2], [148.3], True),  # the last printed digit
        ([2.0], [3.0], False),  # which a count's is not
        ([148.0], [158.0], False),
        ([148.253], [148.553], None),
        ([148.25301], [148.55301, 148.55301], False),
        ([148.253], [148.553, 148.111], True),
        ([148.2], [148.4, 148.4], True),
        ([148.2], [149.2, 149.2], False),
        ([np.nan], [np.nan], True),
        ([np.nan], [1.0], False),
        ([0.0], [0.0], True),
    ],
)
def test_the_comparison_of_exact_outputs(old, new, verdict):
    assert agree([np.c_[old]], [np.c_[new]], noisy=False, is_final=False) is verdict


@pytest.mark.parametrize(
    ("noisy", "deviation", "load", "least", "most"),
    [(False, 1e-3, 1000, 0, 1), (True, 0.03, 1000, 0, 1), (True, 0.03, 1200, 19, 20)],
)
def test_scatter_is_seldom_taken_for_a_change_and_hides_no_large_one(
    noisy, deviation, load, least, most
):
    stale = 0
    for seed in range(20):
        old = scattered(1000, deviation, seed)
        designs = [{"area": 11.0}, {"area": 12.0}] * (6 if noisy else 1)
        starts = [cga.Trial(0, "complete", d, old(d), model="old") for d in designs]
        study = cga.Study(BAR, noisy=noisy, start=starts, model="new")
        simulate = Counted(scattered(load, deviation, 100 + seed))
        while study.status().untested:
            (trial,) = study.ask()
            study.tell(trial.id, simulate(trial.design))
        stale += study.status().stale > 0
        assert len(simulate.designs) <= 8
    assert least <= stale <= most
