"""Differential evolution and CMA-ES, and the sources that run them."""

import numpy as np
import pytest
from scipy import stats

from cga_service.search.auto.sources.populations.cma_es import CmaEs, LearningRates
from cga_service.search.auto.sources.populations.differential_evolution import Shade
from cga_service.search.auto.sources.populations.prescreening import prescreen
from cga_service.search.auto.sources.populations.sources import CmaEsSource, ShadeSource
from cga_service.search.auto.sources.restarts.multistart import Multistart
from tests.search.auto.support import (
    AT_MOST_0,
    NAN,
    make_state,
    make_task,
    run_source,
    scattered,
    tell,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")


def valley(z):
    """The least is 0.02, on the limit."""
    return [((z - 0.6) ** 2).sum(), z[0] + z[1] - 1]


def test_the_weights_and_rates_are_those_that_the_package_cma_has_for_five_variables():
    rates = LearningRates.of(8, 5)
    assert rates.positive[:5] == pytest.approx([0.5299, 0.2857, 0.1429, 0.0415, 0], abs=1e-4)
    assert (rates.mu_eff, rates.c_c, rates.c_1) == pytest.approx((2.6002, 0.4502, 0.0473), abs=1e-4)
    assert (rates.c_sigma, rates.d_sigma, rates.usual_c_mu) == pytest.approx(
        (0.3651, 1.3651, 0.0479), abs=1e-4
    )
    assert (rates.negative[:4] == 0).all() and (np.diff(rates.negative[3:]) > 0).all()


def test_a_generation_of_the_evolution_strategy_is_orthogonal_and_ends_on_a_plateau():
    search = CmaEs(make_task(3), np.random.default_rng(1))
    search.restart(np.full(3, 0.5))
    moves = np.array([search.propose()[0] - 0.5 for _ in range(3)])
    assert np.triu(moves @ moves.T, 1) == pytest.approx(0)
    for _ in range(600):
        x, restart = search.propose()
        search.observe(restart, x, 1.0, np.empty(0), in_flight=1)
    assert search.converged


def test_the_evolution_strategy_starts_from_the_best_design_and_keeps_the_limits():
    source = CmaEsSource(state := make_state(2, AT_MOST_0))
    assert source.propose(0) is None
    tell(state, valley, [[0.1, 0.1]])
    assert np.mean([p.z for p in run_source(source, valley, 300)][:10]) < 0.25
    assert state.best_f == pytest.approx(0.02, abs=1e-3)


def test_differential_evolution_keeps_the_limits_and_finds_an_option():
    search = Shade(make_task(["real", "real", "choice"], AT_MOST_0), np.random.default_rng(1))
    for _ in range(900):
        x, parentage = search.propose()
        f, c = valley(x)
        search.observe(parentage, x, f, vector(max(c, 0)))
    assert search.leader() == pytest.approx([0.5, 0.5, 0.5], abs=0.03)


def test_a_population_that_never_wins_is_replaced_by_a_larger_one():
    search = Shade(make_task(1), np.random.default_rng(1))
    size = search.size
    for count in range(30 * size):
        x, parentage = search.propose()
        search.observe(parentage, x, float(count), np.empty(0))
    assert search.size > size


def test_the_leader_gets_a_local_search_which_evolution_pays_for():
    multistart = Multistart(state := make_state(2, AT_MOST_0))
    source = ShadeSource(state, multistart)
    source.adopt(vector(0.5, 0.5), vector(0.02, 0), is_best=True)
    for ticket in range(1000):
        if (proposal := source.propose(ticket)).source != source.name:
            break
        source.observe(ticket, proposal, vector(1 + ticket, -1))
    assert ticket > 30 and proposal.z.tolist() == [0.5, 0.5]
    assert [search.payer for search in multistart.searches] == [source.name]


def test_members_that_are_likely_to_fail_are_drawn_again():
    state = tell(make_state(2), lambda z: [NAN if z[0] > 0.5 else 1], scattered(60, 2))
    source = ShadeSource(state, Multistart(state))
    assert np.mean([source.propose(ticket).z[0] > 0.55 for ticket in range(40)]) < 0.2


def test_prescreening_heads_for_the_limits_while_nothing_meets_them():
    known, candidates = scattered(40, 2), scattered(40, 2, seed=2)
    assert candidates[prescreen(known, -known[:, 1], known[:, 1:], candidates)[:5], 1].max() < 0.3


def test_differential_evolution_solves_a_rugged_problem():
    search, best = Shade(make_task(["real"] * 4), np.random.default_rng(1)), np.inf
    for _ in range(6000):
        x, origin = search.propose()
        s = 10 * (x - 0.37)
        best = min(best, f := float((s * s + 10 - 10 * np.cos(2 * np.pi * s)).sum()))
        search.observe(origin, x, f, np.empty(0))
    assert best < 0.5  # the next best basin is at 1


def test_the_evolution_strategy_follows_a_kink():
    search, best = CmaEs(make_task(["real"] * 5), np.random.default_rng(1)), np.inf
    search.restart(np.full(5, 0.8))
    for _ in range(1500):
        x, origin = search.propose()
        best = min(best, f := float(np.abs(np.cumsum(x - 0.3) * 3.0 ** np.arange(5)).max()))
        search.observe(origin, x, f, np.empty(0), in_flight=1)
    assert best < 1e-3


def test_prescreening_puts_good_feasible_candidates_first():
    known, candidates = (np.random.default_rng(seed).random((80, 2)) for seed in (1, 2))
    ranked = candidates[
        prescreen(known, -known[:, 0], np.maximum(known[:, 1:] - 0.5, 0), candidates)
    ]
    assert ranked[:8, 0].min() > 0.6 and ranked[:8, 1].max() < 0.5


def test_a_generation_moves_the_mean_the_step_size_and_the_shape_as_cma_es_does():
    n, search = 3, CmaEs(make_task(3), np.random.default_rng(1))
    search.restart(np.full(n, 0.5))
    before, x = search.save(), 0.5 + 0.3 * (scattered(search.save()["_size"], n) - 0.5)
    for rank, row in enumerate(x):
        search.observe(1, row, float(rank), np.empty(0), in_flight=1)
    after, r, y = search.save(), LearningRates.of(len(x), n), (x - 0.5) / before["_sigma"]
    p_sigma, p_c = ((c * (2 - c) * r.mu_eff) ** 0.5 * r.positive @ y for c in (r.c_sigma, r.c_c))
    growth = np.exp(r.c_sigma / r.d_sigma * (np.linalg.norm(p_sigma) / stats.chi(n).mean() - 1))
    w = r.positive - r.negative * n / (y * y).sum(axis=1)
    c = (1 - r.c_1 - r.c_mu * (1 - r.negative.sum())) * np.eye(n)
    c += r.c_1 * np.outer(p_c, p_c) + r.c_mu * (y.T * w) @ y
    assert after["_mean"] == pytest.approx(r.positive @ x)
    assert after["_sigma"] == pytest.approx(before["_sigma"] * growth, rel=1e-3)
    assert after["_c"] == pytest.approx(c / np.sqrt(np.outer(c.diagonal(), c.diagonal())))
    assert after["_d"].prod() == pytest.approx(c.diagonal().prod() ** 0.5)


def test_a_result_of_an_earlier_start_is_ignored():
    search = CmaEs(make_task(2), np.random.default_rng(1))
    search.restart(np.full(2, 0.2))
    for _ in range(200):
        search.observe(0, np.ones(2), 0.0, np.empty(0), in_flight=1)
    assert np.mean([search.propose()[0] for _ in range(20)]) < 0.35


def test_a_new_population_is_filled_at_random_before_any_is_bred():
    search, factors = Shade(make_task(2), np.random.default_rng(1)), []
    for _ in range(3 * search.size):
        x, parentage = search.propose()
        search.observe(parentage, x, x.sum(), np.empty(0))
        factors.append(parentage.scale_factor)
    assert not any(factors[: search.size]) and all(factors[2 * search.size :])


def test_the_evolution_strategy_leaves_a_level_that_is_wider_than_its_spread():
    task = make_task(["pair", "real"])
    (search := CmaEs(task, np.random.default_rng(1))).restart(vector(0.25, 0.5))
    search.load(search.save() | {"_sigma": 1e-3})
    assert {search.propose()[0][0] for _ in range(100)} == {0.25, 0.75}


@pytest.mark.parametrize("best", [0, 1])
def test_trials_are_bred_toward_the_best_of_the_population(best):
    search, trials = Shade(make_task(2), np.random.default_rng(1)), []
    for x in scattered(search.size, 2):
        search.adopt(x, np.abs(x - best).sum(), np.empty(0))
    for _ in range(400):
        trials.append(search.propose()[0])
    middle = scattered(search.size, 2).mean()
    assert np.abs(np.mean(trials) - best) < np.abs(middle - best) - 0.05
