from copy import deepcopy

import numpy as np
import pytest

pytest.importorskip("gest_api")

from gest_api.vocs import VOCS, ContinuousVariable

from cga_service import AtLeast, AtMost, Between, Choice, Discrete, Integer, Real
from cga_service.adapters.gest import CgaGenerator

GA = {"population": 12}


def bowl_vocs(**changes):
    tables = {
        "variables": {"x": [-4, 4], "y": [-4, 4]},
        "objectives": {"f": "MINIMIZE"},
        "constraints": {"total": ["GREATER_THAN", 2]},
        "constants": {"floor": 1.0},
    }
    return VOCS(**tables | changes)


def bowl(point, **_):
    x, y = point["x"], point["y"]
    return {"f": x**2 + y**2 + point["floor"], "total": x + y}


def evaluated(points):
    return [point | bowl(point) for point in points]


def test_solves_a_constrained_problem():
    generator = CgaGenerator(bowl_vocs(), seed=1, budget=200)
    while points := generator.suggest():
        generator.ingest(evaluated(points)[::-1])
    generator.finalize()
    assert generator.study.evaluations == 200
    assert 3 <= generator.study.best.objective < 3.1


def test_several_objectives_give_a_front():
    vocs = bowl_vocs(objectives={"f": "MINIMIZE", "total": "MAXIMIZE"})
    generator = CgaGenerator(vocs, algorithm=GA, seed=1, budget=200)
    while points := generator.suggest():
        generator.ingest(evaluated(points))
    totals = [trial.objectives["total"] for trial in generator.study.front]
    assert totals == sorted(totals)
    assert 2 <= totals[0] < 3 < 7 < totals[-1]


def test_solves_it_under_libensemble(tmp_path, monkeypatch):
    pytest.importorskip("libensemble")
    from libensemble import Ensemble
    from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
    from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

    monkeypatch.chdir(tmp_path)
    vocs = bowl_vocs()
    generator = CgaGenerator(vocs, seed=1, algorithm=GA)
    ensemble = Ensemble(
        libE_specs=LibeSpecs(comms="threads", nworkers=3, disable_log_files=True),
        sim_specs=SimSpecs(simulator=bowl, vocs=vocs),
        gen_specs=GenSpecs(generator=generator, vocs=vocs, batch_size=12),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=300, wallclock_max=120),
    )
    history, _, flag = ensemble.run()
    assert flag == 0
    done = history[history["sim_ended"]]
    assert 3 <= done["f"][done["total"] >= 2].min() < 3.2
    assert generator.study.best.objective in done["f"]


def test_reads_every_kind_of_variable_and_constraint():
    variables = {
        "x": [0, 1],
        "n": ContinuousVariable(domain=[0.5, 4], dtype="int32"),
        "gauge": {2.5, 1, 0.5},
        "alloy": {"steel", "brass"},
    }
    constraints = {"a": ["LESS_THAN", 1], "b": ["GREATER_THAN", 2], "c": ["BOUNDS", 3, 4]}
    vocs = bowl_vocs(variables=variables, constraints=constraints, objectives={"f": "MAXIMIZE"})
    problem = CgaGenerator(vocs).study.problem
    assert list(problem.variables.values()) == [
        Real(0, 1),
        Integer(1, 4),
        Discrete([0.5, 1, 2.5]),
        Choice(["brass", "steel"]),
    ]
    assert list(problem.constraints.values()) == [AtMost(1), AtLeast(2), Between(3, 4)]
    assert problem.objectives == {"f": "maximize"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objectives": {"f": "EXPLORE"}}, "objective 'f': expected MINIMIZE"),
        ({"variables": {"x": "CONTEXTUAL"}}, "variable 'x': contextual"),
        ({"variables": {"x": ContinuousVariable(domain=[0, 1], dtype=(float, (3, 2)))}}, "axis"),
    ],
)
def test_refuses_what_it_cannot_search(changes, message):
    with pytest.raises(ValueError, match=message):
        CgaGenerator(bowl_vocs(**changes))


def test_an_array_of_variables_is_one_value_of_a_point():
    variables = {"x": ContinuousVariable(domain=[0, 1], dtype=(float, 3))}
    generator = CgaGenerator(bowl_vocs(variables=variables, constraints={}), seed=1)
    (point,) = generator.suggest(1)
    generator.ingest([{"x": np.array(point["x"]), "f": 1.0}, {"x": np.zeros(3), "f": 2.0}])
    assert [trial.design["x"] for trial in generator.study.trials()] == [point["x"], [0, 0, 0]]


def test_suggests_exactly_n_or_raises_and_keeps_the_points():
    generator = CgaGenerator(bowl_vocs(), algorithm={"engine": "generational", "population": 6})
    first = generator.suggest(4)
    with pytest.raises(ValueError, match="3 points were asked for, and there are 2"):
        generator.suggest(3)
    second = generator.suggest(2)
    assert [point["_id"] for point in first + second] == [0, 1, 2, 3, 4, 5]
    generator.ingest(evaluated(first + second))
    assert len(generator.suggest()) == 6


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"_id": 7}, "_id 7: was never suggested"),
        ({"_id": "a"}, "_id 'a': was never suggested"),
        ({"f": "3"}, "_id 1: output 'f' must be a number"),
        ({"_id": None, "x": 9.0}, "variable 'x': 9.0 is outside"),
    ],
)
def test_a_refused_ingest_changes_nothing(fault, message):
    generator = CgaGenerator(bowl_vocs(), seed=1)
    good, other = evaluated(generator.suggest(2))
    with pytest.raises(ValueError, match=message):
        generator.ingest([good, other | fault])
    assert generator.study.evaluations == 0


def test_points_without_an_id_are_matched_or_are_the_users_own():
    generator = CgaGenerator(bowl_vocs(), seed=1)
    first, second = evaluated(generator.suggest(2))
    del first["_id"]
    own = evaluated([{"x": np.float64(1), "y": 1, "floor": 1, "_id": np.nan}])
    generator.ingest([first, second | {"_id": 1.0, "f": np.nan, "total": np.nan}, *own])
    status = generator.study.status()
    assert (status.evaluations, status.failed, status.pending) == (2, 1, 0)
    assert status.best.design == {"x": 1, "y": 1}


def test_resumes_from_a_store(tmp_path):
    for _ in range(2):
        generator = CgaGenerator(bowl_vocs(), store=tmp_path / "bowl.cga")
        generator.ingest(evaluated(generator.suggest(5)))
        generator.finalize()
    assert generator.study.evaluations == 10


def test_a_copy_such_as_xopt_makes_searches_by_itself():
    original = CgaGenerator(bowl_vocs(), algorithm=GA, budget=20)
    original.ingest(evaluated([{"x": 1.0, "y": 1.0, "floor": 1.0}]))
    first, second = deepcopy(original), deepcopy(original)
    first.ingest(evaluated(points := first.suggest(5)))
    assert second.suggest(5) == points
    assert [each.study.status().complete for each in (original, first, second)] == [1, 6, 1]


def test_a_copy_writes_to_the_same_store(tmp_path):
    original = CgaGenerator(bowl_vocs(), algorithm=GA, store=tmp_path / "a.cga")
    copied = deepcopy(original)
    copied.ingest(evaluated(copied.suggest(5)))
    copied.finalize()
    assert original.study.evaluations == 5
