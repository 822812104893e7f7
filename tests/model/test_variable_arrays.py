"""An array of variables: one list in a design, and a variable for each row."""

import copy
import csv
import io
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import cga_service as cga
from cga_service.inputs.designs.starts import read_starts
from cga_service.inputs.study_file import load_study
from cga_service.model.trial import Trial
from cga_service.rpc.wire import study_service_pb2 as pb
from cga_service.rpc.wire.studies import check_size, read_problem, study_message
from cga_service.rpc.wire.trials import put_trial
from cga_service.study.description import StudyDescription
from tests.rpc.server_fixture import run_cga
from tests.runners.ray_fixture import shared_ray

ROWS = ["gauge[0]", "gauge[1]", "gauge[2]"]
GOAL = {"f": "minimize"}
PLATES = cga.Problem(
    {"gauge": cga.Real(1, 10, size=3, unit="mm"), "ply": cga.Discrete([1, 2.5], size=2)},
    {"mass": "minimize"},
    {"stress": cga.AtMost(2, size=3)},
    derived={"mass": "sum(gauge) + sum(ply)"},
)


def plates(design):
    assert list(design) == ["gauge", "ply"]
    assert np.array_equal(design["gauge[1]"], np.array(design["gauge"])[..., 1])
    return {"stress": np.array([4, 6, 8]) / design["gauge"]}


def test_a_problem_lists_the_rows_and_keeps_the_array():
    assert list(PLATES.variables) == [*ROWS, "ply[0]", "ply[1]"]
    assert PLATES.to_dict()["variables"]["ply"] == {"values": [1, 2.5], "size": 2}
    assert cga.Problem(**PLATES.to_dict()) == PLATES
    one_by_one = cga.Problem(PLATES.variables, GOAL)
    assert list(one_by_one.design([1, 1, 1, 0, 0])) == list(PLATES.variables)
    assert "variables.gauge was removed" in PLATES.difference(one_by_one)


def test_a_design_answers_to_both_names():
    design = PLATES.design([1, 2, 3, 0, 1])
    assert json.loads(json.dumps(design)) == design == {"gauge": [1, 2, 3], "ply": [1, 2.5]}
    for same in (design, design.copy(), copy.deepcopy(design), pickle.loads(pickle.dumps(design))):
        assert (same["gauge[2]"], same.get("ply[1]"), same.get("ply[2]")) == (3, 2.5, None)
    assert (design | {"gauge[0]": 5})["gauge"] == [5, 2, 3]
    assert PLATES.codes({**design, "gauge[0]": 5}) == [5, 2, 3, 0, 1]
    assert design["gauge"] == [1, 2, 3]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"gauge": [1, 2]}, "variable 'gauge' has 2 values, and its size is 3"),
        ({"gauge": [1, 2, 30]}, r"'gauge\[2\]': 30 is outside"),
        ({"gauge[3]": 1}, "numbered from 0 to 2"),
        ({"gage": 1}, "did you mean 'gauge'"),
    ],
)
def test_a_wrong_design(change, words):
    with pytest.raises(cga.InputError, match=words):
        PLATES.codes({"gauge": 1, "ply": 1} | change)


@pytest.mark.parametrize(
    ("more", "known", "words"),
    [
        ({"y": {"low": 0, "high": 1, "size": 0}}, {}, "y: size: should be greater"),
        ({"x[1]": cga.Real(0, 1)}, {}, "names a row of x"),
        ({"y": cga.Real(0, 1, size=2)}, {"rules": ["x <= y"]}, "'x' has 3 rows and 'y' has 2"),
        ({"y": cga.Real(0, 1, when="x > 0")}, {}, "y: when: it has 3 rows"),
        ({}, {"rules": ["x[3] < 1"]}, "numbered from 0 to 2"),
        ({}, {"derived": {"x": "1"}}, "a variable has this name"),
        ({}, {"derived": {"f": "2 * x"}}, "is declared as one number"),
        ({}, {"variable_sizes": {"z": 2}}, "z is no array"),
        ({f"y{n}": cga.Real(0, 1, size=10_000) for n in range(10)}, {}, "limit is 100,000"),
        ({"y": cga.Real(0, 1, size=500)}, {"rules": ["y <= mean(y)"]}, "50,000 operations"),
    ],
)
def test_a_wrong_declaration(more, known, words):
    with pytest.raises(cga.InputError, match=words):
        cga.Problem({"x": cga.Real(0, 1, size=3)} | more, GOAL, **known)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_function_gets_whole_arrays(vectorized):
    options = {"check": lambda design: design["gauge[0]"] == design["gauge"][0], "seed": 1}
    best = cga.optimize(PLATES, plates, budget=70, vectorized=vectorized, **options).best
    assert best.design["gauge"] == pytest.approx([2, 3, 4], rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "vectorized"), [("local", True), ("ray", False)])
