"""Units are labels: they are kept and shown, and never make another study."""

import json
import warnings

import pytest

import cga_service as cga
from cga_service.inputs.designs.starts import read_starts
from tests.explaining.cases import BEAM, WITH_UNITS, beam, run
from tests.report.studies import run_cga

PLAIN = cga.Problem(
    dict(reversed(BEAM.variables.items())),
    BEAM.objectives,
    BEAM.constraints,
    derived=WITH_UNITS.derived,
)
STUDY_FILE = """
budget = 40
seed = 1
[variables]
width = { low = 10, high = 100, unit = "mm" }
height = { low = 20, high = 150, unit = "\\u001b[2Jmm" }
[objectives]
mass = { direction = "minimize", unit = "kg" }
[constraints]
stress = { at_most = 250, unit = "MPa" }
[simulator]
function = "model:simulate"
"""
MODEL = """
def simulate(design):
    width, height = design["width"], design["height"]
    return {"mass": width * height / 100, "stress": 6e7 / (width * height**2)}
"""


def test_every_kind_takes_one_and_its_tables_read_back():
    problem = cga.Problem(
        {
            "a": cga.Real(0, 1, unit=" mm "),
            "b": cga.Integer(0, 1, unit="teeth"),
            "c": {"values": [1, 2], "unit": "V"},
            "d": cga.Choice([1, 2], unit=""),
        },
        {"f": {"direction": "Maximize"}, "twice": "minimize"},
        {"f": cga.Equal(1, unit="Hz"), "s": cga.Between(0, 1, size=2, unit="Pa")},
        derived={"twice": {"expression": "2 * a", "unit": "mm"}},
    )
    assert problem.objectives == {"f": "maximize", "twice": "minimize"}
    variables = {"a": "mm", "b": "teeth", "c": "V"}
    assert problem.units == variables | {"f": "Hz", "s[0]": "Pa", "s[1]": "Pa", "twice": "mm"}
    assert cga.Problem(**json.loads(json.dumps(problem.to_dict()))) == problem


def test_a_problem_without_any_is_stored_as_it_was_released():
    assert BEAM.to_dict() == {
        "variables": {"width": {"low": 10, "high": 100}, "height": {"low": 20, "high": 150}},
        "objectives": {"mass": "minimize"},
        "constraints": {"stress": {"at_most": 250}, "sag": {"at_most": 1000}},
    }


@pytest.mark.parametrize(
    ("part", "table", "words"),
    [
        ("variables", {"low": 0, "high": 1, "unit": 1}, "variables: x: unit: expected a text"),
        ("variables", {"low": 0, "high": 1, "units": "m"}, "did you mean 'unit'"),
        ("objectives", {"unit": "kg"}, "objectives: x: direction is missing"),
        ("objectives", {"direction": "minimize", "units": "kg"}, "did you mean 'unit'"),
        ("objectives", {"direction": "minimize", "unit": ["kg"]}, "x: unit: expected a text"),
        ("objectives", {"direction": "minimize", "unit": "m"}, "x has two units, 'mm' and 'm'"),
        ("constraints", {"unit": "mm"}, "constraints: x: expected at_most"),
        ("derived", {"unit": "mm"}, "derived: x: expression is missing"),
    ],
)
def test_a_wrong_one_is_refused_by_its_place(part, table, words):
    tables = {"variables": {"x": cga.Real(0, 1, unit="mm")}, "objectives": {"f": "minimize"}}
    with pytest.raises(cga.InputError, match=words):
        cga.Problem(**tables | {part: {"x": table}})


def test_a_stored_study_takes_new_units_and_keeps_its_order_and_its_trials(tmp_path):
    store, settings = tmp_path / "s.cga", {"algorithm": "apm", "seed": 1}
    for budget, problem in enumerate([PLAIN, WITH_UNITS, PLAIN, WITH_UNITS], 1):
        with cga.Study(problem, store=store, budget=budget, **settings) as study:
            assert run(study, beam).problem.units == problem.units
    with cga.Study.open(store) as study:
        study.resume(budget=9)
        assert (study.problem.units, [*study.problem.variables]) == (
            problem.units,
            ["height", "width"],
        )
        unbroken = run(cga.Study(PLAIN, budget=4, **settings), beam)
        assert [t.design for t in study.trials()] == [t.design for t in unbroken.trials()]
    with warnings.catch_warnings(action="error"):
        assert cga.carry_over(store, PLAIN).results == 4
    metres = cga.Problem(BEAM.variables | {"width": cga.Real(10, 100, unit="m")}, BEAM.objectives)
    with pytest.warns(UserWarning, match="width was in 'mm' and is now in 'm'"):
        cga.carry_over(store, metres)


def test_a_table_of_designs_may_have_the_studys_own_units_and_no_others(tmp_path):
    def read(text):
        (tmp_path / "designs.csv").write_text(text)
        return list(read_starts(tmp_path / "designs.csv", WITH_UNITS))

    for header in ("Width (mm),height [mm]", "width / mm,height", "width,height\n[mm],mm"):
        assert read(f"{header}\n20,50") == [{"width": 20, "height": 50}]
    with pytest.raises(cga.InputError, match=r"'width \(m\)' has a unit"):
        read("width (m),height\n20,50")
    with pytest.raises(cga.InputError, match="row 2: height is in 'cm' here and in 'mm'"):
        read("width,height\nmm,cm\n20,50")


@pytest.mark.slow
def test_the_commands_show_them_as_text_and_exports_do_not(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY_FILE)
    (tmp_path / "model.py").write_text(MODEL)
    for arguments, expected in {
        ("run", "s.toml"): ["mass = ", " kg\n", r" \x1b[2Jmm", "stress (MPa)"],
        ("explain", "s.cga"): [" kg per MPa", "width (mm)", "mass (kg)"],
        ("round", "s.toml"): ["10.7 mm", "mass is 16.05 kg, against "],
        ("export", "s.cga"): ["id,state,width,height,mass,stress,feasible"],
    }.items():
        printed = run_cga(*arguments, cwd=tmp_path).stdout
        assert "\x1b" not in printed and all(text in printed for text in expected), printed
