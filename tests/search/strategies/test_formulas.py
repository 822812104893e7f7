"""Each expected value is worked out from the paper's formula, in the comment beside it."""

import itertools

import numpy as np
import pytest

import cga_service as cga
from cga_service.search.genetic.population import Stage
from cga_service.study.proposals.space import Space
from tests.search.support import build, corner, make_task, population, strategy

START = Stage(0, 0.0)
NOBODY = population([], np.empty((0, 2)))
MIXED = population([10, 30, 4, 36], [[0, 0], [0, 0], [4, 0], [4, 4]])


def order(method, designs):
    return method.rank(designs).order.tolist()


def test_feasibility_rules_give_the_order_of_eq_4():
    designs = population([5, 1, -9, 3, np.nan], [[0, 0], [2, 2], [0, 5], [0, 0], [1, 0]])
    assert order(strategy("feasibility-rules", 2), designs) == [3, 0, 4, 1, 2]  # F = 5 9 10 3 6


def test_a_small_violation_counts_beside_a_huge_objective():
    designs = population([0, 0, 1e30], [[2e-9], [1e-9], [0]])
    assert order(strategy("feasibility-rules"), designs) == [2, 1, 0]


def test_min_max_compares_the_largest_violations():
    designs = population([0, 0, 9], [[0, 3], [2, 2], [0, 0]])
    assert order(strategy("min-max", 2), designs) == [2, 1, 0]


def test_death_leaves_infeasible_designs_no_fitness():
    assert strategy("death", 2).rank(MIXED).fitness.tolist() == [10, 30, np.inf, np.inf]


def test_static_penalty():
    method = strategy("static", 2, penalty=[2, 10])
    assert method.fitness(MIXED).tolist() == [10, 30, 36, 228]  # 4 + 2*16; 36 + 2*16 + 10*16
    assert method.coefficients().tolist() == [2, 10]


def test_a_missing_objective_counts_as_the_worst_known():
    designs = population([np.nan, 7, 2], [[1], [0], [0]])
    assert strategy("static", penalty=3).fitness(designs).tolist() == [10, 7, 2]


def test_multi_level_penalty():
    method = strategy("multi-level", 2, levels=[1, 3], penalties=[[1, 10, 100], [2, 20, 200]])
    designs = population([0, 1], [[1, 2], [4, 0.5]])
    assert method.fitness(designs).tolist() == [81, 1601.5]  # 1*1 + 20*4; 1 + 100*16 + 2*0.25


def test_dynamic_penalty():
    method = strategy("dynamic", 2)
    method.update(MIXED, Stage(5, 0.0))  # the sixth generation: k = (0.5*6)^2 = 9
    assert method.fitness(MIXED).tolist() == [10, 30, 148, 324]


def test_bean_penalty_follows_the_last_g_best_designs():
    method = strategy("bean", penalty=12, beta1=2, beta2=3, generations=2)
    seen = []
    for violation in (1, 1, 1, 0, 0, 0, 0):
        method.update(population([0], [[violation]]), START)
        seen.append(method.coefficients()[0])
    assert seen == [12, 12, 36, 108, 108, 54, 27]


def test_coit_penalty():
    method = strategy("coit", 2, threshold=[4, 8], decay=0.5)
    method.update(MIXED, Stage(2, 0.0))  # F_feas - F_all = 10 - 4; v(t) = (2, 4)
    assert method.fitness(MIXED).tolist() == [10, 30, 28, 66]  # 4 + 6*4; 36 + 6*(4 + 1)
    method.update(population([50], [[0, 0]]), Stage(2, 0.0))  # the records outlive a generation
    assert method.fitness(MIXED).tolist() == [10, 30, 28, 66]


def test_powell_skolnick_weighs_the_objective_of_infeasible_designs():
    designs = population([100, 5, 1], [[0], [1], [2]])
    assert order(strategy("powell-skolnick", penalty=1), designs) == [0, 2, 1]  # 6 against 3
    assert order(strategy("powell-skolnick", penalty=5), designs) == [0, 1, 2]  # 10 against 11


