"""`Auto` as a study sees it, under any order of calls and any outputs."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from cga_service.search.auto.algorithm import Auto
from cga_service.search.base import FOREIGN, Results, Task
from cga_service.study.proposals import snapshot

pytestmark = pytest.mark.filterwarnings("error")

LIMITS = [(-np.inf, 0.0), (0.0, np.inf), (-0.1, 0.2), (-1e-4, 1e-4), (0.0, 0.0)]
OUTPUTS = {
    "smooth": lambda y, x: y,
    "constant": lambda y, x: np.zeros_like(y),
    "steps": lambda y, x: np.round(y, 1),
    "clipped": lambda y, x: np.maximum(y, 0),
    "huge": lambda y, x: y * 1e300,
    "tiny": lambda y, x: y * 1e-310,
    "cliff": lambda y, x: np.where(x[:, :1] > 0.5, 1e30, y),
    "half fails": lambda y, x: np.where(x[:, :1] < 0.5, np.nan, y),
    "all fail": lambda y, x: y * np.nan,
    "kinked": lambda y, x: y + np.abs(x - 0.3).max(axis=1, keepdims=True),
    "jump": lambda y, x: y + (x[:, :1] < 0.35),
    "chaos": lambda y, x: np.sin(1e9 * y),
}


def make_task(kinds, limits=(), budget=1000):
    levels = {"real": 0, "integer": 5, "wide": 2**50, "pair": 2, "catalogue": 4, "choice": 3}
    bounds = np.array(limits, dtype=float).reshape(-1, 2)
    return Task(
        levels=np.array([levels[kind] for kind in kinds]),
        unordered=np.array([kind == "choice" for kind in kinds]),
        catalogues={
            i: np.array([0.5, 1, 2.5, 40]) for i, kind in enumerate(kinds) if kind == "catalogue"
        },
        lower=bounds[:, 0],
        upper=bounds[:, 1],
        equality=bounds[:, 1] - bounds[:, 0] < 1e-3,
        budget=budget,
    )


def evaluate(task, x, outputs="smooth", stops_early=False):
    x = task.snap(x)
    waves = np.sin(x[:, :, None] * np.arange(1, task.m + 1) + np.arange(task.n)[:, None])
    y = np.column_stack([((x - 0.3) ** 2).sum(axis=1), waves.mean(axis=1) - 0.3])
    y = OUTPUTS[outputs](y, x)
    failed = np.isnan(y).any(axis=1)
    f, c = y[:, 0], y[:, 1:]
    v = np.maximum(np.maximum(task.lower - c, c - task.upper), 0)
    v[failed] = np.inf
    f = np.where(v.any(axis=1) & stops_early, np.nan, f)
    return Results(x, f, c, v, ~failed & ~v.any(axis=1), failed)


def size(state):
    if isinstance(state, dict | list):
        return sum(map(size, state.values() if isinstance(state, dict) else state))
    return np.size(state)


@pytest.mark.slow
@settings(max_examples=14, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(
    kinds=st.lists(
        st.sampled_from(["real", "real", "integer", "wide", "pair", "catalogue", "choice"]),
        min_size=1,
        max_size=4,
    ),
    limits=st.lists(st.sampled_from(LIMITS), max_size=3),
    outputs=st.sampled_from(list(OUTPUTS)),
    stops_early=st.booleans(),
    most=st.sampled_from([1, 4, 30]),
    seed=st.integers(0, 2**32),
)
def test_any_calls_give_designs_and_resume_exactly(kinds, limits, outputs, stops_early, most, seed):
    check_any_calls(kinds, limits, outputs, stops_early, most, seed)


@pytest.mark.slow
@pytest.mark.parametrize("outputs", OUTPUTS)
def test_the_same_holds_for_many_variables(outputs):
    seed = list(OUTPUTS).index(outputs)
    others = [["real"], ["catalogue", "pair"], ["choice", "wide"]][seed % 3]
    kinds, limits = ["real"] * 25 + others, LIMITS[seed % 4 : seed % 4 + 2]
    check_any_calls(kinds, limits, outputs, seed % 5 == 4, [1, 8][seed % 2], seed, designs=110)


@pytest.mark.slow
@pytest.mark.parametrize("outputs", ["kinked", "jump"])
@pytest.mark.parametrize("most", [1, 4])
def test_the_same_holds_at_kinks_and_jumps(outputs, most):
    check_any_calls(["real"] * 3, LIMITS[:1], outputs, False, most, seed=1)


def check_any_calls(kinds, limits, outputs, stops_early, most, seed, designs=260):
    task, chance = make_task(kinds, limits), np.random.default_rng(seed)
    unbroken, resumed = Auto(task, seed), Auto(task, seed)
    waiting = np.empty((0, task.n + 1))
    asked = 0
    while asked < designs:
        count = int(chance.integers(1, most + 1))
        assert unbroken.batch_size() >= 1
        x = unbroken.propose(count)
        assert x.shape == (count, task.n)
        assert ((x >= 0) & (x <= 1)).all()
        assert np.array_equal(x, resumed.propose(count))
        rows = np.column_stack([asked + np.arange(count), x])
        asked += count
        fates = chance.random(count)
        rows[fates < 0.02, 1:] = chance.random(task.n)  # a starting design took its place
        waiting = chance.permutation(np.vstack([waiting, rows[fates < 0.98]]))
        if chance.random() < 0.03:
            waiting = np.vstack([np.append(FOREIGN, chance.random(task.n)), waiting])
        told, waiting = np.split(waiting, [chance.integers(1, most + 2)])
        results = evaluate(task, told[:, 1:], outputs, stops_early)
        for algorithm in (unbroken, resumed):
            algorithm.observe(told[:, 0].astype(np.int64), results)
        if chance.random() < 0.03 * most:
            state = snapshot.loads(snapshot.dumps(resumed.save()))
            resumed = Auto(make_task(kinds, limits, budget=asked), seed)
            resumed.load(state)


@pytest.mark.slow
def test_never_short_of_designs_and_state_stays_bounded():
    task = make_task(["real"] * 3, LIMITS[:1])
    algorithm, sizes = Auto(task, 1), []
    for _ in range(2):
        x = algorithm.propose(5000)
        assert len(np.unique(x, axis=0)) == 5000
        sizes.append(size(algorithm.save()))
    algorithm.observe(np.arange(5000, 10_000), evaluate(task, x))
    assert max(sizes[1], size(algorithm.save())) < 1.1 * sizes[0]


def test_a_result_that_never_comes_holds_nothing_up():
    task = make_task(["real"] * 3)
    algorithm, best = Auto(task, 1), np.inf
    for ticket in range(150):
        results = evaluate(task, algorithm.propose(1))
        if ticket not in (0, 2, 7):
            algorithm.observe(np.array([ticket]), results)
            best = min(best, results.f[0])
    assert best < 1e-10


@pytest.mark.slow
def test_resumes_exactly_while_the_populations_work():
    """With this many in flight, both populations breed and update from the start."""
    task = make_task(["real", "real", "catalogue"], LIMITS[:1])
    unbroken, resumed = Auto(task, 2), Auto(task, 2)
    waiting, told = np.empty((0, task.n)), 0
    for count in [250] + [47] * 20:
        waiting = np.vstack([waiting, x := unbroken.propose(count)])
        assert np.array_equal(x, resumed.propose(count))
        for algorithm in (unbroken, resumed):
            algorithm.observe(told + np.arange(47), evaluate(task, waiting[:47], "steps"))
        waiting, told = waiting[47:], told + 47
        state, resumed = snapshot.loads(snapshot.dumps(resumed.save())), Auto(task, 2)
        resumed.load(state)
    assert state["sources"]["adaptation"]["_cma_es"]["_generation"] > 1
    assert state["sources"]["evolution"]["_shade"]["_observed"] > 50
