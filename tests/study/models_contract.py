"""A changed model, on every transport. Part of `StudyContract`."""

import pytest

import cga_service as cga
from cga_service.model.trial import Outcome
from cga_service.study.interface import Ask
from tests.study.cases import BAR, STEADY, Counted, bar, drive, history


def serve(study, simulate, model):
    """One trial by a worker that names its model."""
    (trial,) = Ask(model=model).of(study)
    outcome = Outcome(trial.id, "complete", simulate(trial.design), model=model)
    assert study.settle([outcome])[0].status == "accepted"
    return trial


class ModelsContract:
    @pytest.fixture
    def solved(self, make):
        return drive(make(BAR, budget=15, seed=1, model="first"), bar(1000))

    def test_results_stand_after_two_simulations_that_agree(self, solved):
        before, best = history(solved), solved.best
        solved.resume(model="commented")
        status = solved.status()
        assert (status.best, status.stale, status.untested, solved.finished) == (
            None,
            15,
            15,
            False,
        )
        drive(solved, simulate := Counted(bar(1000)))
        assert simulate.designs == [best.design, before[0][2]]
        assert (history(solved), solved.best, solved.stop_reason) == (before, best, "budget")
        assert (best.model, solved.status().stale) == ("first", 0)

    def test_results_that_differ_are_stale_and_keep_their_values(self, solved):
        before = history(solved)
        solved.resume(model="doubled", budget=30)
        drive(solved, simulate := Counted(bar(2000)))
        trials = solved.trials()
        assert (history(solved)[:15], len(simulate.designs)) == (before, 17)
        assert [(t.model, t.stale) for t in trials] == [("first", True)] * 15 + [
            ("doubled", False)
        ] * 17
        assert not any(trial.feasible for trial in trials[:15])
        assert solved.best.objective == pytest.approx(20, rel=1e-3)
        assert solved.status().feasible == sum(trial.feasible for trial in trials)
        assert solved.explain().prices["stress"] == pytest.approx(-0.2, rel=0.05)

    def test_results_stand_again_untested_when_their_model_is_back(self, solved):
        best = solved.best
        solved.resume(model="doubled")
        drive(solved, bar(2000))
        solved.resume(model="first")
        assert (solved.best, solved.status().stale, solved.stop_reason) == (best, 2, "budget")

    def test_trusted_results_stand_untested(self, solved):
        best = solved.best
        solved.resume(model="other", trust_results=True)
        assert (solved.best, solved.stop_reason) == (best, "budget")

    def test_given_results_are_tested_if_they_name_another_model(self, solved, make):
        known = ({"area": 40.0}, bar(1000)({"area": 40.0}))
        study = make(BAR, budget=1, model="doubled", start=[*solved.trials(), known])
        assert (study.best.design, study.status().untested) == (known[0], 15)
        drive(study, bar(2000))
        study.add(solved.trials())  # as each resume does
        assert (study.status().stale, len(study.trials())) == (15, 19)

    def test_a_tests_answer_is_safe_to_send_again(self, solved):
        solved.resume(model="doubled")
        trials = solved.ask(5, worker="w", request_id="r")
        assert [t.id for t in solved.ask(5, request_id="r")] == [t.id for t in trials]
        assert (len(solved.status().running), solved.heartbeat([trials[0].id])) == (2, [])
        for trial in (trials[0], *trials, *trials):
            solved.tell(trial.id, bar(2000)(trial.design))
        assert len(solved.trials()) == 17

    def test_a_worker_with_another_model_is_tested_while_the_others_go_on(self, make):
        study = make(BAR, budget=20, seed=1, algorithm=STEADY, model="first")
        (held,) = study.ask()
        assert Ask(model="commented").of(study) == []  # there is nothing to test it by yet
        drive(study, bar(1000), until=5)
        for model, load in (("commented", 1000), ("doubled", 2000)):
            tested = [serve(study, bar(load), model).id for _ in range(2)]
            assert (tested[0], study.evaluations, study.status().stale) == (study.best.id, 5, 0)
        assert serve(study, bar(1000), "commented").id == 7
        with pytest.raises(cga.ConflictError, match="other results than the study's"):
            Ask(model="doubled").of(study)
        study.settle([Outcome(held.id, "complete", {"mass": 1, "stress": 1}, model="doubled")])
        assert (study.trials()[0].stale, study.best.id != held.id) == (True, True)

    def test_a_design_that_is_asked_for_costs_nothing_even_after_the_end(self, solved):
        ask = Ask(design={"area": 12.5})
        (trial,) = ask.of(solved)
        solved.fail(trial.id, "no mesh")
        assert (ask.of(solved), solved.retry(), solved.evaluations) == ([], [trial.id], 15)
        assert [again.id for again in ask.of(solved)] == [trial.id]
        solved.tell(trial.id, bar(1000)(trial.design))
        assert (solved.status().complete, solved.evaluations, solved.stop_reason) == (
            16,
            15,
            "budget",
        )

    def test_each_given_result_of_a_noisy_study_counts_once(self, make):
        study = make(BAR, noisy=True)
        results = [({"area": 20}, {"mass": 20, "stress": s}) for s in (48, 51, 53, 53)]
        for result in results[:3]:
            study.add([result])
        assert len(study.trials()) == 3
        for _ in range(2):
            study.add(results)
        assert (len(study.trials()), study.estimate.means["stress"]) == (4, 51.25)
