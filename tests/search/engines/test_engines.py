import numpy as np
import pytest

import cga_service as cga
from cga_service.inputs.builtin import builtin
from cga_service.search.base import FOREIGN
from cga_service.search.settings import STRATEGIES
from cga_service.study.proposals import snapshot
from tests.search.support import build, corner, drive, make_results, make_task

both_engines = pytest.mark.parametrize("engine", ["steady-state", "generational"])


def tell(algorithm, tickets, f):
    """Feasible results with these objectives, each at its own point."""
    x = np.column_stack((np.array(f) / 100, np.array(f) / 100))
    algorithm.observe(np.array(tickets), make_results(x, f, np.zeros((len(f), 1))))


def members(algorithm):
    return sorted(algorithm.population().f.tolist())


def test_a_generation_waits_and_an_empty_answer_changes_nothing():
    algorithm = build({"engine": "generational", "population": 20}, make_task())
    assert [len(algorithm.propose(count)) for count in (7, 30)] == [7, 13]
    tell(algorithm, range(19, 0, -1), range(19))
    before = snapshot.dumps(algorithm.save())
    assert len(algorithm.propose(5)) == 0
    assert snapshot.dumps(algorithm.save()) == before
    tell(algorithm, [0], [50])
    assert len(algorithm.propose(30)) == 20


@pytest.mark.parametrize(
    ("elite", "expected"), [(0, [5, 6, 7, 8]), (1, [1, 5, 6, 7]), ("all", [1, 2, 3, 5])]
)
def test_the_elite_compete_with_the_children(elite, expected):
    algorithm = build({"engine": "generational", "population": 4, "elite": elite}, make_task())
    algorithm.propose(4)
    tell(algorithm, range(4), [1, 2, 3, 9])
    algorithm.propose(4)
    tell(algorithm, range(4, 8), [5, 6, 7, 8])
    assert members(algorithm) == expected


def test_parents_stand_in_for_stragglers_whose_results_still_count():
    algorithm = build({"engine": "generational", "population": 4, "elite": 0}, make_task())
    algorithm.propose(4)
    tell(algorithm, range(4), [2, 3, 4, 9])
    algorithm.propose(4)
    tell(algorithm, [4, 6], [7, 8])
    algorithm.stop_waiting()
    assert members(algorithm) == [2, 3, 7, 8]
    tell(algorithm, [5], [1])
    assert len(algorithm.propose(9)) == 4
    assert members(algorithm) == [1, 2, 3, 7]


def test_steady_state_never_waits_and_replaces_the_worst():
    algorithm = build({"population": 4, "brood": 1}, make_task())
    assert [len(algorithm.propose(count)) for count in (7, 300)] == [7, 300]
    tell(algorithm, [9, 3, 200, 5], [2, 4, 6, 8])
    tell(algorithm, [0, 1], [5, 9])
    algorithm.propose(1)
    assert members(algorithm) == [2, 4, 5, 6]


def test_a_new_best_design_is_bred_from_at_once():
    algorithm = build({"population": 4, "brood": 100}, make_task())
    algorithm.propose(4)
    tell(algorithm, range(4), [2, 4, 6, 8])
    algorithm.propose(1)
    tell(algorithm, [4], [1])
    algorithm.propose(1)
    assert members(algorithm) == [1, 2, 4, 6]


def test_of_two_siblings_only_the_better_is_kept():
    algorithm = build({"population": 4, "brood": 1, "cull": "siblings"}, make_task())
    algorithm.propose(4)
    tell(algorithm, range(4), [5, 6, 7, 8])
    algorithm.propose(2)
    tell(algorithm, [4], [2])
    algorithm.propose(2)
    tell(algorithm, [5], [1])
    algorithm.propose(2)
    assert members(algorithm) == [1, 5, 6, 7]


def test_copies_do_not_take_over_the_population():
    algorithm = build({"population": 4}, make_task())
    tell(algorithm, [FOREIGN] * 7, [1, 1, 1, 1, 2, 3, 4])
    assert members(algorithm) == [1, 2, 3, 4]


@both_engines
def test_a_failed_design_ranks_below_the_most_infeasible(engine):
    algorithm = build({"engine": engine, "population": 2, "strategy": "death"}, make_task())
    x = np.random.default_rng(0).random((3, 2))
    results = make_results(x, [0, np.nan, 0], [[0], [1e300], [0]], failed=[True, False, False])
    algorithm.observe(np.full(3, FOREIGN), results)
    algorithm.propose(1)
    assert not algorithm.population().failed.any()


