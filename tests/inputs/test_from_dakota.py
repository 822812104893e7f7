import contextlib
import json
import os
import random
import tomllib

import pytest

from cga_service import InputError
from cga_service.inputs.dakota.convert import convert
from cga_service.inputs.study_file import load_study, study_of_tables
from tests.rpc.server_fixture import run_cga
from tests.simulators.solvers import run_one

INPUT = """\
# A tube, as Dakota sizes it
environment tabular_data
method, coliny_ea  max_function_eval = 12  seed 7
variables,
  continuous_state = 1  initial_state 9.81  descriptor 'g'
  discrete_design_set
    real 1  elements 0.5:0.5:2  descriptors "wall"
    string = 1  elements 'al' 'steel'  descriptors 'alloy'
  continuous_design = 2
    cdv_initial_point 30 2.5d0
    lower_bounds 2*1.   upper_bounds 80, 1.E+1
    scale_types 'log' 'none'
    descriptors 'diameter' 'length'  # mm, m
  discrete_design_range 1  lower_bounds 1  upper_bounds 4  descriptors 'ribs'
  linear_inequality_constraint_matrix = 1 -20 0 0.5
interface
  fork  analysis_driver = 'driver.sh fine'
    parameters_file 'p.in'  results_file 'r.out'
    work_directory named 'run' directory_tag  link_files = 'templatedir/*'
  asynchronous evaluation_concurrency 4
responses
  descriptors 'stiffness' 'stress' 'cost' 'gap'
  objective_functions 1  sense 'max'
  nonlinear_inequality_constraints 2  lower_bounds -inf -1.e+50  upper_bounds 180 1e30
  nonlinear_equality_constraints 1  targets 9.81
  numerical_gradients  no_hessians
"""
# It reads by position, and calls a script beside it by its bare name.
DRIVER = """#!/bin/sh\ntest $1 = fine && pick $2 > $3\n"""
PICK = """#!/bin/sh\nawk 'NR == 2 || NR == 3 || NR == 6 || NR == 7 { print $1 }' $1\n"""


def converted(tmp_path, text):
    (tmp_path / "tube.in").write_text(text, "utf-8")
    study, notes = convert(tmp_path / "tube.in", tmp_path / "tube.toml")
    return tomllib.loads(study), "\n".join(notes)


def test_what_is_carried_over_and_what_is_listed(tmp_path):
    study, notes = converted(tmp_path, INPUT)
    assert list(study["variables"].items()) == [
        ("diameter", {"low": 1, "high": 80, "log": True}),
        ("length", {"low": 1, "high": 10}),
        ("ribs", {"low": 1, "high": 4, "type": "integer"}),
        ("alloy", {"choices": ["al", "steel"]}),
        ("wall", {"values": [0.5, 1, 1.5, 2]}),
        ("g", {"low": 9.81, "high": 9.81}),
    ]
    assert (study["budget"], study["seed"], study["start"][0]["length"]) == (12, 7, 2.5)
    assert study["rules"] == ["diameter - 20 * length + 0.5 * wall <= 0"]
    assert study["objectives"] == {"stiffness": "maximize"}
    assert study["constraints"] == {
        "stress": {"at_most": 180},
        "gap": {"equals": 9.81, "tolerance": 1e-4},
    }
    for left in ("coliny_ea", "numerical_gradients", "g at 9.81", "--workers 4"):
        assert left in notes


@pytest.mark.slow
def test_the_converted_study_runs_its_driver_unchanged(tmp_path):
    (scripts := tmp_path / "old" / "templatedir").mkdir(parents=True)
    for name, text in (("driver.sh", DRIVER), ("pick", PICK)):
        (scripts / name).write_text(text)
        (scripts / name).chmod(0o755)
    (tmp_path / "old/tube.in").write_bytes(INPUT.replace("\n", " # °\r\n").encode("cp1252"))
    done = run_cga("init", "new", "--from-dakota", "old/tube.in", cwd=tmp_path)
    assert "Not carried over" in done.stdout, done.stderr
    ran = run_cga("run", "new/tube.toml", "--budget", 3, "--workers", 1, "--json", cwd=tmp_path)
    best = json.loads(ran.stdout)["best"]
    names = {"stiffness": "diameter", "stress": "length", "cost": "wall", "gap": "g"}
    assert best["outputs"] == {output: best["design"][name] for output, name in names.items()}


