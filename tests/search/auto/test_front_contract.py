"""`auto` for several objectives as a study sees it, under any order of calls and any outputs."""

from dataclasses import replace

import numpy as np
import pytest

from cga_service.search.auto.algorithm import Auto
from cga_service.search.base import FOREIGN
from cga_service.study.proposals import snapshot
from tests.search.auto.test_contract import LIMITS, OUTPUTS, evaluate, make_task, size

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]

KINDS = ["real", "real", "integer", "wide", "pair", "catalogue", "choice"]


def evaluate_all(task, x, outputs="smooth", stops_early=False):
    results = evaluate(task, x, outputs, stops_early)
    centres = np.linspace(0.3, 0.9, task.objectives)
    f = OUTPUTS[outputs](((results.x[:, :, None] - centres) ** 2).sum(axis=1), results.x)
    f[np.isnan(results.f)] = np.nan
    results.objectives, results.f = f, f[:, 0]
    return results


def check_any_calls(task, outputs, chance, designs):
    most, stops_early = int(chance.choice([1, 4, 12])), chance.random() < 0.3
    unbroken, resumed = Auto(task, 1), Auto(task, 1)
    waiting, asked = np.empty((0, task.n + 1)), 0
    while asked < designs:
        count = int(chance.integers(1, most + 1))
        x = unbroken.propose(count)
        assert x.shape == (count, task.n)
        assert ((x >= 0) & (x <= 1)).all()
        assert np.array_equal(x, resumed.propose(count))
        rows = np.column_stack([asked + np.arange(count), x])
        asked += count
        fates = chance.random(count)
        rows[fates < 0.03, 1:] = chance.random(task.n)  # a starting design took its place
        waiting = chance.permutation(np.vstack([waiting, rows[fates < 0.97]]))
        if chance.random() < 0.05:
            waiting = np.vstack([np.append(FOREIGN, chance.random(task.n)), waiting])
        told, waiting = np.split(waiting, [chance.integers(1, most + 2)])
        results = evaluate_all(task, told[:, 1:], outputs, stops_early)
        for algorithm in (unbroken, resumed):
            algorithm.observe(told[:, 0].astype(np.int64), results)
        if chance.random() < 0.1 * most:
            state, resumed = snapshot.loads(snapshot.dumps(resumed.save())), Auto(task, 1)
            resumed.load(state)


def random_task(chance, variables, objectives):
    kinds = chance.choice(KINDS, variables).tolist()
    limits = [
        LIMITS[i]
        for i in chance.choice(len(LIMITS), chance.integers(3), p=[0.4, 0.2, 0.2, 0.1, 0.1])
    ]
    return replace(make_task(kinds, limits), objectives=objectives)


@pytest.mark.parametrize("outputs", OUTPUTS)
def test_any_calls_give_designs_and_resume_exactly(outputs):
    chance = np.random.default_rng(list(OUTPUTS).index(outputs))
    task = random_task(chance, chance.integers(1, 5), int(chance.choice([2, 2, 3, 4])))
    check_any_calls(task, outputs, chance, designs=32)


@pytest.mark.parametrize(("variables", "objectives", "designs"), [(26, 2, 100), (3, 7, 25)])
def test_the_same_holds_for_many_variables_or_objectives(variables, objectives, designs):
    task = replace(make_task(["real"] * variables), objectives=objectives)
    check_any_calls(task, "smooth", np.random.default_rng(0), designs)


def test_never_short_of_designs_and_state_stays_bounded():
    """Every design is on this front, and the archive is full after the first round."""
    task = replace(make_task(["real"]), objectives=2)
    algorithm, chance, sizes = Auto(task, 1), np.random.default_rng(0), []
    for _ in range(2):
        x = chance.uniform(0.3, 0.9, (1600, 1))
        algorithm.observe(np.full(len(x), FOREIGN), evaluate_all(task, x))
        sizes.append(size(algorithm.save()))
    assert sizes[1] < 1.05 * sizes[0]
    assert len(np.unique(algorithm.propose(20))) == 20