def test_in_other_processes(backend, vectorized):
    if backend == "ray":
        shared_ray()
    options = {"backend": backend, "vectorized": vectorized, "workers": 1}
    best = cga.optimize(PLATES, plates, budget=4, seed=1, **options).best
    assert best.outputs["stress[2]"] == 8 / best.design["gauge[2]"]


def test_rules_and_conditions_go_row_by_row():
    variables = {
        "kind": cga.Choice(["none", "rib"], size=3),
        "height": cga.Real(0, 4, size=3, when='kind == "rib"'),
    }
    rules = ["sum(height) <= 5", "height <= room", "max(height) <= 2.5", "std(height) >= 0.1"]
    problem = cga.Problem(
        variables, GOAL, rules=[*rules, 'sum(kind == "rib") <= 2'], data={"room": [1, 3, 3]}
    )
    assert problem.formulas.comparisons.linear[:7].all()
    assert problem.inactive({"kind": ["rib", "none", "rib"], "height": 1}) == ["height[1]"]
    study = cga.Study(problem, budget=15, seed=1)
    while trials := study.ask():
        kind, height = (np.array(trials[0].design[name]) for name in variables)
        assert (height <= np.where(kind == "rib", [1, 2.5, 2.5], 0) + 1e-12).all()
        assert (height.std() >= 0.1 - 1e-12, (kind == "rib").sum() <= 2) == (True, True)
        study.tell(trials[0].id, {"f": -height.sum()})
    assert study.evaluations == 15


def _grown(parts):
    return (
        st.builds("({} {} {})".format, parts, st.sampled_from("+-*<"), parts)
        | st.builds("{}({})".format, st.sampled_from(["abs", "-"]), parts)
        | st.builds("{}({} + x)".format, st.sampled_from(["sum", "mean", "std", "min"]), parts)
        | st.builds("max({}, {})".format, parts, parts)
        | st.builds("interp(cos({})**2, t, x * {})".format, parts, parts)
    )


@seed(4)
@settings(max_examples=80, deadline=None, database=None)
@given(st.recursive(st.sampled_from(["a", "x", "x[1]", "t", "0.4"]), _grown, max_leaves=6))
def test_a_rule_written_out_means_what_the_whole_formula_does(text):
    variables, rule = {"a": cga.Real(-1, 1), "x": cga.Real(-1, 1, size=3)}, f"{text} <= 0.37"
    problem = cga.Problem(
        variables, GOAL, rules=[rule], derived={"d": rule}, data={"t": [0, 0.3, 1]}
    )
    for codes in np.random.default_rng(1).uniform(-1, 1, (4, 4)).tolist():
        holds = np.all(problem.with_derived(codes, {})[0]["d"])
        assert holds == (problem.broken_rule(problem.design(codes)) is None)


def test_the_wire_has_rows_and_takes_a_size():
    message = study_message(StudyDescription(PLATES)).problem
    assert [variable.name for variable in message.variables] == list(PLATES.variables)
    assert read_problem(message) == PLATES
    sent = put_trial(
        pb.AskResponse().trials, Trial(1, "pending", PLATES.design([1.0, 2.0, 3.0, 0, 0]))
    )
    assert [(item.name, item.real) for item in sent.design[:3]] == [
        *zip(ROWS, [1, 2, 3], strict=True)
    ]
    message.variables[1].real.high = 11
    unlike = read_problem(message)
    assert cga.Problem(**unlike.to_dict()) == unlike != PLATES
    message.variables[1].name = "other"
    with pytest.raises(cga.InputError, match="must follow each other"):
        read_problem(message)
    sized = pb.Problem(
        variables=[pb.Variable(name="x", real={"high": 1}, size=10_000)],
        objectives=message.objectives,
    )
    assert read_problem(sized).variable_sizes == {"x": 10_000}
    sized.variables.add(name="y", real={"high": 1})
    with pytest.raises(cga.InputError, match="too many variables"):
        check_size(pb.Study(problem=sized))


def test_carried_over_between_an_array_and_its_rows(tmp_path):
    best = cga.optimize(PLATES, plates, budget=3, seed=1, store=tmp_path / "s.cga").best
    wider = cga.Problem(PLATES.variables | {"z": cga.Real(0, 1, size=2)}, {"mass": "minimize"})
    design, _ = cga.carry_over(tmp_path / "s.cga", wider, assume={"z": 0.5}).starts[best.id - 1]
    assert (design["gauge[1]"], design["z"]) == (best.design["gauge"][1], [0.5, 0.5])


