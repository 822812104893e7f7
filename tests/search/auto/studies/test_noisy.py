"""The search for noisy studies: any order of calls, and what it reaches."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import cga_service as cga
from cga_service.search.auto.algorithm import Auto
from cga_service.search.auto.models.quadratic import surrogate
from cga_service.search.base import FOREIGN, Results
from cga_service.study.proposals import snapshot
from tests.search.auto.support import LEVELS, LIMITS, make_task
from tests.study.cases import drive

pytestmark = pytest.mark.filterwarnings("error")

OUTPUTS = {
    "smooth": lambda y, x: y,
    "constant": lambda y, x: np.zeros_like(y),
    "steps": lambda y, x: np.round(y, 1),
    "huge": lambda y, x: y * 1e300,
    "tiny": lambda y, x: y * 1e-310,
    "cliff": lambda y, x: np.where(x[:, :1] > 0.5, 1e30, y),
    "half fails": lambda y, x: np.where(x[:, :1] < 0.5, np.nan, y),
    "all fail": lambda y, x: y * np.nan,
}


def evaluate(task, x, rng, outputs="smooth", stops_early=False):
    x = task.snap(x)
    waves = np.sin(x[:, :, None] * np.arange(1, task.m + 1) + np.arange(task.n)[:, None])
    y = np.column_stack([((x - 0.3) ** 2).sum(axis=1), waves.mean(axis=1) - 0.3])
    y = OUTPUTS[outputs](y + rng.normal(0, 0.02, y.shape), x)
    failed, c = np.isnan(y).any(axis=1), y[:, 1:]
    v = np.maximum(np.maximum(task.lower - c, c - task.upper), 0)
    v[failed] = np.inf
    f = np.where(v.any(axis=1) & stops_early, np.nan, y[:, 0])
    return Results(x, f, c, v, ~failed & ~v.any(axis=1), failed)


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    st.lists(st.sampled_from(list(LEVELS)), min_size=1, max_size=4),
    st.lists(st.sampled_from(LIMITS), max_size=2),
    st.sampled_from(list(OUTPUTS)),
    st.booleans(),
    st.integers(0, 99),
)
def test_any_order_and_outputs_and_an_exact_resume(kinds, limits, outputs, stops_early, seed):
    task, rng = make_task(kinds, limits, noisy=True), np.random.default_rng(seed)
    search, twin, running, proposed = Auto(task, seed), Auto(task, seed), [], 0
    for _ in range(25):
        count = int(rng.integers(0, 9))
        x = search.propose(count)
        assert x.shape == (count, task.n)
        assert ((x >= 0) & (x <= 1)).all()
        assert np.array_equal(x, twin.propose(count))
        running += enumerate(x, proposed)
        proposed += count
        ended = [running.pop(rng.integers(len(running))) for _ in range(len(running) * 2 // 3)]
        ended = [item for item in ended if rng.random() > 0.05]  # some never come back
        tickets, points = zip(*ended, (FOREIGN, rng.random(task.n)), strict=True)
        results = evaluate(task, np.array(points), rng, outputs, stops_early)
        for each in (search, twin):
            each.observe(np.array(tickets), results)
        state, twin = snapshot.dumps(twin.save()), Auto(task, 0)
        twin.load(snapshot.loads(state))


def run(problem, simulate, budget, seed, workers=1):
    """Results come back in a random order."""
    rng, running = np.random.default_rng(seed), []
    study = cga.Study(problem, budget=budget, seed=seed, noisy=True)
    while not study.finished:
        running += study.ask(workers - len(running))
        trial = running.pop(rng.integers(len(running)))
        study.tell(trial.id, simulate(trial.design, lambda: rng.normal(1, 0.03)))
    return study


BAR = cga.Problem(
    {"width": cga.Real(0.2, 5), "ribs": cga.Integer(1, 6), "alloy": cga.Choice(["a", "b", "c"])},
    {"cost": "minimize"},
    {"stress": cga.AtMost(1)},
)


def bar(design, noise=lambda: 1):
    """The least cost is 3, with alloy b, two ribs and a width of 1."""
    price, strength = {"a": (1, 0.5), "b": (1, 1), "c": (3, 1.5)}[design["alloy"]]
    area = design["width"] * design["ribs"]
    return {
        "cost": price * (area + 1 + 0.3 * (design["ribs"] - 2) ** 2) * noise(),
        "stress": 2 / (strength * area) * noise(),
    }


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 16])
@pytest.mark.parametrize("seed", [1, 2])
def test_mixed_variables_end_truly_feasible_and_near_the_optimum(seed, workers):
    best = run(BAR, bar, 400, seed, workers).best
    truth = bar(best.design)
    assert best.feasible
    assert truth["stress"] <= 1
    assert truth["cost"] < 3 * 1.05


def test_a_design_is_confirmed_early():
    best = run(BAR, bar, 60, 1).best
    assert best.feasible
    assert bar(best.design)["stress"] <= 1


def test_an_equality_with_no_noise_is_met_exactly():
    variables = {"a": cga.Real(0, 2), "b": cga.Real(0, 2)}
    problem = cga.Problem(variables, {"f": "minimize"}, {"h": cga.Equal(1, tolerance=1e-5)})

    def simulate(x, noise):
        return {"f": (x["a"] + 2 * x["b"]) * noise(), "h": x["a"] * np.sqrt(x["b"])}

    study = run(problem, simulate, 200, 1)
    assert study.best.feasible
    assert study.estimate.standard_errors["h"] == 0
    assert simulate(study.best.design, lambda: 1)["f"] < 3 * 2 ** (-1 / 3) * 1.05


def test_a_noisy_study_that_has_found_one_well_looks_for_another():
    random = np.random.default_rng(1)
    problem = cga.Problem({"x": cga.Real(0, 1), "y": cga.Real(0, 1)}, {"f": "minimize"})

    def well(design):
        distance = np.hypot(design["x"] - 0.3, design["y"] - 0.3)
        return {"f": 1 - np.exp(-((distance / 0.15) ** 2)) + random.normal(0, 0.001)}

    study = drive(cga.Study(problem, budget=400, seed=1, noisy=True), well)
    assert study.best.objective < 0.01
    assert any(trial.objective > 0.99 for trial in study.trials(after=100))


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 8])
def test_a_noisy_front_is_of_confirmed_designs_near_the_true_one(workers):
    def rod(design, noise=lambda: 1):
        """On the front, the taper is 0.3 and mass times sag is 1."""
        area, waste = design["area"], 1 + 4 * (design["taper"] - 0.3) ** 2
        return {
            "mass": area * waste * noise(),
            "sag": waste / area * noise(),
            "stress": noise() / area,
        }

    variables = {"area": cga.Real(0.5, 4), "taper": cga.Real(0, 1)}
    problem = cga.Problem(
        variables, {"mass": "minimize", "sag": "minimize"}, {"stress": cga.AtMost(1)}
    )
    front = run(problem, rod, 300, 1, workers).front
    mass, sag, stress = np.transpose([list(rod(member.design).values()) for member in front])
    assert len(front) >= 4 and min(member.estimate.count for member in front) >= 3
    assert stress.max() <= 1
    assert (mass * sag).mean() < 1.03 and (mass * sag).max() < 1.1
    assert mass.max() > 2 * mass.min()


@pytest.mark.slow
def test_of_thousands_of_noisy_rows_few_have_a_regression_of_their_own(monkeypatch):
    calls, regress = [], surrogate.regress
    monkeypatch.setattr(surrogate, "regress", lambda *given: calls.append(1) or regress(*given))
    rng, rows = np.random.default_rng(1), 3000
    loads = np.linspace([1, 0.2], [0.2, 1], rows)  # the two ends bind, at x = y = 1.2

    def simulate(design):
        x = np.array(list(design.values()))
        stresses = loads @ (1 / x) * rng.normal(1, 0.01, rows)
        return {"mass": x.sum() * rng.normal(1, 0.01), "stress": stresses.tolist()}

    variables = dict.fromkeys("xy", cga.Real(0.5, 3))
    problem = cga.Problem(variables, {"mass": "minimize"}, {"stress": cga.AtMost(1, size=rows)})
    best = cga.optimize(problem, simulate, budget=80, seed=1, noisy=True).best
    x = np.array(list(best.design.values()))
    assert (loads @ (1 / x)).max() <= 1 and x.sum() < 1.1 * 2.4
    assert 0 < len(calls) < rows  # in all the fits together
