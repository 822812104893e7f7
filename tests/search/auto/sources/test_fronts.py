"""Steps into a front's gaps, and variations of its members: auto-fronts.md."""

import numpy as np
import pytest

from cga_service.search.auto.ledger import Proposal
from cga_service.search.auto.models.gaussian_process.surrogate import GaussianProcess
from cga_service.search.auto.sources.front_steps import FrontSteps, expected_front, is_taken
from cga_service.search.auto.sources.variation import Variation, most_promising, variations
from tests.search.auto.support import (
    AT_MOST_0,
    INF,
    NAN,
    make_state,
    run_source,
    scattered,
    tell,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")


def arc(z):
    """The front is where the second variable is 0.3, its limit."""
    return [z[0] + z[1], 1 - z[0] + z[1], 0.3 - z[1]]


def known(function=arc, members=(0.0, 0.2, 1.0)):
    state = make_state(2, AT_MOST_0, objectives=2)
    tell(state, function, [[x, 0.3] for x in members])
    return tell(state, function, vector(0, 0.85) + scattered(6, 2) * [1, 0.15])


def test_a_step_goes_to_the_middle_of_the_largest_gap_and_the_next_worker_gets_another():
    steps, places = FrontSteps(state := known()), []
    for ticket in range(3):
        state.ledger.add(proposal := steps.propose(ticket))
        assert proposal.y == pytest.approx(arc(proposal.z), abs=1e-3)
        assert 0.3 < proposal.z[1] < 0.31
        places.append(proposal.z[0])
    assert (places[0], *sorted(places[1:])) == pytest.approx((0.6, 0.4, 0.8), abs=0.03)


def test_steps_extend_the_front_to_both_ends():
    run_source(FrontSteps(state := known(members=(0.4, 0.5))), arc, 8)
    assert state.archive.front.min(axis=0) == pytest.approx([0.3, 0.3], abs=0.02)


def test_a_step_stays_in_its_bases_own_region():
    state = known()
    state.archive.radii[:] = 0.01
    proposal = FrontSteps(state).propose(0)
    assert np.abs(proposal.z - state.archive.z[proposal.note[0]]).max() <= 0.01 + 1e-12


def after_step(outputs, steps=None):
    """From the member at 0.2 to 0.3. Gives the radii of both."""
    steps = steps or FrontSteps(known())
    archive, z = steps.state.archive, vector(0.3, 0.3)
    archive.radii[1] = 0.1
    steps.state.add(z, vector(*outputs), local=False)
    steps.observe(0, Proposal(steps.name, z, [1], vector(*arc(z))), vector(*outputs))
    assert archive.radii[1] == archive.radii[-1]
    return archive.radii[1]


def test_a_members_radius_follows_the_gain_and_is_inherited():
    assert after_step([0.6, 1, 0]) > 0.1 > max(after_step([2, 2, 0]), after_step([NAN] * 3))


def test_a_step_that_breaks_a_limit_earns_no_larger_radius():
    assert after_step([0.6, 1, 0.5]) <= 0.1


def test_a_limits_margin_grows_when_it_is_broken_and_shrinks_when_it_is_met():
    def wavy(z):
        return [*arc(z)[:2], 0.3 - z[1] - 0.05 * np.sin(9 * z[0]) ** 2]

    def margin(*violations):
        steps = FrontSteps(state := known(wavy))
        for c in violations:
            steps.observe(
                0, Proposal(steps.name, vector(0, 0), [1], vector(9, 9, 0)), vector(9, 9, c)
            )
        state.archive.radii[:] = 0
        return -steps.propose(0).y[2]

    assert margin(1, 1) > margin() > margin(*[-1] * 9) > 1e-5


def test_only_designs_in_flight_that_are_predicted_feasible_count_as_members():
    state = known()
    for z, y in ((0.5, vector(0.8, 0.8, 0)), (0.6, vector(0, 0, 1)), (0.7, None)):
        state.ledger.add(Proposal("any", vector(z, 0.3), y=y))
    volume, positions = expected_front(state)
    assert (len(volume.points), positions[:, 0].tolist()) == (4, [0, 0.2, 1, 0.5])
    assert [is_taken(state, vector(z, 0.3)) for z in (0.2, 0.7, 0.71)] == [True, True, False]
    for _ in range(1000):
        state.ledger.add(Proposal("any", np.zeros(2)))
    assert expected_front(state) is FrontSteps(state).propose(0) is None


def test_the_most_promising_variation_adds_most_and_may_be_feasible():
    state = known()
    z = np.array([[0.1, 0.31], [0.6, 0.1], [0.6, 0.31], [0.6, 0.9], [0.2, 0.3]])
    found, y = most_promising(state, 1, z, state.volume())
    assert (found.tolist(), y) == ([0.6, 0.31], pytest.approx(arc(z[2]), abs=1e-3))
    assert most_promising(state, 1, z[[1, 3]], state.volume()) is None


def test_a_variation_is_judged_by_its_best_plausible_outputs():
    def wavy(z):
        return [z[0], 2 - z[0] + np.sin(25 * z[0]) * 0.2 + 3 * z[0]]

    state = tell(make_state(1, objectives=2), wavy, 0.3 * scattered(7, 1))
    fit, far = GaussianProcess(state, state.archive.z[0]), np.array([[1.0]])
    hoped = fit.warps.inverse(np.subtract(*fit.predict(far)))[0]
    assert state.volume().gain(hoped) > 0
    assert most_promising(state, 0, far, state.volume())


def test_variations_change_a_few_variables_or_mix_members_or_go_anywhere():
    state = make_state(["real"] * 8 + ["integer", "choice"], objectives=2)
    z = variations(tell(state, lambda z: [z[0], -z[0]], [np.full(10, 0.5), np.zeros(10)]), 0)
    changed = (z != 0.5).sum(axis=1)
    assert (z == state.coordinates.snap(z)).all() and (z != 0.5).any(axis=0).all()
    assert ((changed > 0) & (changed <= 2)).mean() > 0.2 and ((z > 0.5).sum(axis=1) > 3).any()
    assert ((z[:, :8] == 0).sum(axis=1) > 2).any()
    assert ((np.ptp(z[:, :8], axis=1) == 0) & (z[:, 0] != 0.5)).any()


def test_variations_are_new_and_mostly_but_not_always_guided():
    source = Variation(state := known())
    proposals = [source.propose(ticket) for ticket in range(25)]
    assert 12 < sum(proposal.y is not None for proposal in proposals) < 25
    assert not any(state.archive.holds(proposal.z) for proposal in proposals)


@pytest.mark.parametrize(("sign", "limit"), [(1, (0, INF)), (-1, (-INF, 0))])
def test_a_variation_that_may_just_meet_a_limit_is_worth_a_try(sign, limit):
    def outputs(z):
        return [z[0], 1 - z[0], sign * (0.01 + 0.2 * np.sin(40 * z[0]))]

    state = tell(make_state(1, [limit], objectives=2), outputs, scattered(9, 1))
    fit, z = GaussianProcess(state, state.archive.z[0]), np.linspace(0, 1, 101)[:, None]
    c, doubt = fit.predict(z)
    missed = sign * fit.warps.inverse(c)[:, 2] < 0
    doubtful = z[missed & (sign * fit.warps.inverse(c + sign * doubt)[:, 2] > 0)]
    assert most_promising(state, 0, doubtful, state.volume())
