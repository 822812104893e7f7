"""Confirming a noisy design: eqs. 14 and 15 of noise.md."""

import numpy as np
import pytest

from cga_service.search.auto.ledger import Proposal
from cga_service.search.auto.models.quadratic.step import (
    FEWEST_PLANNED,
    StepSolver,
    margins,
    planned_trials,
)
from cga_service.search.auto.sources.repeats import Candidate, Repeats, nominate
from tests.search.auto.support import (
    AT_MOST_0,
    NAN,
    limited_bowl,
    make_state,
    noisy_state,
    quadratics,
    run_source,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")

Z = vector(0.5, 0.5)


def candidate(predicted=-1.0, planned=10, **changes):
    """The limit's slope is 1 per radius, in the first variable."""
    arrays = vector(predicted), vector(0.02), vector(0.1), np.array([[1.0, 0]]), np.full(2, 0.1)
    return Candidate(Z, planned, *arrays, **changes)


def tried(count, f, c, state=None, z=Z, noise=0.1):
    state = state or make_state(2, AT_MOST_0, noisy=True)
    for k in range(count):
        state.add(z, vector(f, c) + noise * (-1) ** k, local=False)
    return state


def review(count, f, c, state=None, noise=0.1, **changes):
    archive = tried(count, f, c, state, noise=noise).archive
    return candidate(trials=count, **changes).review(archive, archive.find(Z))


def test_a_candidate_is_repeated_until_it_is_confirmed_and_has_had_a_fair_share():
    assert [review(count, 1, -1, planned=20) for count in (1, 5, 16)] == [
        "repeat",
        "repeat",
        "done",
    ]
    assert review(3, 1, -1, noise=0, planned=20) == "done"


def test_a_member_of_a_front_has_all_its_planned_trials():
    state = make_state(2, AT_MOST_0, noisy=True, objectives=2)
    for k in range(16):
        for z, y in ((Z, vector(0, 1, -1)), (Z / 2, vector(1, 0, -1))):
            state.add(z, y + 0.1 * (-1) ** k, local=False)
    verdicts = [candidate(planned=k, trials=16).review(state.archive, 0) for k in (20, 16)]
    assert verdicts == ["repeat", "done"]


def test_a_candidate_is_dropped_if_it_crashes_or_is_beaten_or_has_had_too_many_trials():
    assert [review(count, NAN, NAN) for count in (1, 6)] == ["repeat", "done"]
    for f, verdict in ((2, "done"), (1.02, "repeat"), (0, "repeat")):
        assert review(4, f, -1, tried(10, 1, -1, z=Z / 2), planned=20) == verdict
    assert review(40, 1, 0, predicted=0) == "done"


def test_trials_that_contradict_the_prediction_are_believed_but_one_stray_is_not():
    assert review(4, 1, 0.5) == "misses"
    assert review(1, 1, -0.05, predicted=-0.15) == "repeat"


def test_a_miss_is_corrected_by_the_shortest_move_along_the_slopes():
    state = tried(6, 1, 0.4)
    new = candidate(trials=6, running=2).corrected(state, 0)
    assert new.z[1] == 0.5 and -0.4 < new.predicted[0] < -0.1
    assert new.predicted[0] == pytest.approx(0.4 + (new.z[0] - 0.5) / 0.1, abs=0.02)
    assert (new.trials, new.running, new.corrections) == (0, 0, 1)
    assert candidate(corrections=99).corrected(state, 0) is None
    assert candidate(0.02).corrected(tried(6, 1, 0.02), 0) is None


def test_trials_in_flight_double_and_may_overrun_the_plan_once_it_is_half_done():
    def room(trials, workers):
        return sum(candidate(trials=trials, running=k).has_room(workers) for k in range(99))

    assert (room(0, 0), room(2, 0), room(0, 3), room(0, 50)) == (1, 3, 4, 10)
    assert 0 < room(10, 50) < 30


def fitted(function=limited_bowl, centre=(0.54, 0.55), state=None):
    state = state or noisy_state(function)
    solver = StepSolver(state, quadratics(state, vector(*centre)))
    return solver, solver.best(lambda z: np.zeros(2), 1.5, np.zeros(2, bool))


def test_a_candidate_keeps_its_margin_and_is_thorough_once_the_search_has_settled():
    solver, ahead = fitted(centre=(0.549, 0.55))
    tried(8, 0.003, -1, solver.state, vector(0, 0), noise=0.001)
    found, hasty = nominate(solver, ahead, away=False), nominate(*fitted(centre=(0.4, 0.4)), False)
    assert found.planned == planned_trials(solver.state) > hasty.planned == FEWEST_PLANNED
    assert found.predicted == pytest.approx(
        -margins(found.noise, found.errors, found.planned, solver.state.archive.looks), rel=0.01
    )
    assert found.z == pytest.approx([0.55, 0.55], abs=0.005)
    assert found.slopes[0] == pytest.approx([0.1, 0], abs=0.005)


def test_none_is_nominated_that_is_infeasible_or_worse_than_a_confirmed_design():
    assert nominate(*fitted(lambda z: [z[1], z[0] - 0.1]), away=False) is None
    for f, at_home, away in ((-1, False, False), (0.0026, True, False), (1, True, True)):
        state = noisy_state(limited_bowl)
        solver, ahead = fitted(state=state)
        tried(8, f, -1, state, vector(0, 0), noise=0.001)
        assert (bool(nominate(solver, ahead, False)), bool(nominate(solver, ahead, True))) == (
            at_home,
            away,
        )


def test_a_candidate_is_seen_through_and_then_the_search_has_a_turn():
    solver, ahead = fitted()
    repeats, state, random = Repeats(solver.state), solver.state, np.random.default_rng(1)
    assert repeats.propose(0) is None
    repeats.consider(solver, ahead, away=False)
    z = repeats.candidate.z
    proposals = run_source(repeats, lambda z: random.normal(limited_bowl(z), 0.001), 99)
    assert all((proposal.z == z).all() for proposal in proposals) and len(proposals) < 60
    assert state.archive.z[state.archive.members].tolist() == [z.tolist()]
    repeats.consider(solver, ahead, away=False)
    assert repeats.candidate is None
    state.ledger.observed *= 2
    repeats.consider(solver, ahead, away=False)
    assert repeats.candidate


def test_candidates_spend_only_their_share_and_a_lost_trial_makes_room():
    solver, ahead = fitted()
    repeats, ledger = Repeats(solver.state), solver.state.ledger
    ledger.observed = 0
    repeats.consider(solver, ahead, away=False)
    assert repeats.candidate is None
    ledger.observed = 20
    repeats.consider(solver, ahead, away=False)
    first = repeats.propose(0)
    assert repeats.propose(1) is None
    repeats.forget(0, first)
    assert repeats.propose(1)


@pytest.mark.parametrize(("mean", "verdict"), [(3.0, "repeat"), (3.3, "misses"), (2.7, "misses")])
def test_an_equality_that_is_narrower_than_its_noise_is_aimed_at(mean, verdict):
    state = make_state(2, [(2.999, 3.001)], noisy=True)
    assert review(6, 1, mean, state, predicted=3) == verdict


def test_a_correction_goes_no_further_than_a_radius():
    assert candidate().corrected(tried(6, 1, 3), 0) is None


def test_a_late_trial_of_an_earlier_candidate_does_not_count_for_the_next():
    repeats = Repeats(tried(1, 1, -1))
    repeats.candidate = candidate()
    repeats.observe(0, Proposal(repeats.name, Z, [-1]), vector(1, -1))
    assert (repeats.candidate.trials, repeats.candidate.running) == (0, 0)


def test_a_sure_prediction_outweighs_one_trial_within_the_noise():
    assert candidate(-0.1).corrected(tried(1, 1, 0.18, noise=0), 0) is None


def test_a_candidate_that_misses_is_followed_by_its_correction():
    repeats = Repeats(state := make_state(2, AT_MOST_0, noisy=True))
    repeats.candidate, random = candidate(), np.random.default_rng(1)
    proposals = run_source(repeats, lambda z: random.normal([1, 10 * z[0] - 4.6], 0.1), 99)
    assert (proposals[0].z == Z).all() and 0.4 < proposals[-1].z[0] < 0.46
    assert state.archive.z[state.archive.members].tolist() == [proposals[-1].z.tolist()]


@pytest.mark.parametrize(
    ("member", "is_wanted"),
    [((0.1, -0.1), True), ((0.0002, -0.1), False), ((-0.1, -0.1), False), ((0, 0), True)],
    ids=["a trade", "a lead within the errors", "dominated", "alike"],
)
def test_a_fronts_candidate_that_is_behind_in_one_objective_must_clearly_lead_in_another(
    member, is_wanted
):
    state = noisy_state(lambda z: [*(z - 0.5) ** 2, -1], objectives=2)
    solver = StepSolver(state, quadratics(state))
    ahead = solver.best(lambda z: np.zeros(3), 1.5, np.zeros(2, bool))
    for k in range(8):
        state.add(vector(0, 0), vector(*member, -1) + 0.001 * (-1) ** k, local=False)
    assert bool(nominate(solver, ahead, away=False)) == is_wanted


def test_a_candidates_trials_use_up_the_credit_for_the_next():
    solver, ahead = fitted()
    repeats, ledger = Repeats(solver.state), solver.state.ledger
    ledger.observed, random = 4, np.random.default_rng(1)
    repeats.consider(solver, ahead, away=False)
    assert len(run_source(repeats, lambda z: random.normal(limited_bowl(z), 0.001), 99)) >= 4
    ledger.observed += 2  # which ends the pause
    repeats.consider(solver, ahead, away=False)
    assert repeats.candidate is None
    ledger.observed += 40
    repeats.consider(solver, ahead, away=False)
    assert repeats.candidate
