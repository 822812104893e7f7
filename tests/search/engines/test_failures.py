"""The engines beside a region in which every design fails."""

import numpy as np
import pytest

from cga_service.study.proposals import snapshot
from tests.search.support import build, corner, drive, make_results, make_task

ENGINES = ["steady-state", "generational"]


def cliff(x):
    """The best designs lie on the edge of the half that fails."""
    return make_results(x, ((x - 0.75) ** 2).sum(axis=1), -x[:, :1], failed=x[:, 0] > 0.5)


@pytest.mark.parametrize("engine", ENGINES)
def test_few_children_are_bred_among_failures(engine):
    runs = [drive(build({"engine": engine}, make_task(), seed), cliff, 400) for seed in range(6)]
    f = np.array([objectives for _, objectives, _ in runs])
    assert np.isnan(f[:, 100:]).mean() < 0.15  # 0.2 or more, if failures are only ranked last
    assert np.median(np.nanmin(f, axis=1)) == pytest.approx(0.25**2, abs=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_failures_are_remembered_over_a_resume_and_then_forgotten(engine):
    unbroken, resumed = (build({"engine": engine}, make_task()) for _ in range(2))
    drive(unbroken, cliff, 100)
    resumed.load(snapshot.loads(snapshot.dumps(unbroken.save())))
    one, other = (drive(each, cliff, 100, first=100)[0] for each in (unbroken, resumed))
    assert np.array_equal(one, other)
    drive(resumed, corner, 360, first=200)
    assert "failures" not in resumed.save()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("n", [2, 5])
@pytest.mark.parametrize("slanted", [False, True])
def test_failures_become_rarer_as_the_population_closes_in_on_their_edge(engine, n, slanted):
    def simulate(x):
        failed = (x.mean(axis=1) if slanted else x[:, 0]) > 0.5
        return make_results(x, ((x - 0.75) ** 2).sum(axis=1), -x[:, :1], failed)

    task = make_task([0] * n)
    f = np.array([drive(build({"engine": engine}, task, s), simulate, 400)[1] for s in range(8)])
    early, late = np.isnan(f[:, :100]).mean(), np.isnan(f[:, 300:]).mean()
    assert late < min(0.75 * early, 0.08)


@pytest.mark.parametrize("levels", [(0, 1), (3, 4)])
def test_failures_are_avoided_beside_a_variable_with_one_value_and_among_choices(levels):
    task = make_task(levels, unordered=(0, 1) if levels[0] else ())
    assert (
        np.isnan(drive(build({"engine": "steady-state"}, task), cliff, 200)[1][100:]).mean() < 0.1
    )
