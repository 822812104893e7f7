"""The search for noisy studies: its parts, any order of calls, and what it reaches."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cga_service as cga
from cga_service.search.auto.noisy import observations
from cga_service.search.auto.noisy.algorithm import NoisySearch
from cga_service.search.auto.noisy.failures import failure_plane
from cga_service.search.auto.noisy.regression import Basis, Sample, regress
from cga_service.search.auto.noisy.warps import KINDS, make_warp
from cga_service.search.base import FOREIGN, Results, Task
from cga_service.study.proposals import snapshot

pytestmark = pytest.mark.filterwarnings("error")

LEVELS = {"real": 0, "integer": 5, "wide": 2**50, "pair": 2, "catalogue": 4, "choice": 3}
LIMITS = [(-np.inf, 0.0), (0.0, np.inf), (-0.1, 0.2), (-1e-4, 1e-4), (0.0, 0.0)]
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


def make_task(kinds, limits):
    lower, upper = np.array(limits, dtype=float).reshape(-1, 2).T
    tables = {i: np.array([0.5, 1, 2.5, 40]) for i, kind in enumerate(kinds) if kind == "catalogue"}
    levels, choices = np.array([LEVELS[k] for k in kinds]), np.array(kinds) == "choice"
    return Task(levels, choices, tables, lower, upper, upper - lower < 1e-3, 1000, noisy=True)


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
@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from(list(LEVELS)), min_size=1, max_size=4),
    st.lists(st.sampled_from(LIMITS), max_size=2),
    st.sampled_from(list(OUTPUTS)),
    st.booleans(),
    st.integers(0, 99),
)
def test_any_order_and_outputs_and_an_exact_resume(kinds, limits, outputs, stops_early, seed):
    task, rng = make_task(kinds, limits), np.random.default_rng(seed)
    search, twin, running, proposed = NoisySearch(task, seed), NoisySearch(task, seed), [], 0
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
        state, twin = snapshot.dumps(twin.save()), NoisySearch(task, 0)
        twin.load(snapshot.loads(state))


def test_a_full_archive_keeps_its_repeated_designs(monkeypatch):
    monkeypatch.setattr(observations, "_CAPACITY", 40)
    task, rng = make_task(["real"] * 2, []), np.random.default_rng(1)
    data, far = observations.Observations(task), np.ones(2)
    data.add(evaluate(task, np.tile(far, (5, 1)), rng), np.zeros(2))
    data.add(evaluate(task, rng.random((300, 2)), rng), np.zeros(2))
    assert len(data.x) <= 40
    assert data.successes[data.find(far)] == 5


def fitted(function, noise):
    rng, basis = np.random.default_rng(1), Basis(2, 2)
    u = np.vstack([np.zeros(2), rng.normal(0, 1, (300, 2))])
    u = u[np.argsort((u**2).sum(axis=1))]
    counts, squares = np.ones(len(u)), np.zeros(len(u))
    counts[0], squares[0] = 20, 19 * noise**2
    y = function(*u.T) + noise * rng.normal(size=len(u)) / np.sqrt(counts)
    return regress(basis, Sample(basis.terms(u), y, counts, squares, (u**2).mean(axis=1), 0 * y))


def test_regression_finds_a_quadratic_within_its_own_errors():
    fit = fitted(lambda a, b: 5 + 2 * a - b * b + 0.5 * a * b, 0.1)
    errors = np.sqrt(np.diag(fit.covariance))
    assert (np.abs(fit.coefficients - [5, 2, 0, 0, -1, 0.5]) < 3 * errors).all()
    assert errors.max() < 0.02
    assert fit.noise_variance == pytest.approx(0.01, rel=0.25)
    assert fit.misfit < 0.1 * fit.residual_variance


@pytest.mark.parametrize("noise", [0, 0.1])
def test_regression_tells_misfit_from_noise(noise):
    fit = fitted(lambda a, b: a + a**3, noise)
    assert fit.noise_variance == pytest.approx(noise**2, rel=0.4)
    assert fit.misfit > 0.2


def test_the_derivatives_are_those_of_the_terms():
    rng, basis = np.random.default_rng(1), Basis(5, 3)
    coefficients, u, d = rng.normal(size=len(basis.groups)), rng.normal(size=5), rng.normal(size=5)
    taylor = basis.jacobian(coefficients[None], u)[0] @ d + d @ basis.hessian(coefficients) @ d / 2
    assert taylor == pytest.approx(coefficients @ (basis.terms(u + d) - basis.terms(u)))


@pytest.mark.parametrize("kind", range(KINDS))
@pytest.mark.parametrize("sign", [1, -1])
def test_a_warp_rises_and_can_be_undone(kind, sign):
    y = np.sort(sign * np.array([0.5, 1, 2, 8]))
    warp = make_warp(kind, y, y[1], -np.inf, sign * 3.0)
    assert (np.diff(warp(y)) > 0).all()
    assert [warp.inverse(w) for w in warp(y)] == pytest.approx(y)
    assert warp.slope(y) == pytest.approx((warp(y + 1e-7) - warp(y)) / 1e-7, rel=1e-4)


def test_only_failures_with_a_pattern_make_a_limit():
    rng = np.random.default_rng(1)
    u, ones = rng.normal(size=(200, 3)), np.ones(200)
    random, sided = 1.0 * (rng.random(200) < 0.3), 1.0 * (u[:, 1] > 0.5)
    assert failure_plane(u, random, 1 - random, ones) is None
    plane = failure_plane(u, sided, 1 - sided, ones)
    assert -plane[0] / plane[2] == pytest.approx(0.5, abs=0.1)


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
