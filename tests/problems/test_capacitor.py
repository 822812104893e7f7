import math

import numpy as np
import pytest

import cga_service as cga
from cga_problems.capacitor import (
    CAPACITOR,
    CAPACITOR_PENALIZED,
    CAPACITOR_POINTWISE,
    EXTERNAL,
    INTERNAL,
    electrode,
    exact_profile,
)
from cga_problems.electrostatics import GROUND, Charges, tail
from tests.problems.designs import BEST_KNOWN, BOX_CENTRE, LEAST_SQUARES

pytestmark = pytest.mark.filterwarnings("error")


def charged(design, factor):
    return {name: value * factor if name[0] == "q" else value for name, value in design.items()}


def sources(drawn):
    parts = drawn.positions.real, drawn.positions.imag, drawn.charges
    return Charges(*(part[:, None, None] for part in parts))


@pytest.mark.parametrize(
    ("design", "score", "template", "slope", "scale", "uniformity"),
    [
        (BOX_CENTRE, 0.00315087, 0.03032736, 0.38990398, 0.7166864, math.nan),
        (LEAST_SQUARES, 0.40158638, 0, 0.22740621, 0.6814668, 1 / (1 + 0.0160652 / 1.0001872)),
        (BEST_KNOWN, 0.99298671, 0, 0.07991048, 14.1336895, 1 / (1 + 0.0070493 / 0.9980874)),
    ],
)
def test_check_designs(design, score, template, slope, scale, uniformity):
    expected = {"score": score, "template": template, "slope": slope}
    assert CAPACITOR_PENALIZED.simulate(design) == pytest.approx(expected, abs=1e-8)
    expected["uniformity"] = uniformity
    assert CAPACITOR.simulate(design) == pytest.approx(expected, abs=1e-7, nan_ok=True)
    assert electrode(design).charges[0] / design["q1"] == pytest.approx(scale, abs=1e-6)


def test_point_by_point_it_has_the_same_objective_and_feasibility():
    rng, variables = np.random.default_rng(1), CAPACITOR.problem.variables
    designs = [BOX_CENTRE, BEST_KNOWN, charged(BOX_CENTRE, 0)] + [
        {n: np.clip(rng.normal(centre[n], spread), v.low, v.high) for n, v in variables.items()}
        for centre, spread in [(LEAST_SQUARES, 0.01), (BEST_KNOWN, 1e-5)] * 30
    ]
    found = []
    for builtin in (CAPACITOR, CAPACITOR_POINTWISE):
        study = cga.Study(builtin.problem, start=designs, budget=len(designs), algorithm="sample")
        ids, asked = study.ask_arrays(len(designs))
        study.tell_arrays(ids, builtin.simulate(asked))
        found.append(study.trials())
    for released, pointwise in zip(*found, strict=True):
        assert (pointwise.state, pointwise.feasible) == ("complete", released.feasible)
        assert pointwise.objectives == pytest.approx(released.objectives, rel=1e-12)
        if released.outputs["score"]:
            assert pointwise.outputs["slope"] == released.outputs["slope"]
    kinds = {(trial.feasible, trial.objective is None) for trial in found[1]}
    assert kinds == {(True, False), (False, False), (False, True)}


def test_traced_results_do_not_depend_on_the_batch():
    rng = np.random.default_rng(1)
    designs = {name: value + rng.normal(0, 0.01, 150) for name, value in LEAST_SQUARES.items()}
    whole = CAPACITOR.simulate(designs)
    assert 10 < np.isfinite(whole["uniformity"]).sum() < 150
    for row in range(0, 150, 3):
        alone = CAPACITOR.simulate({name: values[row] for name, values in designs.items()})
        np.testing.assert_equal(alone, {name: values[row] for name, values in whole.items()})


def test_the_charges_scale_does_not_matter():
    assert CAPACITOR.simulate(charged(BEST_KNOWN, 0.3)) == pytest.approx(
        CAPACITOR.simulate(BEST_KNOWN)
    )


@pytest.mark.parametrize("factor", [0, -1])
def test_charges_that_cannot_raise_b_score_0_and_break_both_constraints(factor):
    outputs = CAPACITOR.simulate(charged(BEST_KNOWN, factor))
    assert outputs["score"] == 0
    assert math.isnan(outputs["uniformity"])
    for name, constraint in CAPACITOR.problem.constraints.items():
        assert -math.inf < constraint.margin(outputs[name]) < 0
    assert len(electrode(charged(BEST_KNOWN, factor)).contour) == 0


def test_the_ground_is_at_0_and_the_field_is_the_potentials_fall():
    charges = sources(electrode(LEAST_SQUARES))

    def potential(z):
        return charges.potential(z)[0] + tail(z)[0]

    assert tail(np.array([-1 + 0j]))[0] == pytest.approx(0.98639720, abs=1e-8)
    assert potential(np.linspace(-9, 3, 7) + 1j * GROUND) == pytest.approx(0, abs=1e-12)
    fall = sum(
        d * (potential(EXTERNAL - 1e-6 * d) - potential(EXTERNAL + 1e-6 * d)) for d in (1, 1j)
    )
    assert charges.field(EXTERNAL)[0] + tail(EXTERNAL)[1] == pytest.approx(fall / 2e-6, abs=1e-6)


@pytest.mark.parametrize(("design", "distance"), [(LEAST_SQUARES, 0.004), (BEST_KNOWN, 0.023)])
def test_the_contour_is_the_level_pi_and_lies_near_the_exact_profile(design, distance):
    drawn = electrode(design)
    assert len(drawn.contour) == len(drawn.field) == len(drawn.arc_length) == 55
    level = sources(drawn).potential(drawn.contour)[0] + tail(drawn.contour)[0]
    assert level == pytest.approx(np.pi, abs=1e-9)
    assert drawn.distance == pytest.approx(distance, abs=5e-4)
    assert drawn.arc_length[[0, -1]] == pytest.approx([0, 7], abs=0.05)
    assert drawn.field == pytest.approx(1, abs=0.2)


def test_a_design_outside_the_template_has_charges_but_no_contour():
    drawn = electrode(BOX_CENTRE)
    assert (len(drawn.positions), len(drawn.contour)) == (11, 0)
    assert math.isnan(drawn.distance)


def test_the_exact_profile_runs_from_b_round_the_nose_to_c():
    profile = exact_profile(5000)
    assert profile[0] == -1
    assert profile[profile.real.argmax()] == pytest.approx(-0.693 - 0.571j, abs=2e-3)
    assert profile[-1] == pytest.approx(-6 - 3.0207j, abs=1e-4)
    assert len(INTERNAL) == len(EXTERNAL) == 145
