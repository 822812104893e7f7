"""Power laws of rough outputs: the test for roughness, and the two-level designs."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cga_service as cga
from benchmarks.auto import sizing
from benchmarks.auto.runs import run_auto
from cga_service.search.auto.local.region import TrustRegion
from cga_service.search.auto.models.power_laws.approximation import PowerLaws
from cga_service.search.auto.models.power_laws.factorial import Factorial, two_levels
from cga_service.search.auto.models.power_laws.roughness import RoughnessTest
from tests.search.auto.support import make_state
from tests.study.cases import drive

pytestmark = pytest.mark.filterwarnings("error")

START = np.linspace(0, 1, 30)


def jitter(z, size=None):
    """The same for the same design."""
    return np.random.default_rng(np.frombuffer(z.tobytes(), np.uint64)).uniform(-1, 1, size)


@given(st.integers(1, 300))
def test_two_levels_are_balanced_and_orthogonal(columns):
    signs = np.column_stack([2 * (levels := two_levels(columns)) - 1, np.ones(len(levels))])
    assert (signs.T @ signs == len(signs) * np.eye(columns + 1)).all()
    assert len(signs) <= columns + 24


@pytest.mark.parametrize(
    ("stresses", "is_rough"),
    [
        (lambda z: 1 / (z + 0.3) ** 3, False),
        (lambda z: np.maximum(1 / (z + 0.3), 1.5), False),
        (lambda z: 1 / (z + 0.3) + 0.003 * jitter(z, 30), True),
    ],
    ids=["smooth", "kinked", "rough"],
)
def test_roughness_is_told_from_curvature_and_kinks(stresses, is_rough):
    def outputs(z):
        return np.append(z.sum(), stresses(z))

    test = RoughnessTest(make_state(30, [(-np.inf, 1)] * 30), START)
    test.start_with(outputs(START))
    for ticket in range(test.queued):
        assert not test.is_rough
        test.observe(ticket, outputs(test.next_design(ticket)))
    assert test.is_rough == is_rough


@pytest.mark.parametrize("crash", [0, 1])
@pytest.mark.parametrize("roughness", [0, 0.01])
def test_a_design_of_the_test_that_crashes_is_tried_again(crash, roughness):
    def outputs(z):
        return np.append(z.sum(), 1 / (z + 0.3) + roughness * jitter(z, 30))

    test, designs = RoughnessTest(make_state(30, [(-np.inf, 1)] * 30), START), []
    test.start_with(outputs(START))
    while test.queued:
        designs.append(test.next_design(ticket := len(designs)))
        test.observe(ticket, outputs(designs[-1]) * (np.nan if ticket == crash else 1))
    assert len(np.unique(designs, axis=0)) == 3 and test.is_rough == bool(roughness)


def test_designs_that_lack_the_objective_still_give_the_constraints_slopes_and_noise():
    region = TrustRegion(make_state(30, [(-np.inf, 1)]), np.full(30, 0.5), 0.1)
    factorial = Factorial(region, PowerLaws(30, 1))
    factorial.plan(region.z, None)
    for ticket in range(factorial.queued):
        z = factorial.next_design(ticket)
        factorial.observe(ticket, np.array([np.nan, z @ START + 0.003 * jitter(z)]))
    _, y, secants, _ = factorial.result(np.array([np.nan, START.sum() / 2]))
    assert np.isnan(secants[0]).all() and secants[1] == pytest.approx(START, abs=0.03)
    assert y[1] == pytest.approx(7.5, abs=0.002) and 0.001 < factorial.noise[1] < 0.003


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 16])
def test_sizes_under_rough_limits_are_found(workers):
    case = sizing.with_rough_limits(sizing.sized(sizing.panels, 120))
    assert run_auto(replace(case, budget=5 * 120), seed=1, workers=workers).solved


def rough_study(size, matter, rules=(), failing=0.0):
    """Each of the sizes that `matter` has a stress of its own, which is met from 2."""
    variables = {f"t{i}": size if i % 2 else cga.Real(0.6, 5) for i in range(40)}
    limits = {"s": cga.AtMost(1, size=matter)}
    problem = cga.Problem(variables, {"mass": "minimize"}, limits, rules=rules)

    def simulate(design):
        x = np.array(list(design.values()), dtype=float)[:matter]
        mass = np.nan if jitter(x) > 1 - 2 * failing else x.mean()
        return {"mass": mass, "s": (2 / x) ** 2 + 0.003 * jitter(x, matter)}

    return drive(cga.Study(problem, budget=200, seed=1), simulate)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "options"),
    [
        (cga.Discrete([1, 1.5, 1.8, 2.02, 2.3, 3, 4]), {}),
        (cga.Real(0.6, 5), {"rules": ["t0 <= t1", "t2 + t3 <= 6"]}),
        (cga.Real(0.6, 5), {"failing": 0.05}),
    ],
    ids=["catalogues", "rules", "failures"],
)
def test_roughness_combines_with_other_features(size, options):
    best = rough_study(size, 40, **options).best
    assert best.feasible and best.objective < 2.04


@pytest.mark.slow
def test_idle_variables_are_still_found_under_roughness():
    designs = [trial.design for trial in rough_study(cga.Real(0.6, 5), matter=4).trials()]
    assert len({design["t30"] for design in designs[60:]}) < 15