def test_generational_apm():
    method = strategy("apm", 2)
    method.update(MIXED, START)  # <f> = 20, <v> = (2, 1), k = 20 (2, 1) / 5
    assert method.coefficients().tolist() == [8, 4]
    assert method.fitness(MIXED).tolist() == [10, 30, 52, 84]  # 20 + 32; 36 + 32 + 16


def test_steady_state_apm_takes_h_from_the_best_feasible_design():
    method = strategy("apm", 2)
    method.admit(NOBODY, MIXED, 0, START)  # h = 10, k = 10 (2, 1) / 5
    assert method.fitness(MIXED).tolist() == [10, 30, 26, 34]


def test_steady_state_apm_takes_h_from_the_worst_if_none_is_feasible():
    method, designs = strategy("apm", 2), population([-20, -5], [[4, 0], [0, 2]])
    method.admit(NOBODY, designs, 0, START)  # h = -5, k = 5 (2, 1) / 5
    assert method.fitness(designs).tolist() == [3, -3]


def test_apm_coefficients_never_fall_and_update_as_fig_1_says():
    method = strategy("apm", 2, size=4)
    method.admit(NOBODY, MIXED, 0, START)
    later = population([10, 30], [[0, 0], [0, 2]])  # <v> = (0, 1), so k = (0, h)
    worse = population([11], [[0, 0]])
    method.admit(later, worse, 11, START)
    assert method.coefficients().tolist() == [4, 2]
    method.admit(later, worse, 1, START)  # ninser / popsize reaches r = 3
    assert method.coefficients().tolist() == [4, 10]
    method.admit(later, population([-15], [[0, 0]]), 0, START)  # a new best feasible design
    assert method.coefficients().tolist() == [4, 15]


@pytest.mark.parametrize("steady", [False, True])
def test_apm_still_penalizes_at_h_zero_and_after_no_violation(steady):
    method = strategy("apm", 2)
    calm, designs = population([0], [[0, 0]]), population([0, 0, 0], [[2, 0], [1, 0], [0, 0]])
    for members, arrivals in ((NOBODY, calm), (calm, designs)):
        if steady:
            method.admit(members, arrivals, 0, START)
        else:
            method.update(arrivals, START)
    assert order(method, designs) == [2, 1, 0]


def test_coefficients_are_reported_in_the_outputs_own_units():
    x = np.random.default_rng(0).random((20, 2))
    raw, normal = (build({"strategy": "apm", "normalize": on}, make_task()) for on in (False, True))
    for algorithm in (raw, normal):
        algorithm.observe(np.arange(20), corner(x))
    assert normal.coefficients() == pytest.approx(raw.coefficients())


def test_epsilon_level_and_comparison():
    method = strategy("epsilon", share=0.6, until=0.5, power=2)
    designs = population([9, 8, 7, 6, 5], [[0], [1], [8], [20], [30]])
    seen = []
    for progress in (0, 0.25, 0.5):  # epsilon = 8, 8 * 0.5^2, 0
        method.update(designs, Stage(0, progress))
        seen.append((method.epsilon, order(method, designs)))
    assert seen == [(8, [2, 1, 0, 3, 4]), (2, [1, 0, 2, 3, 4]), (0, [0, 1, 2, 3, 4])]


def test_stochastic_ranking_at_its_two_ends():
    assert order(strategy("stochastic-ranking", 2, probability=0), MIXED) == [0, 1, 2, 3]
    assert order(strategy("stochastic-ranking", 2, probability=1), MIXED) == [2, 0, 1, 3]


def test_stochastic_ranking_of_two_designs():
    # The infeasible one ends ahead with P_f^2 if it starts behind, as it must then win both sweeps.
    # If it starts ahead, it wins the first and so ends the sort, or loses that and wins the second.
    method, designs = strategy("stochastic-ranking"), population([2, 1], [[0], [1]])
    ahead = np.mean([order(method, designs)[0] for _ in range(3000)])
    assert ahead == pytest.approx((0.45**2 + 0.45 + 0.55 * 0.45) / 2, abs=0.025)