@both_engines
def test_a_history_restores_a_search_in_bounded_memory(engine):
    algorithm, rng = build({"engine": engine}, make_task()), np.random.default_rng(0)
    sizes = []
    for _ in range(40):
        algorithm.observe(np.full(100, FOREIGN), corner(rng.random((100, 2))))
        sizes.append(len(snapshot.dumps(algorithm.save())))
    assert sizes[-1] < 1.05 * sizes[1]
    assert np.abs(np.median(algorithm.propose(20), axis=0) - 0.5).max() < 0.1
    assert algorithm.population().f.max() < 0.22


@both_engines
def test_default_settings_do_not_depend_on_the_budget(engine):
    short, long = (build({"engine": engine}, make_task(budget=size)) for size in (5, 10**6))
    assert np.array_equal(drive(short, corner, 200)[0], drive(long, corner, 200)[0])


@both_engines
@pytest.mark.parametrize("name", ["feasibility-rules", "apm", "static"])
@pytest.mark.parametrize(("scale", "shift"), [(1, -0.18), (1, -1e6), (1e300, 0), (1e-300, 0)])
def test_the_objective_may_be_zero_negative_huge_or_tiny(engine, name, scale, shift):
    def simulate(x):
        return make_results(x, corner(x).f * scale + shift, corner(x).c)

    x, _, feasible = drive(build({"engine": engine, "strategy": name}, make_task()), simulate, 800)
    assert corner(x).f[feasible].min() < 0.185


@both_engines
def test_children_are_new_designs(engine):
    x, _, _ = drive(build({"engine": engine, "population": 50}, make_task([0] * 10)), corner, 1000)
    assert len(np.unique(x, axis=0)) > 995


@both_engines
def test_the_first_population_is_a_latin_hypercube(engine):
    x = build({"engine": engine, "population": 10}, make_task()).propose(10)
    assert np.sort((x * 10).astype(int), axis=0).T.tolist() == [list(range(10))] * 2


@pytest.mark.slow
@both_engines
@pytest.mark.parametrize("name", STRATEGIES)
def test_a_study_solves_a_problem_with_every_kind_of_variable(engine, name):
    problem = cga.Problem(
        variables={
            "width": cga.Real(0.1, 10, log=True),
            "ribs": cga.Integer(1, 8),
            "gauge": cga.Discrete([0.5, 1, 2.5]),
            "alloy": cga.Choice(["steel", "titanium", "aluminium"]),
        },
        objectives={"cost": "minimize"},
        constraints={"stiffness": cga.AtLeast(2)},
    )
    algorithm = {"engine": engine, "strategy": name, "population": 20}
    with cga.Study(problem, budget=500, seed=1, algorithm=algorithm) as study:
        while not study.finished:
            ids, d = study.ask_arrays(10)
            cost = (
                d["width"] + abs(d["ribs"] - 8) + abs(d["gauge"] - 1) + (d["alloy"] != "titanium")
            )
            study.tell_arrays(ids, {"cost": cost, "stiffness": d["width"]})
        assert study.best.feasible
        assert study.best.objective < 2.2


@both_engines
def test_the_default_settings_follow_the_ridge_of_the_welded_beam(engine):
    beam = builtin("welded-beam")
    best = cga.optimize(
        beam.problem,
        beam.simulate,
        algorithm={"engine": engine},
        budget=4000,
        seed=11,
        vectorized=True,
    ).best
    assert best.feasible
    assert best.objective < 1.01 * beam.best_known


@pytest.mark.parametrize("engine", ["generational", "steady-state"])
def test_the_niched_penalty_selects_where_no_two_designs_start_near_each_other(engine):
    def bowl(x):
        v = 60 * x - 30
        return make_results(x, (v**2).sum(axis=1), 4 - v[:, :1] - v[:, 1:2])

    search = build({"engine": engine, "strategy": "niched-penalty"}, make_task([0] * 10))
    _, f, feasible = drive(search, bowl, 6000)
    assert f[feasible].min() < 9  # the least is 8. With walkovers it is over 20


@pytest.mark.parametrize("engine", ["generational", "steady-state"])
def test_the_niched_penalty_keeps_and_refines_a_second_optimum(engine):
    def two_bowls(x):
        f = np.minimum(((x - 0.2) ** 2).sum(axis=1), ((x - 0.8) ** 2).sum(axis=1) + 0.01)
        return make_results(x, f, -x[:, :1])

    search = build({"engine": engine, "strategy": "niched-penalty"}, make_task())
    drive(search, two_bowls, 2000)
    for centre in (0.2, 0.8):
        assert np.abs(search.population().x - centre).max(axis=1).min() < 0.03
