"""What `auto` finds with several objectives, on problems whose fronts are known exactly."""

import math

import moocore
import numpy as np
import pytest

import cga_service as cga

pytestmark = pytest.mark.filterwarnings("error")

BOTH = {"f": "minimize", "g": "minimize"}
SQUARE = {"x": cga.Real(0, 2), "y": cga.Real(0, 2)}
ANGLES = np.linspace(0, math.pi / 2, 2000)
ARC = 1 - np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
"""The front of x and y inside the unit circle about (1, 1)."""


def in_a_circle(design):
    x, y = design["x"], design["y"]
    return {"f": x, "g": y, "r": (x - 1) ** 2 + (y - 1) ** 2}


def run(problem, simulate, budget, workers=1):
    """The study's front, and every design. The oldest design in flight ends first."""
    running, designs = [], []
    with cga.Study(problem, budget=budget, seed=1) as study:
        while not study.finished:
            running += study.ask(workers - len(running))
            designs.append((trial := running.pop(0)).design)
            study.tell(trial.id, simulate(trial.design))
        return study.front, designs


def share(front, reference, signs=1):
    points = np.array([list(trial.objectives.values()) for trial in front]) * signs
    ideal, ranges = reference.min(axis=0), np.ptp(reference, axis=0)
    found, whole = (moocore.hypervolume((p - ideal) / ranges, ref=1.1) for p in (points, reference))
    return found / whole


@pytest.mark.slow
@pytest.mark.parametrize(("workers", "budget"), [(1, 25), (8, 45)])
def test_a_front_on_a_curved_limit(workers, budget):
    problem = cga.Problem(SQUARE, BOTH, {"r": cga.AtMost(1)})
    front, _ = run(problem, in_a_circle, budget, workers)
    assert share(front, ARC) > 0.95


def test_units_and_directions_do_not_matter():
    def simulate(design):
        outputs = in_a_circle(design)
        return outputs | {"f": 1e9 * outputs["f"], "g": -1e-9 * outputs["g"]}

    problem = cga.Problem(SQUARE, {"f": "minimize", "g": "maximize"}, {"r": cga.AtMost(1)})
    front, _ = run(problem, simulate, 25)
    assert share(front, ARC, signs=[1e-9, -1e9]) > 0.95


@pytest.mark.slow
def test_a_front_on_an_equality():
    front, _ = run(cga.Problem(SQUARE, BOTH, {"r": cga.Equal(1, 1e-4)}), in_a_circle, 45)
    assert share(front, ARC) > 0.95


@pytest.mark.slow
def test_a_front_beside_designs_that_fail():
    def simulate(design):
        outputs = in_a_circle(design)
        return outputs if outputs["r"] < 1.1 else dict.fromkeys(outputs, math.nan)

    front, _ = run(cga.Problem(SQUARE, BOTH, {"r": cga.AtMost(1)}), simulate, 45)
    assert share(front, ARC) > 0.95


def test_a_front_that_changes_option_and_has_whole_numbers():
    materials = {"steel": (1.0, 1.0), "lead": (3.0, 4.0), "carbon": (4.0, 0.2)}

    def simulate(design):
        price, compliance = materials[design["material"]]
        return {"f": price * design["plies"], "g": compliance / design["plies"]}

    variables = {"material": cga.Choice(list(materials)), "plies": cga.Integer(1, 30)}
    every = [simulate({"material": m, "plies": n}) for m in materials for n in range(1, 31)]
    reference = moocore.filter_dominated(np.array([list(row.values()) for row in every]))
    front, _ = run(cga.Problem(variables, BOTH), simulate, 30)
    assert share(front, reference) > 0.98
    assert {trial.design["material"] for trial in front} == {"steel", "carbon"}


@pytest.mark.slow
@pytest.mark.parametrize("comparison", ["<=", "=="])
def test_a_front_on_a_rule_costs_few_designs_and_none_breaks_it(comparison):
    problem = cga.Problem(SQUARE, BOTH, rules=[f"(x - 1)**2 + (y - 1)**2 {comparison} 1"])
    front, designs = run(problem, lambda design: {"f": design["x"], "g": design["y"]}, 22)
    assert max(in_a_circle(design)["r"] for design in designs) <= 1 + 1e-12
    assert share(front, ARC) > 0.95
