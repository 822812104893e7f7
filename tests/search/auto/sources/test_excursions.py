"""How a noisy search looks beyond the optimum that it has found."""

import numpy as np
import pytest

from cga_service.search.auto.sources.excursions import Excursions
from cga_service.search.auto.sources.repeats import Repeats
from tests.search.auto.support import (
    make_state,
    noisy_state,
    tell,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")


def bowl(z):
    return [((z - 0.5) ** 2).sum(), -1]


def begun(function=bowl, **options):
    state = noisy_state(function, **options)
    excursions = Excursions(state, Repeats(state))
    excursions.propose(0)
    return excursions


def step(excursions, idle, best_predicted=(0, -9)):
    """One step of the latest search, which has long stood where no step improves on it."""
    modeller = excursions.searches[0].modeller
    modeller.fresh, modeller.idle, modeller.best_predicted = (
        modeller.cycle,
        idle,
        list(best_predicted),
    )
    excursions.propose(0)
    return len(excursions.searches)


def test_the_search_starts_at_the_best_design_once_there_is_one():
    state = make_state(2, noisy=True)
    assert Excursions(state, Repeats(state)).propose(0) is None
    assert begun().searches[0].region.z == pytest.approx([0.5, 0.5], abs=0.02)


def test_a_search_that_has_settled_makes_an_excursion_and_ever_more_rarely():
    excursions, waits = begun(), []
    (home,) = excursions.searches
    for _ in range(2):
        waits.append(next(idle for idle in range(5, 500, 12) if step(excursions, idle) == 2))
        away = excursions.searches[0]
        assert np.abs(away.region.z - home.region.z).max() > 0.1
        away.region.held[:] = True
        assert step(excursions, 0, (0, -8)) == 2
        assert step(excursions, 99, (0, -8)) == 1
        assert (excursions.searches, home.modeller.idle) == ([home], 0)
    assert 5 < waits[0] < waits[1]


def test_an_excursion_that_does_better_stays():
    step(excursions := begun(), 999)
    away = excursions.searches[0]
    away.region.held[:] = True
    step(excursions, 99, (0, -10))
    assert (excursions.searches, excursions.fruitless, away.region.held.any()) == ([away], 0, False)


def test_an_excursion_that_arrives_at_home_ends_at_once():
    step(excursions := begun(), 999)
    away, home = excursions.searches
    away.region.z = home.region.z + 0.01
    step(excursions, 0, (0, -10))
    assert excursions.searches == [home]


def test_an_option_whose_effects_offset_each_other_is_tried_once_and_a_hopeless_one_never():
    def outputs(z):
        cost, load = {0: (0, 0), 0.5: (0.6, -0.5), 1: (0.5, 0.1)}[z[1]]
        return [cost - z[0], z[0] - 0.5 + load]

    excursions = begun(outputs, kinds=["real", "choice"])
    assert excursions.searches[0].region.z[1] == 0
    assert step(excursions, 15) == 2
    away = excursions.searches[0].region
    assert (away.z[1], away.held.tolist()) == (0.5, [False, True])
    assert step(excursions, 99, (0, -8)) == step(excursions, 15) == 1


def test_with_several_objectives_a_settled_search_takes_the_next_aim():
    excursions = begun(
        lambda z: [*((z[0] - vector(0.4, 0.6)) ** 2 + (z[1] - 0.5) ** 2), -1], objectives=2
    )
    aim = excursions.state.aim
    step(excursions, 0)
    assert excursions.state.aim is aim
    assert step(excursions, 99) == 1
    assert excursions.state.aim.weights.argmax() == 0
    assert excursions.searches[0].region.z[0] == pytest.approx(0.4, abs=0.05)


def test_an_excursion_starts_wider_than_home_but_not_as_wide_as_can_be():
    excursions = begun()
    excursions.searches[0].modeller.radii = np.full(2, 0.01)
    step(excursions, 999)
    away, home = (search.modeller.radii for search in excursions.searches)
    assert (home < away).all() and (away < 0.3).all()


def test_the_next_aim_starts_from_a_stray_sample_if_that_is_its_best():
    excursions = begun(lambda z: [z[0], 1 - z[0], -1], objectives=2)
    state = tell(excursions.state, lambda z: [0.5, 0.4, -1], [[0.5, 0.5]] * 4)
    tell(state, lambda z: [-5, 0.9, -1], [[0.95, 0.95]])
    step(excursions, 99)
    assert len(state.archive.members) == 1
    assert excursions.searches[0].region.z.tolist() == [0.95, 0.95]


def test_an_end_is_eased_before_its_design_is_put_forward():
    excursions = begun(lambda z: [1 + (z[0] - 0.4) ** 2, z[1], -1], objectives=2)
    step(excursions, 99)
    (search,), repeats, state = excursions.searches, excursions._repeats, excursions.state
    repeats.candidate = None
    step(excursions, 99)
    assert (excursions.searches, repeats.candidate, state.aim.objective) == ([search], None, 0)
    assert abs(state.aim.knee - 1) < 0.005 and state.aim.width == pytest.approx(0.0005, rel=0.6)
    step(excursions, 99)
    assert repeats.candidate and state.aim.weights.argmax() == 1
