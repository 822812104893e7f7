"""What every way of reaching a study does with several objectives."""

import math

import pytest

import cga_service as cga
from tests.study.cases import (
    NSGA2,
    PLANE,
    STEADY,
    TRADE,
    drive,
    history,
    readings,
    trade,
    undominated,
)


def tell(study, *pairs, g=1.0):
    """Give each of so many new trials its mass and stiffness."""
    for trial, (mass, stiffness) in zip(study.ask(len(pairs)), pairs, strict=True):
        study.tell(trial.id, {"mass": mass, "stiffness": stiffness, "g": g})


def ids(trials):
    return [trial.id for trial in trials]


class ObjectivesContract:
    def test_the_front_follows_the_results(self, make):
        study = make(TRADE, algorithm=NSGA2, seed=1)
        assert (study.problem, study.front, study.best) == (TRADE, [], None)
        tell(study, (0, 99), g=0.1)
        assert (study.front, study.best.id, study.status().front_size) == ([], 1, 0)
        tell(study, (9, 100), (1, 10), (4, 70), (5, 60), (4, 70), (7, 80))
        assert ids(study.front) == [3, 4, 6, 7, 2]  # equals do not dominate each other
        assert (study.best, study.status().front_size) == (study.front[1], 5)
        assert (study.best.objective, study.best.objectives) == (4, {"mass": 4, "stiffness": 70})
        tell(study, (3, 80))
        assert (ids(study.front), study.best.id, study.status().best.id) == ([3, 8, 2], 8, 8)

    @pytest.mark.slow
    @pytest.mark.parametrize("algorithm", [NSGA2, "auto"], ids=["nsga2", "auto"])
    def test_a_search_for_a_front_is_the_same_everywhere(self, make, algorithm):
        settings = {"algorithm": algorithm, "seed": 2, "budget": 40}
        study = drive(make(TRADE, **settings), trade, batch=20)
        assert history(study) == history(drive(cga.Study(TRADE, **settings), trade, batch=20))
        assert sorted(ids(study.front)) == undominated(study.trials(), TRADE)
        assert len(study.front) > 5

    def test_a_noisy_front_holds_confirmed_designs_with_their_estimates(self, make):
        study = make(TRADE, noisy=True)
        study.add(readings(0.9, 0, 99, [0]))  # a lucky draw
        assert (study.front, study.best.feasible, study.status().front_size) == ([], False, 0)
        study.add(readings(0.3, 9, 90) + readings(0.1, 1, 10) + readings(0.2, 4, 70))
        front = study.front
        assert [member.design["x"] for member in front] == [0.1, 0.2, 0.3]
        assert (study.best, study.estimate) == (front[1], front[1].estimate)
        assert (study.best.feasible, study.status().front_size) == (True, 3)
        assert front[2].estimate.count == 3
        assert front[2].estimate.means == pytest.approx({"mass": 9, "stiffness": 90, "g": 1})
        errors = {"mass": 0.07**0.5 / 10, "stiffness": 0.07**0.5, "g": 0}
        assert front[2].estimate.standard_errors == pytest.approx(errors)
        assert {trial.estimate for trial in study.trials()} == {None}

    def test_the_front_of_one_objective_is_its_feasible_best(self, make):
        study = make(PLANE, algorithm=STEADY)
        first, second = study.ask(2)
        study.tell(first.id, {"f": 1, "g": 0})
        assert study.front == []
        study.tell(second.id, {"f": 2, "g": 2})
        assert (study.front, study.best.objectives) == ([study.best], {"f": 2})
        assert study.status().front_size is None

    def test_only_an_infeasible_design_may_lack_one_of_its_objectives(self, make):
        study = make(TRADE, algorithm=NSGA2)
        told = [{"stiffness": 2, "g": 0}, {"g": 1}, {"stiffness": math.inf, "g": 0}]
        told[1]["mass"] = 1
        study.tell_many(dict(zip(ids(study.ask(3)), told, strict=True)))
        partial, missing, infinite = study.trials()
        assert (partial.state, partial.objective) == ("complete", None)
        assert partial.objectives == {"stiffness": 2}
        assert (missing.state, missing.objectives, study.front) == ("failed", {}, [])
        assert "'stiffness'" in missing.error
        assert infinite.error == "output 'stiffness' is inf"

    def test_one_design_must_meet_every_target(self, make):
        study = make(TRADE, algorithm=NSGA2, target={"stiffness": 20, "mass": 2})
        assert study.options.target == {"mass": 2, "stiffness": 20}
        tell(study, (1, 10), (9, 100), (4, 70))
        assert not study.finished
        tell(study, (2, 20))
        assert (study.stop_reason, study.best.id) == ("target", 4)
        study.resume(target=[1, 50])
        assert (study.stop_reason, study.best.id) == (None, 3)
        study.resume(budget=4)
        assert (study.stop_reason, study.options.target) == ("budget", {"mass": 1, "stiffness": 50})

    def test_what_cannot_find_a_front_is_refused_by_name(self, make):
        with pytest.raises(cga.InputError, match="bean does not support several objectives"):
            make(TRADE, algorithm="bean")
        with pytest.raises(cga.InputError, match="does not support noisy studies"):
            make(TRADE, algorithm=NSGA2, noisy=True)
        with pytest.raises(cga.InputError, match=r"target: .* each objective \(mass, stiffness\)"):
            make(TRADE, algorithm=NSGA2, target=3)
