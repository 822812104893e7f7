"""Sizing with some sizes from a catalogue, or with few printed digits."""

import numpy as np
import pytest

import cga_service as cga
from tests.study.cases import drive

GAUGES = [0.6, 0.8, 1, 1.2, 1.5, 1.8, 2, 2.3, 2.6, 3, 3.5, 4, 5]


def best_mass(size_of_odd_members, n=40, digits=17):
    random = np.random.default_rng(0)
    weights, powers = random.uniform(0.5, 3, n), random.uniform(1, 2.5, n)
    loads = random.uniform(0.2, 2, (n // 2, n)) * (random.random((n // 2, n)) < 0.15)
    loads /= (loads @ random.uniform(1.2, 3, n) ** -powers)[:, None]
    variables = {f"t{i}": size_of_odd_members if i % 2 else cga.Real(0.6, 5) for i in range(n)}
    problem = cga.Problem(variables, {"mass": "minimize"}, {"s": cga.AtMost(1, size=n // 2)})

    def simulate(design):
        x = np.array(list(design.values()))
        mass, *s = (float(f"{y:.{digits}g}") for y in (weights @ x, *loads @ x**-powers))
        return {"mass": mass, "s": s}

    best = drive(cga.Study(problem, budget=4 * n, seed=1), simulate).best
    assert best.feasible
    return best.objective


@pytest.mark.slow
def test_it_ends_feasible_and_near_the_optimum_of_reals_alone():
    assert best_mass(cga.Discrete(GAUGES)) < 1.01 * best_mass(cga.Real(0.6, 5))


def test_differences_are_long_enough_to_show_in_three_digits():
    assert best_mass(cga.Real(0.6, 5), digits=3) < 1.1 * best_mass(cga.Real(0.6, 5))