def test_an_older_file_with_defaults_and_no_work_directory(tmp_path):
    (tmp_path / "run.sh").write_text("dprepro $1 deck.template deck\n")
    study, notes = converted(
        tmp_path,
        """variables, \\\n continuous_design = 1 cdv_lower_bounds 0 cdv_upper_bounds 1
        interface, system analysis_drivers 'sh run.sh' aprepro input_filter 'mesh > log'
        responses, num_objective_functions 1 num_nonlinear_inequality_constraints 2
        nonlinear_inequality_lower_bounds -1 -2""",
    )
    assert study["constraints"]["nln_ineq_con_2"] == {"at_least": -2, "at_most": 0}
    assert (list(study["variables"]), list(study["objectives"])) == (["cdv_1"], ["obj_fn"])
    simulator = study["simulator"]
    assert (simulator["dakota"], simulator["files"]) == ("aprepro", {".": ["run.sh"]})
    assert simulator["command"][0][-2:] == ["params.in", "results.out"]
    assert "a new folder for each trial" in notes


@pytest.mark.parametrize(("senses", "second"), [("'max'", "maximize"), ("'max' 'min'", "minimize")])
def test_several_objective_functions_stay_several(tmp_path, senses, second):
    text = INPUT.replace("functions 1  sense 'max'", f"functions 2  sense {senses}")
    study, notes = converted(tmp_path, text.replace("'stiffness'", "'stiffness' 'mass'"))
    assert study["objectives"] == {"stiffness": "maximize", "mass": second}
    assert "their whole front" in notes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fork", "direct", "line 17: direct: only a fork or system"),
        ("2*1.", "3*1.", "line 11: lower_bounds: expected 2 numbers"),
        ("80,", "{top}", "preprocessor"),
        ("'ribs'", "\u2018ribs\u2019", "straight quotes"),
        ("'max'", "'max", "never closed"),
        ("'ribs'", "'wall'", "'wall' names two variables"),
        ("0.5:0.5:2", "0:1e-9:2", "no keyword, number"),
        ("responses\n", "", "no responses block"),
        ("fine'", "fine' 'other'", "several drivers"),
    ],
)
def test_what_cannot_be_converted(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        converted(tmp_path, INPUT.replace(old, new))


def test_a_mangled_file_gives_a_study_or_a_message(tmp_path):
    rng, words = random.Random(4), INPUT.replace("\n", " \n ").split(" ")
    odd = [
        "0",
        "-1",
        "inf",
        "nan",
        "1e400",
        "''",
        "'\0'",
        "'a b'",
        "3*",
        "*",
        ":",
        "1:0:2",
        "²*1",
        "é",
    ]
    loaded = 0
    for _ in range(500):
        mangled = list(words)
        for _ in range(rng.randint(1, 3)):
            at = rng.choice([place for place, word in enumerate(mangled) if word])
            mangled[at] = rng.choice(["", rng.choice(words), rng.choice(odd)])
        with contextlib.suppress(InputError):
            loaded += bool(converted(tmp_path, " ".join(mangled)))
    assert 0 < loaded < 500


DECK = """method {method}
variables continuous_design 1 lower_bounds 0 upper_bounds 5 descriptors 'x'
interface {interface}
responses {responses}
"""


def deck(interface="fork analysis_drivers 'true'", responses="objective_functions 1", method=""):
    return DECK.format(interface=interface, responses=responses, method=method)


def script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def simulated(tmp_path, text):
    """The outcome of trial 7, with x = 2, and the notes."""
    (tmp_path / "tube.in").write_text(text, "utf-8")
    study, notes = convert(tmp_path / "tube.in", tmp_path / "tube.toml")
    (tmp_path / "tube.toml").write_text(study, "utf-8")
    simulator = load_study(tmp_path / "tube.toml").simulator
    with contextlib.closing(simulator):
        return run_one(simulator, 7), "\n".join(notes)


@pytest.fixture(autouse=True)
def trials_go_to_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("driver", "folders", "expected"),
    [
        ("solve", ["templatedir", ".", "bin"], "templatedir"),
        ("solve", [".", "bin"], "."),
        ("solve", ["bin"], "bin"),
        ("./solve", ["templatedir", "."], "."),
        ("outer", ["templatedir", ".", "bin"], "templatedir"),
        ("outer", [".", "bin"], "."),
    ],
)
def test_the_work_folder_and_the_start_folder_go_before_the_path(
    tmp_path, monkeypatch, driver, folders, expected
):
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    script(tmp_path / "templatedir/outer", 'solve "$@"')
    for number, folder in enumerate(folders):
        script(tmp_path / folder / "solve", f"echo {number} > $2")
    interface = f"fork analysis_drivers '{driver}' work_directory copy_files 'templatedir/*'"
    outcome, _ = simulated(tmp_path, deck(interface))
    assert outcome.outputs == {"obj_fn": folders.index(expected)}, outcome.error


