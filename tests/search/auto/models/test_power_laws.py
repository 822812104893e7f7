"""The power laws, their rounding to levels, and their modeller."""

import itertools

import numpy as np
import pytest

from cga_service.search.auto.local.region import Design, Step
from cga_service.search.auto.local.search import LocalSearch
from cga_service.search.auto.models.base import solve_step
from cga_service.search.auto.models.choice import next_modeller
from cga_service.search.auto.models.power_laws.approximation import PowerLaws
from cga_service.search.auto.models.power_laws.modeller import PowerLawModel, PowerLawModeller
from cga_service.search.auto.models.taylor.modeller import TaylorModeller
from cga_service.search.numerics.sqp import (
    Subproblem,
)
from tests.search.auto.support import (
    AT_MOST_0,
    INF,
    NAN,
    assert_derivatives,
    make_state,
    run_search,
    scattered,
    tell,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")

LOADS = vector(0.01, 0.04, 0.16)


ON_LINE = 2  # designs that test for roughness


def anchored(laws, function, anchor, signs=1):
    """At sizes that are the positions themselves."""
    y, h = function(anchor), np.full(len(anchor), 1e-6)
    secants = np.transpose([(function(anchor + move) - y) / 1e-6 for move in np.diag(h)])
    laws.move_anchor(anchor, y, anchor + 1e-12, signs * np.ones(len(y)), secants, h)
    return laws


def stress(z):
    return vector(z[0] ** 2 + z[1], z[0] ** -3 + z[1])


def truss(z):
    """Its sizes are 0.05 more than the positions."""
    return vector(z.sum(), LOADS @ (1 / (z + 0.05)) - 1)


def sizing(kinds=3):
    state = make_state(kinds, AT_MOST_0, zeros=np.full(3, 0.2))
    return LocalSearch(state, PowerLawModeller, np.full(3, 0.5), 0.17)


@pytest.mark.parametrize("sign", [1, -1])
def test_two_anchors_show_a_power_law(sign):
    def outputs(z):
        return sign * stress(z)

    laws = anchored(PowerLaws(2, 1), outputs, vector(0.3, 0.5), sign)
    assert laws.powers.tolist() == [[1, 1], [-1, 1]]
    anchored(laws, outputs, vector(0.6, 0.5), sign)
    assert laws.powers[:, 0] == pytest.approx([2, -3], rel=0.15)


def test_a_slope_that_changes_sign_is_a_curvature_and_a_concave_output_a_line():
    def outputs(z):
        return vector((z[0] - 0.45) ** 2, z[0] ** 0.5)

    laws = anchored(anchored(PowerLaws(1, 1), outputs, vector(0.3)), outputs, vector(0.6))
    assert laws.second_derivatives(vector(0))[:, 0] == pytest.approx([2, 0], abs=0.5)


def test_a_difference_of_some_length_gives_the_slope_at_its_anchor():
    laws, size = PowerLaws(1, 0), vector(0.5)
    laws.move_anchor(
        size / 2, vector(2), size, np.ones(1), np.array([[(1 / 0.7 - 2) / 0.2]]), vector(0.2)
    )
    assert (laws.slopes[0, 0], laws.values(vector(-0.25))[0]) == pytest.approx((-4, 4))


def test_the_laws_pass_through_a_steps_result_and_through_a_corrections():
    laws, s, t = (
        anchored(PowerLaws(2, 1), stress, vector(0.5, 0.5)),
        vector(0.1, -0.1),
        vector(0.12, -0.1),
    )
    assert (laws.prediction_errors(s, laws.values(s)) == 0).all()
    assert laws.prediction_errors(s, vector(9, 9)).min() > 0.5
    laws.calibrate(s, y := stress(0.5 + s))
    laws.calibrate(t, vector(NAN, NAN))
    assert laws.values(s) == pytest.approx(y)
    laws.tilt(s, t, y + 0.01)
    assert (*laws.values(s), *laws.values(t)) == pytest.approx((*y, *(y + 0.01)))
    laws.calibrate(s, laws.y + laws.slopes @ s)
    assert (laws.powers == 1).all()


def test_the_model_has_its_derivatives_on_a_log_scale():
    laws = anchored(PowerLaws(2, 1), stress, vector(0.5, 0.5))
    laws.powers, laws.curvatures = np.array([[2.0, 0], [-3, 0.5]]), scattered(2, 2)
    model = PowerLawModel(make_state(2, AT_MOST_0, zeros=vector(0.05, INF)), laws)
    assert_derivatives(model, z := vector(0.7, 0.4), vector(1, 0.3))
    assert model.values(z) == pytest.approx(model.linearise(z)[0])


@pytest.mark.parametrize("limit", [0.6, 0.8, 1.1])
def test_rounding_agrees_with_enumeration(limit):
    def outputs(z):
        return vector(z @ [1, 1.3, 1.7], vector(0.05, 0.1, 0.2) @ (1 / z))

    state, start = make_state(["integer"] * 3, [(-INF, limit)]), np.full(3, 0.5)
    model = PowerLawModel(state, anchored(PowerLaws(3, 1), outputs, start))
    problem = Subproblem(model, np.full(3, 0.25), np.ones(3), lambda z: np.zeros(2))
    grid = [vector(*z) for z in itertools.product([0.25, 0.5, 0.75, 1], repeat=3)]
    best = min((z for z in grid if outputs(z)[1] <= limit), key=lambda z: outputs(z)[0])
    assert solve_step(model, problem, start, np.zeros(1)).z == pytest.approx(best)


def test_many_levels_are_rounded_to_a_feasible_design_near_the_real_optimum():
    loads = np.linspace(0.2, 0.8, 40) ** 2

    def outputs(z):
        return vector(
            z.sum(),
            *((loads / z).reshape(8, 5).sum(axis=1) / np.sqrt(loads).reshape(8, 5).sum(axis=1)),
        )

    state, start = make_state(["integer"] * 40, [(-INF, 1)] * 8), np.full(40, 0.5)
    model = PowerLawModel(state, anchored(PowerLaws(40, 8), outputs, start))
    problem = Subproblem(model, np.full(40, 0.25), np.ones(40), lambda z: np.zeros(9))
    mass, *stresses = outputs(solve_step(model, problem, start, np.zeros(8)).z)
    assert max(stresses) <= 1 + 1e-6 and 20 <= mass < 1.08 * 20


def test_a_search_measures_each_size_once_and_then_steps_to_the_optimum():
    designs = run_search(search := sizing(), truss, 100)
    assert [design.purpose for design in designs[:7]] == [
        "start",
        *["sample"] * (ON_LINE + 3),
        "step",
    ]
    assert search.ended and search.region.best_f == pytest.approx(0.49 - 0.15, rel=0.01)
    assert next_modeller(search, is_best=True) is TaylorModeller
    assert next_modeller(search, is_best=False) is None


def test_a_size_may_grow_and_shrink_by_one_factor_and_an_idle_one_stays():
    run_search(search := sizing(), lambda z: [z[0], 0.1 - z[1]], ON_LINE + 4)
    search.modeller.fit()
    down, up = search.modeller.reach() / 0.7
    assert (1 - down) * (1 + up) == pytest.approx(1) and (up > 0).tolist() == [True, True, False]


def test_few_digits_make_the_differences_longer():
    def length(digits):
        designs = run_search(sizing(), lambda z: [round(np.pi * z.sum(), digits), -1], ON_LINE + 2)
        return np.abs(designs[-1].z - 0.5).max()

    assert length(1) > 3 * length(15) > 0


def test_spare_workers_measure_about_the_start_before_its_result():
    search = sizing()
    designs = [search.propose(ticket) for ticket in range(ON_LINE + 5)]
    moved = np.array(designs[-4:-1]) != 0.5
    assert moved.sum(axis=0).tolist() == moved.sum(axis=1).tolist() == [1, 1, 1]
    assert designs[-1] is None


def test_outputs_that_were_predicted_or_are_far_from_their_limits_are_not_measured_again():
    def outputs(z):
        return [z.sum(), *(0.1 / (z + 0.2) ** 2 - 0.5), (z**2).sum() - 1e3]

    state = make_state(8, AT_MOST_0 * 9, zeros=np.full(8, 0.2))
    designs = run_search(LocalSearch(state, PowerLawModeller, np.full(8, 0.9), 0.17), outputs, 40)
    runs = [
        len([*run])
        for purpose, run in itertools.groupby(d.purpose for d in designs)
        if purpose == "sample"
    ]
    assert runs[:2] == [ON_LINE + 8, 1]


def test_one_step_shows_the_power_of_an_output():
    def outputs(sizes):
        return np.array([sizes @ [1, 2, 3], sizes**-3.0 @ [2, 1, 4]])

    model, sizes, h = PowerLaws(3, 1), np.array([1.0, 1.2, 0.8]), np.full(3, 1e-4)
    secants = np.array([outputs(sizes + step) - outputs(sizes) for step in np.diag(h)]).T / h
    model.move_anchor(sizes - 0.5, outputs(sizes), sizes, np.ones(2), secants, h)
    model.calibrate(step := np.array([0.1, -0.1, 0.1]), outputs(sizes + step))
    elsewhere = np.array([-0.2, 0.3, 0.2])
    assert model.values(elsewhere) == pytest.approx(outputs(sizes + elsewhere), rel=0.01)


@pytest.mark.parametrize("power", [-0.5, -2.5])
def test_a_long_step_shows_the_power_too(power):
    laws = anchored(PowerLaws(1, 0), lambda z: z**power, vector(0.9))
    laws.calibrate(vector(-0.7), vector(0.2**power))
    assert laws.values(vector(-0.5)) == pytest.approx(0.4**power, rel=0.1)


def planned(function, limits=AT_MOST_0, start=(0.5, 0.5, 0.5)):
    """A modeller that has its first slopes."""
    state = make_state(len(start), limits, zeros=np.full(len(start), 0.2))
    run_search(
        search := LocalSearch(state, PowerLawModeller, vector(*start), 0.05),
        function,
        ON_LINE + len(start) + 1,
    )
    return search.modeller, search.modeller.fit()


def measure_again(modeller, function):
    modeller.doubt(Step(None))
    assert modeller.plan_samples(None)
    designs = [modeller.next_sample(ticket) for ticket in range(modeller.queued)]
    for ticket, z in enumerate(designs):
        modeller.learn(ticket, Design("sample", z), vector(*function(z)))
    moves = np.array(designs) - modeller.region.z
    modeller.fit()
    return moves


def move_to(modeller, function, z):
    region = modeller.region
    region.z, region.y = vector(*z), vector(*function(vector(*z)))
    tell(modeller.state, function, [z])


def test_a_prediction_error_is_the_lesser_of_the_laws_and_a_lines_over_the_change():
    laws, s = anchored(PowerLaws(1, 0), lambda z: 1 / z, vector(0.5)), vector(0.5)
    errors = [laws.prediction_errors(s, vector(y))[0] for y in (1.2, 0.1)]
    assert errors == pytest.approx([0.2, 0.1], rel=1e-3)


def test_an_iteration_has_only_so_many_steps_and_none_of_little_worth():
    modeller, model = planned(truss)
    assert 1 < sum(modeller.step(model).design is not None for _ in range(30)) < 30
    modeller, model = planned(truss)
    modeller.step(model)
    modeller.region.radius /= 1000
    assert modeller.step(model).design is None


@pytest.mark.parametrize(("gain", "goes_on"), [(0.1, True), (1e-9, False)])
def test_a_search_ends_after_iterations_that_gain_nothing(gain, goes_on):
    modeller = planned(truss)[0]
    tell(modeller.state, lambda z: [1, -1], [np.zeros(3)])
    modeller.region.y = modeller.region.y - [gain, 0]
    verdicts = [modeller.doubt(Step(None)) for _ in range(6)]
    assert (verdicts[0], verdicts[-1]) == (True, goes_on)


def test_a_variable_that_oscillates_gets_shorter_moves():
    modeller = planned(truss)[0]
    for z in ([0.4, 0.45, 0.5], [0.35, 0.35, 0.5], [0.4, 0.3, 0.5], [0.25, 0.25, 0.5]):
        move_to(modeller, truss, z)
        measure_again(modeller, truss)
    assert modeller.reach()[1, 0] < 0.9 * modeller.reach()[1, 1]


@pytest.mark.parametrize(("multiplier", "measured"), [(0, [0, 1, 0, 1]), (2, [1, 1, 0, 1])])
def test_a_variable_that_is_pressed_to_a_bound_is_not_measured_again(multiplier, measured):
    def outputs(z):
        return [z @ [1, -1, -1, 1], -z[0] - 50]

    modeller = planned(outputs, start=(0, 0, 1, 0.5))[0]
    move_to(modeller, outputs, [0, 0, 1, 0.4])
    modeller.region.multipliers = vector(multiplier)
    assert measure_again(modeller, outputs).any(axis=0).tolist() == measured


@pytest.mark.parametrize(("sign", "limit"), [(1, (-INF, 0.1)), (-1, (-0.1, INF))])
def test_a_difference_goes_toward_the_feasible_side(sign, limit):
    def outputs(z):
        return [z[2] - z[0], sign * (z[0] - z[1])]

    modeller = planned(outputs, [limit])[0]
    modeller.region.multipliers = vector(sign)
    assert np.sign(measure_again(modeller, outputs).sum(axis=0)).tolist() == [-1, 1, 1]


def test_a_steps_result_bends_the_laws_and_a_corrections_tilts_them():
    modeller, model = planned(truss)
    step = modeller.step(model).design
    modeller.learn(9, step, y := step.prediction.y + 0.003)
    assert model.values(step.z) == pytest.approx(y)
    modeller.learn(10, Design("correction", step.z + 0.01), y + 0.02)
    assert model.values(step.z + 0.01) == pytest.approx(y + 0.02)


def test_a_measurement_about_a_step_is_given_up_if_that_step_is_no_better():
    for rise, goes_on in ((0, True), (9, False)):
        modeller, model = planned(truss)
        modeller.region.pending["9"] = step = modeller.step(model).design
        assert np.count_nonzero(modeller.spare_sample(10) - step.z) == 1
        modeller.learn(9, step, step.prediction.y + rise)
        assert bool(modeller.queued) == goes_on
