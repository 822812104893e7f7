"""The global model, and the spells of steps that it guides."""

import numpy as np
import pytest
from scipy.stats import norm

from cga_service.search.auto.models.gaussian_process.global_model import GlobalModel
from cga_service.search.auto.sources.restarts.global_steps import GlobalSteps
from cga_service.search.auto.sources.restarts.multistart import GLOBAL, Multistart
from cga_service.search.auto.sources.restarts.starts import latin_hypercube
from tests.search.auto.support import (
    AT_MOST_0,
    NAN,
    make_state,
    run_source,
    scattered,
    tell,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")

BOTTOM, CANDIDATES = vector(0.7, 0.3), scattered(40, 2, seed=2)
OBJECTIVE = np.array([True])


def bowl(z):
    return np.square(z - BOTTOM).sum(axis=-1)


def rippled(z):
    return bowl(z) + 0.1 * np.square(np.sin(25 * (z - BOTTOM))).sum(axis=-1)


def sampled(outputs, limits=(), count=40):
    return tell(make_state(2, limits), outputs, scattered(count, 2))


def model_of(state, radius=1.0):
    return GlobalModel(state, state.best_z, radius)


def best_of(state, candidates=CANDIDATES):
    return candidates[model_of(state).log_expected_gains(candidates).argmax()]


def spell(steps, state, outputs):
    """How many designs it had."""
    before = len(state.archive)
    while steps.are_due:
        z = steps.next_design()
        tell(state, outputs, [state.random.random(2) if z is None else z])
        steps.note_result()
    return len(state.archive) - before


def test_the_gain_is_the_expected_improvement_times_the_chance_of_feasibility():
    state = sampled(lambda z: [np.sin(9 * z[0]) + z[1], np.cos(7 * z[1])], AT_MOST_0, count=12)
    model = model_of(state)
    means, deviations = model.fit.predict(CANDIDATES)
    u = (model.fit.warps(vector(state.best_f, 0)) - means) / deviations
    gains = deviations[:, 0] * (norm.pdf(u[:, 0]) + u[:, 0] * norm.cdf(u[:, 0])) * norm.cdf(u[:, 1])
    assert gains.max() > 0.01
    assert np.exp(model.log_expected_gains(CANDIDATES)) == pytest.approx(gains, rel=0.01)


def test_candidates_are_ranked_even_where_none_has_any_hope():
    state = tell(sampled(lambda z: [bowl(z)]), lambda z: [0.0], [BOTTOM])
    assert bowl(best_of(state)) == bowl(CANDIDATES).min()
    infeasible = sampled(lambda z: [-bowl(z), 0.001 + bowl(z)], AT_MOST_0)
    assert bowl(best_of(infeasible)) == bowl(CANDIDATES).min()


def test_a_gain_among_failures_is_not_expected():
    def outputs(z):
        return [NAN if z[0] > 0.8 else np.cos(9 * z[0]) * 0.01]

    state = tell(make_state(1), outputs, [[0.4], [0.5], [0.6], [0.85], [0.9], [1.0]])
    gains = model_of(state).log_expected_gains(np.array([[0.05], [0.95]]))
    assert gains[0] > gains[1] == -np.inf


def test_a_converged_search_counts_as_one_result():
    state = sampled(lambda z: [rippled(z)], count=20)
    tell(state, lambda z: [rippled(z)], [BOTTOM])
    alone = model_of(state).fit.predict(CANDIDATES)[0]
    tell(state, lambda z: [rippled(z)], BOTTOM + 1e-3 * scattered(200, 2))
    assert model_of(state).fit.predict(CANDIDATES)[0] == pytest.approx(alone)


def test_ruggedness_tells_ripples_from_curvature():
    state = sampled(lambda z: [rippled(z), np.exp(z[0]) / (1 + z[1]) - 9], AT_MOST_0)
    rough, smooth = model_of(state).ruggedness()
    assert smooth < 0 and rough > 3


@pytest.mark.parametrize(("function", "begins"), [(bowl, False), (rippled, True)])
def test_only_a_rugged_output_interrupts_a_search(function, begins):
    steps = GlobalSteps(sampled(lambda z: [function(z)]))
    steps.after_poor_step(~OBJECTIVE)
    assert not steps.are_due
    steps.after_poor_step(OBJECTIVE)
    assert steps.are_due == begins


def test_a_spell_ends_when_it_gains_no_more_and_then_lets_a_search_finish():
    steps = GlobalSteps(state := sampled(outputs := lambda z: [rippled(z)]))
    steps.after_poor_step(OBJECTIVE)
    assert 12 < spell(steps, state, outputs) < 100
    assert np.abs(state.best_z - BOTTOM).max() < 0.03
    steps.after_poor_step(OBJECTIVE)
    assert not steps.are_due


def test_a_smooth_problem_pays_only_a_few_designs_after_a_search():
    state = tell(sampled(outputs := lambda z: [bowl(z)]), outputs, [BOTTOM])
    steps = GlobalSteps(state)
    for designs in (1 + 4, 4):  # the survey is made once
        steps.after_search(OBJECTIVE)
        assert spell(steps, state, outputs) == designs


def test_an_equality_has_no_global_steps():
    steps = GlobalSteps(sampled(lambda z: [rippled(z), z[0] - 0.5], [(0, 0)]))
    steps.after_search(np.array([True, True]))
    assert not steps.are_due


def test_a_survey_has_one_design_in_each_stratum_of_each_variable():
    strata = np.floor(7 * latin_hypercube(np.random.default_rng(1), 7, 3))
    assert (np.arange(7) == np.sort(strata, axis=0).T).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_best_of_many_basins_is_found_and_then_polished(seed):
    state = make_state(2)
    state.random = np.random.default_rng(seed)
    proposals = run_source(Multistart(state), lambda z: [rippled(z)], 120)
    assert any(proposal.note == [GLOBAL] for proposal in proposals)
    assert state.best_f < 1e-7


def test_global_steps_keep_to_the_working_side_of_an_edge():
    def outputs(z):
        return [NAN if z[0] > 0.5 else np.square(z - 0.75).sum()]

    steps = GlobalSteps(state := tell(make_state(5), outputs, scattered(60, 5)))
    while len(state.archive) < 90:
        if (z := steps.step()) is not None:
            tell(state, outputs, [z])
    assert np.isnan(state.y[60:, 0]).sum() <= 6


def test_there_is_no_step_where_every_candidate_lies_beside_a_failure():
    state = tell(sampled(lambda z: [NAN]), lambda z: [1.0], [BOTTOM])
    assert GlobalSteps(state).step() is None


def test_spare_workers_get_global_steps():
    multistart = Multistart(state := sampled(lambda z: [bowl(z)]))
    notes = []
    for ticket in range(16):
        state.ledger.add(proposal := multistart.propose(ticket))
        notes += proposal.note
    assert notes[0] == 1 and notes.count(GLOBAL) >= 8