def test_stochastic_ranking_does_not_favour_the_designs_that_come_first():
    f = np.tile(np.linspace(0, 1, 30), 2)  # two equal halves, whose best f is the most violating
    method, designs = strategy("stochastic-ranking"), population(f, 2 - f[:, None])
    first_half = [np.mean(np.array(order(method, designs)[:30]) < 30) for _ in range(50)]
    assert np.mean(first_half) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("name", ["vega", "comoga", "segregated"])
def test_clearing_reaches_the_tournaments_of_subpopulations(name):
    def children(niching):
        algorithm = build(
            {"preset": "rga", "elite": 0, "strategy": name, "niching": niching}, make_task()
        )
        algorithm.observe(np.arange(100), corner(algorithm.propose(100)))
        return algorithm.propose(100)

    assert not np.array_equal(
        children({"name": "clearing", "radius": 0.2}),
        children({"name": "clearing", "radius": 1e-9}),
    )


def winners(method, designs, *queue):
    return method.duel(designs, method.rank(designs).rank, np.array(queue)).tolist()


def test_niched_tournament_compares_feasible_designs_only_within_the_distance():
    # By eq. 5 the first is 0.14 / sqrt(2) = 0.099 from the second, and 0.106 from the third.
    x = [[0.5, 0.5], [0.64, 0.5], [0.35, 0.5], [1, 1]]
    designs = population([3, 2, 1, 0], [[0], [0], [0], [1]], x)
    method = strategy("niched-penalty", tries=0, walkover=True)
    assert winners(method, designs, 0, 1) == [1]
    assert winners(method, designs, 0, 2) == [0]
    assert winners(method, designs, 3, 0) == [0]
    # The third design was not compared, so it plays next.
    assert winners(method, designs, 0, 2, 3, 1) == [0, 2]


def test_niched_tournament_tries_other_partners():
    designs = population([3, 2, 1, 0], [[0]] * 4, [[0.5, 0.5], [0.55, 0.5], [0, 0], [1, 1]])
    method = strategy("niched-penalty", tries=0.5, walkover=True)
    results = [winners(method, designs, 0, 2)[0] for _ in range(1000)]
    assert set(results) == {0, 1}
    assert np.mean(results) == pytest.approx(1 - 0.75**2, abs=0.05)  # two draws, each 1 in 4


def test_a_design_with_no_near_partner_meets_the_nearest_that_it_tried():
    designs = population([2, 1, 3], [[0]] * 3, [[0.5, 0.5], [0.7, 0.5], [0, 0]])
    assert winners(strategy("niched-penalty", tries=0), designs, 2, 0) == [0]
    method = strategy("niched-penalty", tries=1)
    results = [winners(method, designs, 0, 2)[0] for _ in range(500)]
    assert np.mean(results) == pytest.approx(1 - (2 / 3) ** 3, abs=0.06)  # three draws, each 1 in 3


def test_a_niche_leader_outlives_better_designs_of_another_niche():
    designs = population([1, 2, 3, 9], [[0]] * 4, [[0, 0], [0.01, 0], [0.02, 0], [1, 1]])
    assert strategy("niched-penalty").survival(designs, np.arange(4)).tolist() == [0, 3, 1, 2]


def test_dominance_tournament_cases():
    v = [[0, 0], [0, 0], [2, 2], [0, 9], [1, 2], [3, 3]]
    method = strategy("dominance-tournament", 2, ratio=1)
    designs = population([1, 2, 0, 0, 0, 0], v)
    assert winners(method, designs, 1, 0, 2, 1) == [0, 1]
    infeasible = designs[2:]
    assert winners(method, infeasible, 0, 1, 1, 0) == [1, 1]  # only (2, 2) is dominated, by (1, 2)
    assert winners(method, infeasible, 1, 2) == [2]  # neither is: 3 against 9
    assert winners(method, infeasible, 3, 0) == [0]  # both are: 4 against 6


