"""Studies that would waste a user's time without a word."""

import inspect
import warnings

import pytest

import cga_service as cga
from cga_service.search.genetic.operators.crossover import CROSSOVERS
from cga_service.search.genetic.operators.mutation import MUTATIONS
from cga_service.search.settings import STRATEGIES
from tests.study.cases import PLANE, STEADY


def reject(study, count):
    for _ in range(count // 5):
        for trial in study.ask(5):
            study.reject(trial.id, "not in order")


@pytest.mark.slow
def test_a_check_that_nothing_passes_stops_the_study_with_advice():
    with pytest.raises(cga.SimulatorError, match=r"3000 designs in a row.*starting design.*constr"):
        cga.optimize(PLANE, dict, check=lambda design: False, algorithm=STEADY, seed=1)


@pytest.mark.slow
def test_resuming_tries_as_many_again():
    study = cga.Study(PLANE, budget=5, algorithm=STEADY, seed=1)
    reject(study, 4000)
    study.resume()
    reject(study, 4000)
    assert (study.stop_reason, study.status().rejected) == ("failures", 6000)


@pytest.mark.slow
@pytest.mark.parametrize("ended", [True, False])
def test_a_design_that_passed_keeps_the_study_going(ended):
    study = cga.Study(PLANE, budget=500, algorithm=STEADY, seed=1)
    (passed,) = study.ask()
    if ended:
        study.tell(passed.id, {"f": 1, "g": 2})
    reject(study, 4000)
    assert not study.finished


@pytest.mark.parametrize(
    ("algorithm", "part"),
    [
        ("epsilon", "strategy epsilon"),
        ({"mutation": {"name": "polynomial", "schedule": "rate"}}, "mutation polynomial"),
        ({"mutation": "non-uniform"}, "mutation non-uniform"),
    ],
)
def test_a_schedule_with_no_budget_is_warned_of(algorithm, part):
    with pytest.warns(UserWarning, match=f"no budget.*{part}.*give a budget"):
        cga.Study(PLANE, algorithm=algorithm)
    with warnings.catch_warnings(action="error"):
        cga.Study(PLANE, algorithm=algorithm, budget=100)


@pytest.mark.parametrize("algorithm", ["auto", "dynamic", "deb-niched", {"mutation": "polynomial"}])
def test_no_schedule_needs_no_budget(algorithm):
    with warnings.catch_warnings(action="error"):
        assert cga.Study(PLANE, algorithm=algorithm).ask()


@pytest.mark.parametrize("kind", [*STRATEGIES.values(), *MUTATIONS.values(), *CROSSOVERS.values()])
def test_every_part_that_reads_the_progress_declares_it(kind):
    assert ("stage.progress" in inspect.getsource(kind)) == ("follows_budget" in vars(kind))
