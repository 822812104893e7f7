"""Rules, conditions and derived values in a study file, through the commands that users type."""

import csv
import json
import sys

import pytest

import cga_service as cga
from cga_service.inputs.designs.starts import read_starts
from cga_service.inputs.study_file import load_study
from tests.rpc.server_fixture import run_cga
from tests.study.rules_contract import DESIGN, SINK

STUDY = """
rules = ["inner + 6 <= outer"]

[variables]
kind = { choices = ["plain", "ribbed"] }
ribs = { low = 2, high = 6, type = "integer", when = 'kind == "ribbed"' }
inner = { low = 1, high = 9 }
outer = { low = 2, high = 10, step = 0.1 }

[derived]
diameter = "2 * outer"
gaps = "ribs - 1"
mass = "outer**2 - inner**2"
safety = "355 / peak"

[objectives]
mass = "minimize"

[constraints]
safety = { at_least = 2 }

[simulator]
command = [%s, "-S", "{study_dir}/solver.py", "{diameter}", "{gaps:d}", "{kind}"]
patterns = { peak = 'peak (\\S+)' }
"""
SOLVER = "import sys; print('peak', 3000 / (float(sys.argv[1]) + int(sys.argv[2])))"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY % json.dumps(sys.executable))
    (tmp_path / "solver.py").write_text(SOLVER)
    return tmp_path


@pytest.mark.slow
def test_check_meets_the_rules_and_keeps_what_is_set(folder):
    done = run_cga("check", "--set", "outer=7.5", "--thorough", cwd=folder)
    rows = [line.split() for line in done.stdout.splitlines()]
    assert done.returncode == 0, done.stderr
    assert ["ribs", "2", "(inactive)"] in rows
    assert ["diameter", "15", "derived"] in rows
    assert "no template" not in done.stdout
    refused = run_cga("check", "--set", "outer=7.5", "--set", "inner=2", cwd=folder)
    assert "breaks the rule 'inner + 6 <= outer' by 0.5" in refused.stderr


@pytest.mark.slow
def test_run_export_report_and_read_back(folder):
    for command in ("run study.toml --budget 14 --seed 1 --algorithm apm", "report study.cga"):
        done = run_cga(*command.split(), cwd=folder)
        assert done.returncode == 0, done.stderr
    assert "inner + 6 &lt;= outer" in (folder / "study.html").read_text(encoding="utf-8")
    (folder / "all.csv").write_text(run_cga("export", "study.cga", cwd=folder).stdout)
    rows = list(csv.DictReader((folder / "all.csv").read_text().splitlines()))
    assert {(row["kind"], row["inactive"]) for row in rows} == {("plain", "ribs"), ("ribbed", "")}
    for row in rows:
        peak = 3000 / (2 * float(row["outer"]) + int(row["ribs"]) - 1)
        assert float(row["safety"]) == pytest.approx(355 / peak)
    problem = load_study(folder / "study.toml").description.problem
    again = cga.Study(problem, start=read_starts(folder / "all.csv", problem))
    with cga.Study.open(folder / "study.cga", read_only=True) as study:
        assert [t.outputs for t in again.trials()] == [t.outputs for t in study.trials()]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("355 / peak", "355 / peek", "none for the output 'peek'"),
        ("{diameter}", "{safety}", "safety"),
        ("{gaps:d}", "{diameter:d}", "diameter"),
        ('"inner + 6 <= outer"]', '"inner + 6 <= outer", 3]', "rules: expected an expression"),
        ('["inner + 6 <= outer"]', '"inner + 6 <= outer"', "rules: expected a list"),
        ("[derived]", '[derived]\nrules = ["inner < 3"]', "rules belongs at the top"),
        ("gaps =", "inner =", "derived: inner: a variable has this name"),
    ],
)
def test_mistakes_are_named(folder, old, new, words):
    (path := folder / "study.toml").write_text(path.read_text().replace(old, new))
    with pytest.raises(cga.InputError, match=words):
        load_study(path)