def test_the_objective_can_keep_a_design_from_being_dominated():
    v = [[2], [3], [1]]
    on_violations = strategy("dominance-tournament", ratio=1)
    with_objective = strategy("dominance-tournament", ratio=1, objective=True)
    assert winners(on_violations, population([5, 0, 4], v), 0, 1) == [0]  # both are dominated
    assert winners(with_objective, population([5, 0, 4], v), 0, 1) == [1]  # (0, 3) is not
    assert winners(with_objective, population([5, np.nan, 4], v), 0, 1) == [0]  # f is the worst


def test_the_comparison_set_has_its_size_and_the_ratio_its_effect():
    designs = population([0] * 6, [[2, 2], [0, 9], [1, 2], [9, 9], [9, 9], [9, 9]])
    method = strategy("dominance-tournament", 2, ratio=1, comparison=1)
    assert np.mean(winners(method, designs, *[0, 1] * 4000)) == pytest.approx(1 / 4, abs=0.03)
    method = strategy("dominance-tournament", ratio=0.8)
    upsets = np.mean(winners(method, population([0, 1], [[0], [0]]), *[0, 1] * 4000))
    assert upsets == pytest.approx(0.2 / 2, abs=0.02)


@pytest.mark.parametrize(
    ("encoding", "violation"), list(itertools.product(["real", "gray"], [0, 0.5]))
)
def test_antibodies_move_towards_the_best_feasible_or_least_infeasible_design(encoding, violation):
    x = np.array([[0.9, 0.9], [0.2, 0.3], [0.1, 0.9], [0.9, 0.1]])
    designs = population([0, 1, 0, 0], [[3], [violation], [1], [2]], x)
    method = strategy("immune", encoding=encoding, iterations=40, clones=10)
    places, antibodies = method.revise(designs, START)
    assert sorted(places) == [0, 2, 3]
    assert np.abs(antibodies - x[1]).max() < 0.1


def test_affinity_is_the_sum_of_distances_to_the_top_antigens():
    # Of three points on a line, the middle one has the least sum. The fourth is not a top one.
    x = [[0.1], [0.3], [0.9], [1.0], [0.7]]
    designs = population([1, 2, 3, 4, 0], [[0], [0], [0], [0], [1]], x)
    method = strategy("immune", n=1, antigens=3, iterations=50)
    assert method.revise(designs, START)[1].item() == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize("encoding", ["real", "gray"])
@pytest.mark.parametrize("wide", [0, 1])
def test_in_their_own_units_antibodies_close_in_along_the_widest_variable(encoding, wide):
    ranges = [1000 if column == wide else 1 for column in range(2)]
    problem = cga.Problem(
        {f"x{i}": cga.Real(5, 5 + r) for i, r in enumerate(ranges)}, {"f": "minimize"}
    )
    x = np.array([[0.3, 0.3]] + [[0.8, 0.8]] * 50)
    designs = population([0] * len(x), [[0]] + [[1]] * 50, x)

    def gaps(own_units):
        method = strategy("immune", encoding=encoding, iterations=8, own_units=own_units)
        method.context.task.ranges = Space(problem).task(0).ranges
        return np.median(np.abs(method.revise(designs, START)[1] - x[0]), axis=0)

    assert gaps(True)[wide] < gaps(False)[wide]
    assert gaps(True)[1 - wide] > 2 * gaps(False)[1 - wide]


def test_antibodies_are_evaluated_once_between_two_generations():
    algorithm = build("ais-ga", make_task())
    first = corner(algorithm.propose(99))
    algorithm.observe(np.arange(20), first)
    antibodies = algorithm.propose(99)
    assert 0 < len(antibodies) == np.count_nonzero(~first.feasible)
    algorithm.observe(20 + np.arange(len(antibodies)), corner(antibodies))
    expected = np.concatenate((first.x[first.feasible], antibodies))
    assert sorted(algorithm.population().x.tolist()) == sorted(expected.tolist())
    assert len(algorithm.propose(99)) == 20
