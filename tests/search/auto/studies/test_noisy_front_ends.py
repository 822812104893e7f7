"""A noisy front whose heavy end lies on a limit, where the first candidate may well miss."""

import numpy as np
import pytest

import cga_service as cga

pytestmark = pytest.mark.slow

PROBLEM = cga.Problem(
    {"area": cga.Real(1, 10)}, {"mass": "minimize", "sag": "minimize"}, {"cost": cga.AtMost(6)}
)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_it_is_not_called_converged_and_gets_both_ends(seed):
    random = np.random.default_rng(seed)

    def simulate(design):
        exact = {"mass": design["area"], "sag": 1 / design["area"], "cost": design["area"]}
        return {name: value * random.normal(1, 0.02) for name, value in exact.items()}

    options = {"budget": 150, "seed": seed, "noisy": True, "stop_when_converged": True}
    result = cga.optimize(PROBLEM, simulate, **options)
    areas = [member.design["area"] for member in result.front]
    assert result.evaluations == 150
    assert min(areas) < 1.5 and 4 < max(areas) < 6