def test_a_table_of_starts_may_give_what_a_derived_output_needs(tmp_path):
    lines = ["kind,pitch,wall,ribs,width,peak_stress", "pin,,1.5,5,6,71", "fin,2,1,2,9,"]
    (path := tmp_path / "starts.csv").write_text("\n".join(lines))
    (design, outputs), untried = read_starts(path, SINK)
    assert (design["pitch"], outputs["safety"], untried["width"]) == (1, 5, 9)
    path.write_text("\n".join([*lines, "fin,5,1,2,6,"]))
    with pytest.raises(cga.InputError, match=r"4: it breaks the rule '2 \* wall"):
        read_starts(path, SINK)


@pytest.mark.parametrize("cell", ["", "0", "-", "n/a", "N/A", "#N/A", "nan"])
def test_what_a_table_has_for_an_inactive_variable_does_not_matter(tmp_path, cell):
    variables = {
        "kind": cga.Choice(["plain", "fin"]),
        "pitch": cga.Real(1, 5, when="kind == 'fin'"),
    }
    problem = cga.Problem(variables, {"f": "minimize"})
    (path := tmp_path / "starts.csv").write_text(f"kind,pitch\nplain,{cell}\nfin,2\n")
    assert read_starts(path, problem) == [
        {"kind": "plain", "pitch": 1},
        {"kind": "fin", "pitch": 2},
    ]
    path.write_text(f"kind,pitch\nfin,{cell}\nfin,2\n")
    with pytest.raises(cga.InputError, match="row 2: variable 'pitch'"):
        read_starts(path, problem)


def test_carrying_over_judges_by_the_new_rules_and_formulas(tmp_path):
    designs = [DESIGN, DESIGN | {"width": 9}, DESIGN | {"wall": 1.2}]
    starts = [(design, {"peak_stress": 71}) for design in designs]
    cga.Study(SINK, store=tmp_path / "old.cga", start=starts).close()
    tables = SINK.to_dict() | {"rules": ["width <= 8"]}
    tables["derived"] |= {"safety": "142 / peak_stress"}
    tables["variables"] |= {"wall": cga.Real(0.5, 4, step=0.5)}
    tables["variables"] |= {"diameter": cga.Real(1, 2, when="kind == 'pin'")}
    carried = cga.carry_over(tmp_path / "old.cga", changed := cga.Problem(**tables))
    assert carried.passed_over == {
        "break the rule 'width <= 8'": 1,
        "lie between the steps of 'wall'": 1,
    }
    (trial,) = cga.Study(changed, start=carried.starts).trials()
    assert (trial.design, trial.outputs["safety"]) == (DESIGN | {"diameter": 1}, 2)


def test_results_that_a_wrong_formula_failed_count_once_it_is_corrected(tmp_path):
    def problem(formula):
        return cga.Problem({"x": cga.Real(0, 1)}, {"cost": "minimize"}, derived={"cost": formula})

    with cga.Study(problem("2 * mas"), store=tmp_path / "old.cga", seed=1) as study:
        study.tell(study.ask()[0].id, {"mass": 3})
        study.tell(study.ask()[0].id, {"mass": float("nan"), "cells": 7})
        study.fail(study.ask()[0].id, "no mesh")
    carried = cga.carry_over(tmp_path / "old.cga", corrected := problem("2 * mass"))
    trials = cga.Study(corrected, start=carried.starts).trials()
    assert [(t.state, t.objective) for t in trials] == [("complete", 6), *[("failed", None)] * 2]


@pytest.mark.slow
@pytest.mark.parametrize("how", [{"vectorized": True}, {"workers": 2}], ids=str)
def test_every_runner_derives_outputs(how):
    best = cga.optimize(
        SINK, lambda d: {"peak_stress": 900 / d["width"]}, budget=12, seed=1, **how
    ).best
    assert best.outputs["safety"] == pytest.approx(355 / 900 * best.design["width"])
    assert best.objective == best.design["width"] * best.design["wall"]
