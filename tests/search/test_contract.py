"""Every strategy on both engines keeps the contract of `Algorithm`, whatever else is chosen."""

import itertools

import numpy as np
import pytest

from cga_service.search.base import FOREIGN
from cga_service.search.genetic.niching import NICHINGS
from cga_service.search.genetic.operators.selection import SELECTIONS
from cga_service.search.settings import PRESETS, STRATEGIES
from cga_service.study.proposals import snapshot
from tests.search.support import build, corner, drive, make_results, make_task

pytestmark = pytest.mark.filterwarnings("error")

ENGINES = ("steady-state", "generational")
KINDS = {
    "real": make_task([0, 0, 0], m=2, budget=150),
    "mixed": make_task([0, 7, 3, 2**53], m=2, unordered=[2], budget=150),
    "levels": make_task([5, 2, 4], m=2, unordered=[1, 2], budget=150),
}
every_strategy = pytest.mark.parametrize("name", STRATEGIES)
both_engines = pytest.mark.parametrize("engine", ENGINES)


def rough(x):
    """A simulator that fails in one part of the box, and gives no objective in another."""
    c = np.column_stack((0.8 - x[:, 0] - x[:, 1], 1e6 * (x[:, -1] - 0.7)))
    f = np.where(c[:, 1] > 0, np.nan, ((x - 0.2) ** 2).sum(axis=1))
    return make_results(x, f, c, failed=x[:, 0] < 0.25)


def disorderly(spec, task, resume_every=None, simulate=rough):
    """The designs of a run whose results come shuffled, late, altered, unasked for or never."""
    algorithm, rng = build(spec, task), np.random.default_rng(5)
    proposed, flying = np.empty((0, task.n)), []
    for step in range(36):
        if resume_every and step % resume_every == 0:
            state = snapshot.loads(snapshot.dumps(algorithm.save()))
            algorithm = build(spec, task, seed=99)
            algorithm.load(state)
        count = int(rng.integers(1, 10))
        x = algorithm.propose(count)
        assert len(x) == count or (spec["engine"] == "generational" and len(x) < count)
        assert np.array_equal(x, task.snap(x))
        flying += range(len(proposed), len(proposed) + len(x))
        proposed = np.concatenate((proposed, x))
        x[:] = np.nan  # the array is the caller's
        rng.shuffle(flying)
        tickets, flying = np.array(flying[2:], dtype=np.int64), flying[:2]
        if step % 3 == 2:
            tickets, flying = np.append(tickets, flying[step == 14 :]).astype(np.int64), []
        told = proposed[tickets]
        if step % 7 == 0:
            told = task.snap(rng.random((len(tickets) + 2, task.n)))
            tickets = np.append(tickets, [FOREIGN, FOREIGN])
        algorithm.observe(tickets, simulate(told))
        if step % 8 == 1:
            algorithm.stop_waiting()
        assert algorithm.batch_size() >= 1
        if (k := algorithm.coefficients()) is not None:
            assert k.shape == (task.m,)
            assert (np.isfinite(k) & (k >= 0)).all()
    assert len(proposed) > 50
    return proposed


def assert_resumes(spec, task):
    spec = spec if spec["engine"] == "sample" else {"population": 9} | spec
    assert np.array_equal(disorderly(spec, task), disorderly(spec, task, resume_every=5))


@pytest.mark.slow
@every_strategy
@both_engines
@pytest.mark.parametrize(
    ("kind", "encoding"),
    [("real", "real"), ("mixed", "real"), ("levels", "real"), ("mixed", "gray")],
)
def test_a_disorderly_run_resumes_bit_for_bit(name, engine, kind, encoding):
    assert_resumes({"strategy": name, "engine": engine, "encoding": encoding}, KINDS[kind])


@pytest.mark.parametrize("kind", KINDS)
def test_so_does_a_sample_whose_designs_owe_nothing_to_the_results(kind):
    assert_resumes(spec := {"engine": "sample"}, task := KINDS[kind])
    proposed = disorderly(spec, task)
    assert np.array_equal(proposed, build(spec, task).propose(len(proposed)))


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
@both_engines
def test_so_does_every_preset(preset, engine):
    assert_resumes({"preset": preset, "engine": engine}, KINDS["mixed"])


@pytest.mark.slow
@every_strategy
@both_engines
def test_niching_and_selection_are_independent_of_the_strategy(name, engine):
    turn = list(STRATEGIES).index(name)
    selections = itertools.islice(itertools.cycle(SELECTIONS), turn, None)
    for niching, selection in zip(list(NICHINGS)[1:], selections, strict=False):
        spec = {"strategy": name, "engine": engine, "niching": niching, "selection": selection}
        disorderly(spec | {"population": 9}, KINDS["mixed"])


@every_strategy
@both_engines
def test_the_smallest_cases_work(name, engine):
    spec = {"strategy": name, "engine": engine, "population": 2}
    task = make_task([0], m=0)
    x, _, _ = drive(build(spec, task), lambda x: make_results(x, 0 * x[:, 0], x[:, :0]), 20, 1)
    assert len(np.unique(x)) > 2
    failing = build(spec, make_task())
    x, _, _ = drive(failing, lambda x: make_results(x, x[:, 0], x[:, :1], x[:, 0] >= 0), 20, 1)
    assert len(np.unique(x, axis=0)) == 20


@pytest.mark.slow
@every_strategy
@both_engines
def test_it_finds_an_optimum_beside_failures_and_missing_objectives(name, engine):
    def simulate(x):
        whole = corner(x)
        f = np.where(whole.v[:, 0] > 0.2, np.nan, whole.f)
        return make_results(x, f, whole.c, failed=x[:, 0] < 0.4)

    algorithm = build({"strategy": name, "engine": engine}, make_task(budget=800))
    x, f, feasible = drive(algorithm, simulate, 800)
    assert f[feasible].min() < 0.19  # the least is 0.18
    assert (x[-200:, 0] < 0.4).mean() < 0.25  # a random search would have 0.4 here


@every_strategy
@both_engines
def test_units_do_not_change_a_run(name, engine):
    def run(f_unit, c_units):
        def simulate(x):
            plain = rough(x)
            return make_results(x, plain.f * f_unit, plain.c * c_units, plain.failed)

        spec = {"strategy": name, "engine": engine, "population": 16}
        return drive(build(spec, KINDS["real"]), simulate, 150)[0]

    # Powers of two scale exactly, so the designs must be the very same.
    assert np.array_equal(run(1, [1, 1]), run(2.0**200, [2.0**-40, 2.0**20]))


@every_strategy
def test_a_generational_run_ignores_the_order_and_grouping_of_results(name):
    spec, task = {"strategy": name, "engine": "generational", "population": 9}, KINDS["mixed"]
    expected = drive(build(spec, task), rough, 100)[0]
    algorithm, rng, proposed = build(spec, task), np.random.default_rng(0), expected[:0]
    while len(proposed) < 100:
        first = len(proposed)
        while len(x := algorithm.propose(int(rng.integers(1, 5)))):
            proposed = np.concatenate((proposed, x))
        for tickets in np.array_split(rng.permutation(np.arange(first, len(proposed))), 4):
            algorithm.observe(tickets, rough(proposed[tickets]))
    assert np.array_equal(proposed[:100], expected)
