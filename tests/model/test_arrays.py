"""An array as an output: a constraint for each row, wherever outputs go."""

import csv
import io
import math

import numpy as np
import pytest

import cga_service as cga
from cga_service.inputs.designs.starts import read_starts
from cga_service.rpc.wire import study_service_pb2 as pb
from cga_service.rpc.wire.studies import check_size, read_problem
from tests.rpc.server_fixture import Server, run_cga
from tests.runners.ray_fixture import shared_ray

ROWS = ["stress[0]", "stress[1]", "stress[2]"]
BARS = cga.Problem(
    {name: cga.Real(1, 10) for name in "abc"},
    {"mass": "minimize"},
    {"stress": cga.AtMost(2, size=3)},
)
STEADY = {"engine": "steady-state"}


def bars(design):
    areas = np.array([design[name] for name in "abc"]).T
    return {"mass": areas.sum(axis=-1), "stress": np.array([4, 6, 8]) / areas}


def test_a_problem_lists_the_rows():
    assert BARS.constraints == dict.fromkeys(ROWS, cga.AtMost(2))
    assert cga.Problem(**BARS.to_dict()) == BARS
    assert (BARS.arrays, repr(cga.AtMost(2))) == ({"stress": ROWS}, "AtMost(at_most=2.0)")


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"g": {"at_most": 1, "size": 0}}, "size: should be greater"),
        ({"g": {"size": 2}}, "expected at_most"),
        ({"f": {"at_most": 1, "size": 2}}, "an objective is one number"),
        ({"g": {"at_most": 1, "size": 2}, "g[1]": {"at_most": 0}}, "has a limit already"),
    ],
)
def test_a_wrong_declaration(limits, message):
    with pytest.raises(cga.InputError, match=message):
        cga.Problem({"x": cga.Real(0, 1)}, {"f": "minimize"}, limits)


@pytest.mark.parametrize("vectorized", [False, True])
def test_every_row_reaches_its_limit(vectorized):
    best = cga.optimize(BARS, bars, budget=80, seed=1, vectorized=vectorized).best
    assert list(best.design.values()) == pytest.approx([2, 3, 4], rel=1e-3)
    assert list(best.violations) == ROWS


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["local", "ray"])
def test_in_other_processes(backend):
    if backend == "ray":
        shared_ray()
    best = cga.optimize(BARS, bars, budget=6, seed=1, backend=backend, workers=1).best
    assert [best.outputs[row] for row in ROWS] == bars(best.design)["stress"].tolist()


def test_swapped_axes_are_refused_even_when_square():
    def swapped(designs):
        return bars(designs) | {"stress": bars(designs)["stress"].T}

    square = {"preset": "dbts", "population": 4}
    with pytest.raises(cga.SimulatorError, match=r"has shape \(3, 1\), and \(1, 3\)"):
        cga.optimize(BARS, swapped, budget=3, seed=1, vectorized=True, algorithm=square)


def test_telling():
    study = cga.Study(BARS, algorithm=STEADY, seed=1)
    first, second = study.ask(2)
    with pytest.raises(cga.InputError, match="has 2 values, and its size is 3"):
        study.tell(first.id, {"mass": 1, "stress": [1, 2]})
    study.tell(first.id, {"mass": 1, "stress": (1, 3, 2)})
    study.tell(second.id, {"mass": 1, "stress": [1, math.nan, 2]})
    ids, _ = study.ask_arrays(2)
    study.tell_arrays(ids, {"mass": [1, 2], "stress": [[0, 1, 2], [3, 4, 5]]})
    first, second, _, last = study.trials()
    assert list(first.violations.values()) == [0, 1, 0]
    assert second.error == "output 'stress[1]' is NaN"
    assert last.outputs == {"mass": 2, **dict(zip(ROWS, [3, 4, 5], strict=True))}


def test_an_undeclared_array_says_how_to_declare_it():
    study = cga.Study(cga.Problem(BARS.variables, BARS.objectives, {"g": cga.AtMost(1)}))
    with pytest.raises(cga.InputError, match="give its constraint size = 2"):
        study.tell(study.ask()[0].id, {"mass": 1, "g": [1, 2]})


@pytest.mark.slow
def test_over_grpc(tmp_path):
    with Server(tmp_path / "data") as server:
        study = server.connect().create_study("bars", BARS)
        (trial,) = study.ask()
        study.tell(trial.id, {"mass": 1, "stress": np.array([1.0, 3.0, 2.0])})
        assert study.trials()[0].violations == dict(zip(ROWS, [0, 1, 0], strict=True))


def test_a_client_may_declare_the_size_on_the_wire():
    problem = pb.Problem(
        variables=[pb.Variable(name=name, real={"low": 1, "high": 10}) for name in "abc"],
        objectives=[pb.Objective(name="mass", direction=pb.DIRECTION_MINIMIZE)],
        constraints=[pb.Constraint(name="stress", at_most=2, size=3)],
    )
    assert read_problem(problem) == BARS
    problem.constraints.add(name="more", at_most=0, size=9999)
    with pytest.raises(cga.InputError, match="too many outputs"):
        check_size(pb.Study(problem=problem))


@pytest.mark.slow
def test_stored_exported_reported_and_read_back(tmp_path):
    best = cga.optimize(BARS, bars, budget=8, seed=1, store=tmp_path / "s.cga").best
    table = run_cga("export", "s.cga", cwd=tmp_path).stdout
    row = list(csv.DictReader(io.StringIO(table)))[best.id - 1]
    assert [float(row[name]) for name in ROWS] == bars(best.design)["stress"].tolist()
    (tmp_path / "s.csv").write_text(table)
    assert read_starts(tmp_path / "s.csv", BARS)[best.id - 1] == (best.design, best.outputs)
    (tmp_path / "s.json").write_text('{"a": 1, "b": 1, "c": 1, "mass": 3, "stress": [4, 6, 8]}')
    assert read_starts(tmp_path / "s.json", BARS)[0][1]["stress[2]"] == 8
    run_cga("report", "s.cga", cwd=tmp_path)
    assert '<td class="name">stress[2]</td>' in (tmp_path / "s.html").read_text()


def test_a_direction_in_any_case():
    assert cga.Problem(BARS.variables, {"f": "MINIMIZE"}).objectives == {"f": "minimize"}