@pytest.mark.slow
def test_a_front_is_reported(tmp_path):
    problem = cga.Problem(
        **PLATES.to_dict() | {"objectives": {"mass": "minimize", "g": "maximize"}}
    )

    def simulate(design):
        return {"stress": [0, 0, 0], "g": design["gauge"][0]}

    front = cga.optimize(problem, simulate, budget=8, seed=1, store=tmp_path / "s.cga").front
    assert [list(trial.design) for trial in front] == [["gauge", "ply"]] * len(front) != []
    assert run_cga("report", "s.cga", cwd=tmp_path).returncode == 0
    assert "gauge[2]" in (tmp_path / "s.html").read_text()


def test_rounded_row_by_row():
    study = cga.Study(PLATES, budget=40, seed=1)
    while trials := study.ask():
        study.tell(trials[0].id, plates(trials[0].design))
    gauge = cga.round_design(study, plates, digits=2).trial.design["gauge"]
    assert gauge == np.round(gauge, 1).tolist() == pytest.approx([2, 3, 4], abs=0.25)


STUDY = """
start = {{ gauge = [1, 2, 3], kind = "a" }}
[variables]
gauge = {{ low = 1, high = 10, size = 3 }}
kind = {{ choices = ["a", "b c"], size = 2 }}
[derived]
twice = "2 * gauge"
[objectives]
f = "minimize"
[constraints]
twice = {{ at_most = 19, size = 3 }}
[simulator]
command = {command}
templates = {{ "deck" = "deck.in" }}
"""
ECHO = """
import json, sys
design = json.load(open("design.json"))
f = sum((g - 2.3456) ** 2 for g in design["gauge"]) + design["kind"].count("a")
print(json.dumps({"f": f, "deck": open("deck").read(), "words": sys.argv[1:]}))
"""
COMMAND = '["{python}", "{study_dir}/echo.py", "{gauge:.1f}", "-g={gauge|commas}"]'


def study_file(folder, deck, command=COMMAND):
    (folder / "study.toml").write_text(STUDY.format(command=command))
    (folder / "deck.in").write_text(deck)
    (folder / "echo.py").write_text(ECHO)
    return load_study(folder / "study.toml")


@pytest.mark.slow
def test_in_a_template_and_a_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loaded = study_file(tmp_path, "{gauge} / {gauge[1]} / {twice[2]} / {kind}\n{twice:.2f|lines}")
    (outcome,) = loaded.simulator.run([Trial(1, "pending", next(loaded.starts()))])
    loaded.simulator.close()
    assert outcome.outputs["deck"] == "1.0 2.0 3.0 / 2.0 / 6.0 / a a\n2.00\n4.00\n6.00"
    assert outcome.outputs["words"] == ["1.0", "2.0", "3.0", "-g=1.0, 2.0, 3.0"]
    assert loaded.simulator.unused_variables() == []


@pytest.mark.parametrize(
    ("deck", "command", "words"),
    [
        ("{gauge[3]}", COMMAND, "gauge has no such row"),
        ("{gauge|comma}", COMMAND, "did you mean 'commas'"),
        ("{gauge:d}", COMMAND, "does not suit"),
        ("", '["sh", "-c", "solve {kind}"]', "would read kind's choice 'b c' as code"),
        ("", '["sh", "-c", "solve {gauge|lines}"]', "as a command"),
    ],
)
def test_a_wrong_field(tmp_path, deck, command, words):
    with pytest.raises(cga.Error, match=words):
        study_file(tmp_path, deck, command).simulator.prepare()


@pytest.mark.slow
def test_checked_run_exported_reported_and_read_back(tmp_path):
    problem = study_file(tmp_path, "{kind}").description.problem

    def output(*arguments):
        ended = run_cga(*arguments, cwd=tmp_path)
        assert ended.returncode == 0, ended.stderr
        return ended.stdout

    shown = output("check", "--set", "gauge=4", "--set", "gauge[1]=5").split()
    assert [shown[shown.index(row) + 1] for row in ROWS] == ["4.0", "5.0", "4.0"]
    best = json.loads(output("run", "study.toml", "--budget", 8, "--seed", 1, "--json"))["best"]
    (tmp_path / "s.csv").write_text(table := output("export", "study.cga"))
    row = list(csv.DictReader(io.StringIO(table)))[best["id"] - 1]
    assert [float(row[name]) for name in ROWS] == best["design"]["gauge"]
    (tmp_path / "s.json").write_text(json.dumps(best["design"]))
    assert read_starts(tmp_path / "s.json", problem) == [best["design"]]
    assert read_starts(tmp_path / "s.csv", problem)[best["id"] - 1][0] == best["design"]
    output("report", "study.cga")
    assert "gauge[2]" in (tmp_path / "study.html").read_text()