@pytest.mark.slow
def test_a_folder_hides_no_program(tmp_path):
    script(tmp_path / "sh/solve", "echo 1 > $2")
    interface = "fork analysis_drivers 'sh sh/solve' work_directory link_files 'sh'"
    assert simulated(tmp_path, deck(interface))[0].outputs == {"obj_fn": 1}


@pytest.mark.slow
@pytest.mark.parametrize("keywords", ["file_tag", "asynchronous"])
def test_tagged_files_carry_the_trials_number(tmp_path, keywords):
    script(tmp_path / "prepare", 'test -f "$1" && echo "$2" > seen')
    script(tmp_path / "solve", 'test "$1 $3 $(cat seen)" = "p.7 r.7 r.7" && echo ${2##*.} > r.7')
    interface = "fork analysis_drivers 'solve {PARAMETERS}' input_filter 'prepare'"
    text = deck(f"{interface} parameters_file 'p' results_file 'r' {keywords}")
    (tmp_path / "r.7").write_text("99")
    outcome, _ = simulated(tmp_path, text)
    assert outcome.outputs == {"obj_fn": 7}, outcome.error
    script(tmp_path / "solve", "true")
    assert "did not write r" in simulated(tmp_path, text)[0].error


def test_a_file_in_the_parent_folder_is_noted(tmp_path):
    script(tmp_path / "solve", "cat ../mesh.dat ../other > $2")
    (tmp_path / "mesh.dat").write_text("1")
    _, notes = converted(tmp_path, deck("fork analysis_drivers 'solve' work_directory named 'w'"))
    assert "solve names ../mesh.dat, which a trial will not find: list mesh.dat under" in notes
    assert "../other" not in notes


@pytest.mark.parametrize(
    "keyword",
    [
        *("file_tag", "named 'run'", "directory_tag", "dir_tag", "verbatim", "aprepro", "dprepro"),
        *("allow_existing_results", "parameters_file 'in/params.in'", "failure_capture retry 2"),
        *("results_file '/tmp/results.out'", "analysis_components 'a'", "output_filter 'true'"),
        *("copy_files 'a'", "link_files 'a'", "template_directory 'a'", "template_files 'a'"),
    ],
)
def test_no_keyword_that_a_driver_would_notice_is_dropped_in_silence(tmp_path, keyword):
    plain = "fork analysis_drivers 'true' work_directory"
    assert converted(tmp_path, deck(f"{plain} {keyword}")) != converted(tmp_path, deck(plain))


TERMS = "calibration_terms 2 descriptors 'volts' 'min'"
FIELD = "calibration_terms 1 field_calibration_terms 1 lengths 3 descriptors 'sag'"
MIXED = (
    "calibration_terms 2 scalar_calibration_terms 1 field_calibration_terms 1 lengths 3 "
    "descriptors 'volts' 'sag'"
)
DATA = {
    "annotated.dat": "%id volts min\n1 1 -2\n2 2 0\n",
    "free.dat": "1 -2\n",
    "ids.dat": "1 1 -2 4 0.25\n",
    "typo.dat": "1 2,5\n",
    "replicates.dat": "1 -2 1 1\n2 0 1 4\n3 -4 1 1\n",
    "volts.1.dat": "1\n",
    "volts.1.sigma": "4\n",
    "min.1.dat": "-2\n",
    "min.1.sigma": "0.25\n",
    "one.dat": "2\n",
    "sag.coords": "0\n10\n20\n",
    "sag.1.dat": "1\n2\n3\n",
    "sag.1.coords": "5\n15\n20\n",
    "sag.1.sigma": "1\n4\n0.5\n",
    "sag.2.dat": "0\n1\n",
    "sag.2.coords": "0\n5\n",
    "far/sag.coords": "0\n10\n20\n",
    "far/sag.1.dat": "1\n",
    "far/sag.1.coords": "21\n",
}


def calibration(tmp_path, responses, method="nl2sol"):
    (tmp_path / "far").mkdir(exist_ok=True)
    for name, text in DATA.items():
        (tmp_path / name).write_text(text)
    return deck(responses=responses, method=method)


