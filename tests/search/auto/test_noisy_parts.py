"""The noisy search's statistics, steps and excursions, each against an answer that is known."""

import numpy as np
import pytest
from scipy import stats

import cga_service as cga
from cga_service.search.auto.noisy.candidate import margins
from cga_service.search.auto.noisy.excursions import Excursions
from cga_service.search.auto.noisy.local_search import LocalSearch
from cga_service.search.auto.noisy.observations import Observations
from cga_service.search.auto.noisy.region import TrustRegion
from cga_service.search.auto.noisy.step import Subproblem
from cga_service.search.auto.noisy.surrogate import Surrogate
from cga_service.search.base import Results
from cga_service.search.numerics.coordinates import Coordinates
from tests.search.auto.test_contract import make_task
from tests.study.cases import drive

TASK = make_task(["real"] * 2, [(-np.inf, 0.0)])
CENTRE, UNWARPED = np.full(2, 0.5), np.zeros(2, dtype=np.int64)


def observed(x, f, c):
    data, c = Observations(TASK), np.reshape(c, (-1, 1)).astype(float)
    failed = np.zeros(len(x), bool)
    data.add(Results(np.array(x), np.array(f), c, np.maximum(c, 0), c[:, 0] <= 0, failed), CENTRE)
    return data


@pytest.fixture(scope="module")
def model():
    """A bowl about (0.6, 0.55), and a limit of 0.55 on the first variable, with noise of 0.001."""
    random = np.random.default_rng(1)
    x = np.repeat(CENTRE + random.uniform(-0.15, 0.15, (60, 2)), 2, axis=0)
    f, c = np.square(x - [0.6, 0.55]).sum(axis=1), x[:, 0] - 0.55
    data = observed(x, *([f, c] + 0.001 * random.standard_normal((2, len(x)))))
    region = TrustRegion(TASK, Coordinates(TASK), CENTRE, np.full(2, 0.1), x)
    with np.errstate(all="ignore"):
        return Surrogate(region, data, UNWARPED, [])


def test_the_best_design_is_the_one_whose_repeats_confirm_it():
    lucky, unsure, sure, worse = ([0.1, 0], [0.2, 0], [0.3, 0], [0.4, 0])
    x = [lucky] + [unsure] * 3 + [sure] * 3 + [worse] * 3
    f = [0, 1, 1.1, 0.9, 2, 2.1, 1.9, 3, 3.1, 2.9]
    data = observed(x, f, [-1, -1, 0.5, -0.1, -1, -1.1, -0.9, -1, -1.1, -0.9])
    assert data.x[data.incumbent()].tolist() == sure
    assert data.standard_errors(data.incumbent()) == pytest.approx([0.1 / 3**0.5] * 2)


def test_a_candidates_margin_covers_its_confirmation_and_one_deviation_more():
    error = 0.2 / 16**0.5
    expected = stats.t.ppf(1 - 0.05 / 10, 15) * error + np.hypot(0.1, error)
    assert margins(np.array([0.2]), np.array([0.1]), 16, looks=7) == pytest.approx([expected])


@pytest.mark.parametrize("margin", [0.0, 0.02])
def test_a_step_ends_at_the_optimum_of_the_limits_less_their_margins(model, margin):
    assert model.noise_deviation == pytest.approx([0.001] * 2, rel=0.3)
    with np.errstate(all="ignore"):
        step = Subproblem(model, np.array([0, margin]), np.array([1.0, 0])).solve(1.5)
    assert model.region.design(step.u) == pytest.approx([0.55 - margin, 0.55], abs=0.01)
    assert step.weights[1] == pytest.approx(2 * (0.05 + margin), rel=0.25)


def settled(centre, objective, idle):
    search = LocalSearch.at(np.array(centre), 0.02, UNWARPED)
    search.violation, search.objective, search.idle = 0.0, objective, idle
    return search


def test_a_search_that_has_settled_makes_an_excursion_and_ever_more_rarely(model):
    excursions, random = Excursions(TASK), np.random.default_rng(1)
    home = settled(CENTRE, 1.0, idle=15 * 3)
    assert excursions.next_search(home, model, random) is home
    home.idle += 1
    away = excursions.next_search(home, model, random)
    assert (excursions.home is home, np.abs(away.centre - CENTRE).max() > 0.1) == (True, True)
    assert excursions.next_search(away, model, random) is away
    assert excursions.next_search(settled(away.centre, 2.0, idle=10), model, random) is home
    home.idle = 15 * 3 + 1
    assert excursions.next_search(home, model, random) is home


def test_an_excursion_that_does_better_stays(model):
    excursions, random = Excursions(TASK), np.random.default_rng(1)
    away = excursions.next_search(settled(CENTRE, 1.0, idle=100), model, random)
    better = settled(away.centre, 0.5, idle=10)
    assert (excursions.next_search(better, model, random), excursions.home) == (better, None)


def test_a_noisy_study_that_has_found_one_well_looks_for_another():
    random = np.random.default_rng(1)
    problem = cga.Problem({"x": cga.Real(0, 1), "y": cga.Real(0, 1)}, {"f": "minimize"})

    def well(design):
        distance = np.hypot(design["x"] - 0.3, design["y"] - 0.3)
        return {"f": 1 - np.exp(-((distance / 0.15) ** 2)) + random.normal(0, 0.001)}

    study = drive(cga.Study(problem, budget=400, seed=1, noisy=True), well)
    assert study.best.objective < 0.01
    assert any(trial.objective > 0.99 for trial in study.trials(after=100))
