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


def test_an_end_is_reached_along_a_flat_tail_where_the_noise_is_slight():
    random = np.random.default_rng(2)
    problem = cga.Problem({"depth": cga.Real(1, 5)}, {"mass": "minimize", "sag": "minimize"})

    def simulate(design):
        exact = {"mass": design["depth"], "sag": design["depth"] ** -3}
        return {name: value * random.normal(1, 0.03) for name, value in exact.items()}

    front = cga.optimize(problem, simulate, budget=150, seed=2, noisy=True).front
    assert max(member.design["depth"] for member in front) > 4.5
