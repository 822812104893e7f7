"""The published optima of the other problems, found again by a gradient method."""

import numpy as np
import pytest
from scipy import optimize

from cga_problems.deb import CRESCENT, WELDED_BEAM
from cga_problems.five_peaks import FIVE_PEAKS, PEAKS
from cga_problems.pressure_vessel import PRESSURE_VESSEL
from cga_problems.truss import TRUSS_10, TRUSS_10_CATALOGUE
from tests.problems.designs import sample


def simulate(builtin, x):
    return builtin.simulate(dict(zip(builtin.problem.variables, x, strict=True)))


def margins(builtin, x):
    outputs = simulate(builtin, x)
    return [
        limit.margin(outputs[name]) / max(1, abs(min(limit.bounds, key=abs)))
        for name, limit in builtin.problem.constraints.items()
    ]


@pytest.mark.parametrize(
    ("builtin", "published", "value"),
    [
        (CRESCENT, [2.246826, 2.381865], 13.59084),
        (WELDED_BEAM, [0.2444, 6.2187, 8.2915, 0.2444], 2.381134),
        (TRUSS_10, [30.52, 0.1, 23.2, 15.22, 0.1, 0.551, 7.457, 21.04, 21.53, 0.1], 5060.85),
    ],
)
def test_continuous_optima(builtin, published, value):
    found = optimize.minimize(
        lambda x: simulate(builtin, x)[builtin.problem.objective] / value,
        published,
        method="SLSQP",
        bounds=[(variable.low, variable.high) for variable in builtin.problem.variables.values()],
        constraints={"type": "ineq", "fun": lambda x: margins(builtin, x)},
        tol=1e-12,
    )
    assert found.x == pytest.approx(published, rel=2e-3)
    assert found.fun == pytest.approx(1, abs=1e-6)
    assert builtin.best_known == pytest.approx(found.fun * value, rel=2e-7)


@pytest.mark.parametrize(
    ("builtin", "published", "value"),
    [
        (PRESSURE_VESSEL, [0.8125, 0.4375, 42.09844559, 176.636596], 6059.714),
        (TRUSS_10_CATALOGUE, [33.5, 1.62, 22.9, 14.2, 1.62, 1.62, 7.97, 22.9, 22, 1.62], 5490.74),
    ],
)
def test_catalogue_optima(builtin, published, value):
    problem = builtin.problem
    problem.codes(dict(zip(problem.variables, published, strict=True)))
    found = simulate(builtin, published)[problem.objective]
    assert found == pytest.approx(value, rel=1e-6)
    assert found == pytest.approx(builtin.best_known, rel=1e-8)
    assert 0 <= min(margins(builtin, published)) < 1e-3


def test_the_trusss_bar_forces_balance_its_loads():
    areas = sample(TRUSS_10.problem, 50)
    outputs = TRUSS_10.simulate(areas)
    force = {bar: outputs[f"stress_{bar}"] * areas[f"area_{bar}"] for bar in range(1, 11)}
    assert (force[7] - force[8]) / np.sqrt(2) == pytest.approx(200)  # shear in the inner bay
    assert (force[9] - force[10]) / np.sqrt(2) == pytest.approx(100)
    assert force[1] + force[7] / np.sqrt(2) == pytest.approx(300)  # moment about node 6
    assert len(TRUSS_10_CATALOGUE.problem.variables["area_1"].values) == 42


def test_five_peaks():
    x = np.linspace(0, 1, 200_001)
    f = FIVE_PEAKS.simulate({"x": x})["f"]
    tops = np.flatnonzero((f[1:-1] > f[:-2]) & (f[1:-1] > f[2:])) + 1
    assert x[tops] == pytest.approx(PEAKS, abs=6e-5)
    assert f[tops] == pytest.approx([1, 0.948, 0.770, 0.503, 0.250], abs=3e-3)
    assert f.max() == pytest.approx(FIVE_PEAKS.best_known, abs=1e-8)