@pytest.mark.parametrize(
    ("responses", "method", "expected"),
    [
        (TERMS, "", 9 + 16),
        ("num_least_squares_terms 2", "", 9 + 16),
        (f"{TERMS} weights 2 0.5", "", 18 + 8),
        ("least_squares_terms 2 least_squares_weights 2 0.5", "", 18 + 8),
        (f"{TERMS} primary_scales 3 -2", "", 9 + 16),
        (f"{TERMS} primary_scales 3 -2 weights 2 0.5", "scaling", 2 + 2),
        (f"{TERMS} primary_scales 2 primary_scale_types 'none' 'value'", "scaling", 9 + 4),
        (f"{TERMS} calibration_data_file 'free.dat' freeform", "", 4 + 4),
        (f"{TERMS} calibration_data_file 'annotated.dat' num_experiments 2", "", 8 + 1 + 16),
        (
            f"{TERMS} calibration_data_file 'ids.dat' custom_annotated exp_id "
            "experiment_variance_type 'scalar' num_config_variables 0",
            "",
            4 / 4 + 4 / 0.25,
        ),
        (f"{TERMS} calibration_data experiment_variance_type 'scalar'", "", 4 / 4 + 4 / 0.25),
        (
            f"{TERMS} calibration_data_file 'replicates.dat' freeform num_experiments 3 "
            "variance_type 'scalar' weights 1 2",
            "",
            4 + 1 + 0 + 2 * (4 + 16 / 4 + 0),
        ),
    ],
)
def test_a_calibration_minimises_the_sum_of_squares(tmp_path, responses, method, expected):
    study, _ = converted(tmp_path, calibration(tmp_path, responses, f"nl2sol {method}"))
    assert study["objectives"] == {"sum_of_squares": "minimize"}
    assert sum_of_squares(tmp_path, study, [3, -4]) == expected


@pytest.mark.parametrize(
    ("responses", "expected"),
    [
        (FIELD, 4 + 16 + 64),
        (f"{FIELD} calibration_data", 1 + 4 + 25),
        (f"{FIELD} calibration_data experiment_variance_type 'diagonal'", 1 + 4 / 4 + 25 / 0.5),
        (f"{FIELD} calibration_data primary_scales 1 2 5 weights 3", 3 * (1 + 1 + 1)),
        (
            f"{FIELD} read_field_coordinates calibration_data num_experiments 2 interpolate",
            (3 - 1) ** 2 + (6 - 2) ** 2 + (8 - 3) ** 2 + (2 - 0) ** 2 + (3 - 1) ** 2,
        ),
        (f"{MIXED} calibration_data weights 10 1", 10 * 4 + 30),
        (f"{MIXED} calibration_data scalar_data_file 'one.dat' freeform primary_scales 2", 31 / 4),
    ],
)
def test_a_field_is_an_array_beside_its_data(tmp_path, responses, expected):
    study, _ = converted(tmp_path, calibration(tmp_path, responses, "nl2sol scaling"))
    terms = [3, [2, 4, 8]][-len(study["simulator"]["responses"]) :]
    assert sum_of_squares(tmp_path, study, terms) == pytest.approx(expected)


@pytest.mark.slow
def test_a_driver_gets_and_gives_dakotas_labels_for_a_field(tmp_path):
    backwards = """awk -F: '/ASV_/ { print substr($2, 5), $2 }' $1 | sort -r > $2"""
    script(tmp_path / "solve", backwards)
    outcome, _ = simulated(tmp_path, deck("fork analysis_drivers 'solve'", FIELD))
    assert outcome.outputs == {"sag[0]": 1, "sag[1]": 2, "sag[2]": 3}, outcome.error


def sum_of_squares(tmp_path, study, terms):
    problem = study_of_tables(study, tmp_path / "tube.toml").description.problem
    outputs = dict(zip(study["simulator"]["responses"], terms, strict=True))
    return problem.with_derived([2.0], outputs)[0]["sum_of_squares"]


def test_a_calibration_of_a_thousand_terms(tmp_path):
    study, _ = converted(tmp_path, deck(responses="calibration_terms 1000 weights 1000*0.5"))
    assert sum_of_squares(tmp_path, study, [2] * 1000) == 2000


@pytest.mark.slow
def test_a_converted_calibration_finds_the_best_fit(tmp_path):
    terms = "print x - 1; print x - 4; print x"
    script(tmp_path / "fit", f"awk '$2 == \"x\" {{ x = $1 }} END {{ {terms} }}' $1 > $2")
    responses = "calibration_terms 2 weights 1 2 nonlinear_inequality_constraints 1 upper_bounds 4"
    (tmp_path / "fit.in").write_text(deck("fork analysis_drivers 'fit'", responses))
    run_cga("init", "--from-dakota", "fit.in", cwd=tmp_path)
    options = ("--budget", 12, "--seed", 1, "--workers", 1, "--json")
    ran = run_cga("run", "fit.toml", *options, cwd=tmp_path)
    assert json.loads(ran.stdout)["best"]["design"]["x"] == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(
    ("responses", "message"),
    [
        ("objective_functions 1 field_objectives 1 lengths 5", "field_objectives: only scalar"),
        (f"{TERMS} field_calibration_terms 1", "each field needs a length"),
        (f"{FIELD} calibration_data num_experiments 2", "sag.2.dat holds 2 values, not 3"),
        (f"{FIELD} calibration_data variance_type 'matrix'", "'matrix' cannot be converted"),
        (f"{FIELD} calibration_data data_directory 'far' interpolate", "beyond sag.coords"),
        (f"{FIELD} calibration_data_file 'free.dat'", "only scalar terms"),
        (f"{TERMS} calibration_data_file 'free.dat' num_config_variables 1", "config_variables"),
        (f"{TERMS} calibration_data_file 'free.dat'", "holds 0 values, not 1 times 3"),
        (f"{TERMS} calibration_data_file 'annotated.dat'", "holds 6 values"),
        (f"{TERMS} calibration_data_file 'typo.dat' freeform", "'2,5' in typo.dat is no number"),
        (f"{TERMS} calibration_data_file 'lost.dat'", "cannot read lost.dat"),
        (f"{TERMS} primary_scale_types 'log'", "only be scaled by 'value'"),
        (f"{TERMS} primary_scales 0", "cannot be 0"),
        (f"{TERMS} weights 1 -1", "cannot be negative"),
        ("calibration_terms 1 descriptors 'x'", "'x' names a variable too"),
    ],
)
def test_a_calibration_that_cannot_be_converted(tmp_path, responses, message):
    with pytest.raises(InputError, match=message):
        converted(tmp_path, calibration(tmp_path, responses, "nl2sol scaling"))


LINEAR = """method {method}
variables {variables}
  continuous_state 1 initial_state 2 descriptors 'held'
  continuous_design 2 lower_bounds 0 0 upper_bounds 9 9 initial_point 1 2 descriptors 'a' 'in'
interface fork analysis_drivers 'true'
responses objective_functions 1
"""
MATRIX = "linear_inequality_constraint_matrix"


@pytest.mark.parametrize("block", ["method", "variables"])
@pytest.mark.parametrize(
    ("keywords", "rules"),
    [
        (f"{MATRIX} 1 -1", ["a - `in` <= 0"]),
        (
            f"{MATRIX} 1.5 0 -1 2 1 1 linear_inequality_lower_bounds 1 0 -inf "
            "linear_inequality_upper_bounds 2 1e30 inf",
            ["1 <= 1.5 * a <= 2", "0 <= - a + 2 * `in`"],
        ),
        ("linear_equality_constraint_matrix 1 1 linear_equality_targets 3", ["a + `in` == 3"]),
    ],
)
def test_linear_constraints_become_rules(tmp_path, block, keywords, rules):
    study, notes = converted(
        tmp_path, LINEAR.format(**{"method": "", "variables": "", block: keywords})
    )
    assert (study["rules"], len(study["start"]), "linear" in notes.lower()) == (rules, 1, False)


def test_linear_constraints_that_cannot_be_taken_as_they_are(tmp_path):
    def tried(keywords):
        return converted(tmp_path, LINEAR.format(method="", variables=keywords))

    study, notes = tried(f"{MATRIX} -1 1")
    assert "start" not in study and "initial_point: it breaks the rule - a + `in` <= 0" in notes
    study, notes = tried(f"active all {MATRIX} 1 1 1")
    assert "rules" not in study and "LINEAR CONSTRAINTS" in notes
    with pytest.raises(InputError, match="expected rows of 2 finite numbers, for a, in"):
        tried(f"{MATRIX} 1 1 1")
    with pytest.raises(InputError, match="no design can meet row 1"):
        tried(f"{MATRIX} 1 1 linear_inequality_lower_bounds 1")
