"""An edited deck, through the commands and the pages."""

import csv
import io
import json
import os
import shutil

import pytest

import cga_service as cga
from cga_service.inputs.study_file import load_study
from tests.rpc.server_fixture import CGA, Process, Server, eventually, run_cga

STUDY = """
seed = 1
budget = 12
[variables]
area = { low = 1, high = 50 }
[objectives]
mass = "minimize"
[constraints]
stress = { at_most = 100 }
[derived]
load = 1000
price = "3 * area"
[simulator]
command = ["sh", "{study_dir}/solve.sh", "{study_dir}"]
templates = ["deck.template"]
format = "lines"
"""
FILES = {
    "s.toml": STUDY,
    "deck.template": "{area} {load} 1.0\n",
    "solve.sh": 'echo >> "$1/calls"\n'
    'while [ -e "$1/hold" ]; do sleep 0.02; done\n'
    '[ -e "$1/outage" ] && exit 1\n'
    'awk -f "$1/solve.awk" deck\n',
    "solve.awk": '{ printf "mass = %.8g\\nstress = %.8g\\n", $1, $3 * $2 / $1 }\n',
}


class Site:
    def __init__(self, folder):
        self.folder = folder

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new))

    def cga(self, *words, status=0):
        """What the command did, with the number of its `simulations`."""
        (self.folder / "calls").write_text("")
        done = run_cga(*words, cwd=self.folder)
        assert done.returncode == status, done.stderr
        done.simulations = (self.folder / "calls").stat().st_size
        return done

    def trials(self, store="s.cga"):
        with cga.Study.open(self.folder / store, read_only=True) as study:
            return study.trials()


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return Site(folder)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    site = write(tmp_path_factory.mktemp("first"), FILES)
    site.cga("run", "s.toml")
    return site


@pytest.fixture
def site(first_run, tmp_path):
    """A folder whose study has been run, and was then moved here."""
    shutil.copytree(first_run.folder, tmp_path / "site")
    (first_run.folder / "s.toml").rename(first_run.folder / "away")
    yield Site(tmp_path / "site")
    (first_run.folder / "away").rename(first_run.folder / "s.toml")


def test_a_comment_costs_two_simulations_once(site):
    before = site.trials()
    site.edit("solve.awk", "{ printf", "# a comment\n{ printf")
    assert [site.cga("run", "s.toml").simulations for _ in range(2)] == [2, 0]
    site.edit("solve.awk", "a comment", "another")
    assert site.cga("run", "s.toml", "--trust-results").simulations == 0
    assert site.trials() == before


def test_after_a_change_every_command_marks_the_old_results(site):
    site.edit("deck.template", "1.0", "2.0")
    done = site.cga("run", "s.toml", "--budget", "24")
    assert (done.simulations, "12 results are stale" in done.stderr) == (14, True)
    assert "mass = 20" in done.stdout
    for words in (["status", "s.cga"], ["explain", "s.cga"]):
        assert "Stale results" in site.cga(*words).stdout
    for name in ("table.csv", "lines.jsonl"):
        site.cga("export", "s.cga", "-o", name)
        again = site.cga("run", "s.toml", "--store", f"{name}.cga", "--start-from", name, "--json")
        assert json.loads(again.stdout)["best"]["objective"] == pytest.approx(20, rel=1e-3)
    rows = list(csv.DictReader(io.StringIO((site.folder / "table.csv").read_text())))
    assert [row["stale"] for row in rows] == ["true"] * 12 + ["false"] * 14


def test_a_table_names_no_model_and_the_run_says_so(site):
    site.cga("export", "s.cga", "-o", "table.csv")
    done = site.cga(
        "run", "s.toml", "--store", "n.cga", "--start-from", "table.csv", "--budget", "1"
    )
    assert "stand untested: 12" in done.stderr


def test_carried_results_keep_the_constant_that_they_were_made_with(site):
    site.edit("s.toml", "load = 1000", "load = 2000")
    carry = ("run", "s.toml", "--store", "new.cga", "--start-from", "s.cga", "--json")
    done = site.cga(*carry)
    assert json.loads(done.stdout)["best"]["objective"] == pytest.approx(20, rel=1e-3)
    again = site.cga(*carry[:-1])
    assert (done.simulations, again.simulations) == (14, 0)
    assert "raise the budget" not in again.stdout
    assert [(t.outputs["load"], t.stale) for t in site.trials("new.cga")] == [(1000, True)] * 12 + [
        (2000, False)
    ] * 14


def test_a_formula_that_the_solver_is_not_given_is_computed_anew_with_no_test(site):
    site.edit("s.toml", "3 * area", "4 * area")
    done = site.cga("run", "s.toml", "--store", "new.cga", "--start-from", "s.cga", "--budget", "1")
    first = site.trials("new.cga")[0]
    assert (done.simulations, first.outputs["price"]) == (1, 4 * first.design["area"])


def test_round_tests_the_results_first(site):
    site.edit("deck.template", "1.0", "1.0 # a comment")
    done = site.cga("round", "s.toml", "--digits", "1", "--json")
    assert done.simulations == 2 + json.loads(done.stdout)["simulations"]
    site.edit("deck.template", "1.0", "6.0")
    refused = site.cga("round", "s.toml", status=2)
    assert "no feasible design of its present model" in refused.stderr


def test_round_blames_no_design_for_an_outage(tmp_path):
    site = write(tmp_path, FILES)
    site.edit("deck.template", "1.0", "1.2345")
    site.cga("run", "s.toml")
    (tmp_path / "outage").touch()
    assert "has not worked" in site.cga("round", "s.toml", "--outage-limit", "0.1", status=1).stderr
    assert "failed" not in {trial.state for trial in site.trials()}
    (tmp_path / "outage").unlink()
    assert json.loads(site.cga("round", "s.toml", "--json").stdout)["trial"]["design"] == {
        "area": 12.4
    }


def test_a_worker_with_other_files_is_refused_while_others_work_and_followed_once_none_does(
    tmp_path,
):
    right, wrong = write(tmp_path / "right", FILES), write(tmp_path / "wrong", FILES)
    wrong.edit("deck.template", "1.0", "0.5")
    with Server(tmp_path / "data") as server:
        work = ("worker", "s.toml", "--server", server.address)
        right.cga(*work)
        study = server.connect().study("s")
        (right.folder / "hold").touch()
        with Process(*CGA, *work, "--budget", "14", cwd=right.folder) as worker:
            eventually(lambda: study.status().running)
            refused = wrong.cga(*work, status=2)
            assert (refused.simulations, "other results" in refused.stderr) == (2, True)
            (right.folder / "hold").unlink()
            assert worker.wait() == 0
        assert (study.best.objective, study.status().stale) == (pytest.approx(10, rel=1e-3), 0)
        right.edit("deck.template", "1.0", "2.0")
        assert right.cga(*work).simulations == 2  # though the budget is spent
        right.cga(*work, "--budget", "26")
        assert (study.best.objective, study.status().stale) == (pytest.approx(20, rel=1e-3), 14)
        wrong.cga(*work, "--budget", "38", "--resume")
        assert study.best.objective == pytest.approx(5, rel=1e-3)


def test_starting_designs_that_the_budget_leaves_out_are_named(tmp_path):
    site = write(tmp_path, FILES | {"starts.csv": "area\n20\n21\n22\n"})
    site.edit("s.toml", "seed = 1", "seed = 1\nstart = { area = 30 }")
    done = site.cga("run", "s.toml", "--budget", "3", "--start-from", "starts.csv")
    assert "starting designs that were not simulated: 1" in done.stderr


HEAD = STUDY.partition("[simulator]")[0] + "[simulator]\n"


@pytest.mark.parametrize(
    ("simulator", "files", "changed"),
    [
        ('command = ["solver"]\nfiles = "mesh"', {"mesh/part/a.inp": "1"}, "mesh/part/a.inp"),
        ('command = ["solver"]\nlinks = "*.msh"', {"a.msh": "1"}, "a.msh"),
        ('command = ["solver", "--mesh={study_dir}/a.msh"]', {"a.msh": "1"}, "a.msh"),
        ('command = ["solver"]\ntemplates = "t"', {"t": "*INCLUDE {study_dir}/a", "a": "1"}, "a"),
        (
            'command = ["{study_dir}/run"]',
            {"run": "#!/bin/sh\nsh b.sh", "b.sh": "awk -f c.awk", "c.awk": ""},
            "c.awk",
        ),
        (
            'function = "model:f"',
            {"model.py": "from parts import (\n  beam)", "parts/beam.py": ""},
            "parts/beam.py",
        ),
        (
            'function = "parts.model:f"',
            {"parts/model.py": "from . import beam", "parts/beam.py": ""},
            "parts/beam.py",
        ),
        ('command = ["solver", "{study_dir}/case"]', {"case/0/U": "1"}, "case/0/U"),
        ('command = ["sh", "-c", "cp {study_dir}/*.inp ."]', {"a.inp": "1"}, "a.inp"),
        ("""command = ["sh", "-c", 'cat "{study_dir}"/a.inp']""", {"a.inp": "1"}, "a.inp"),
        ("""command = ["sh", "-c", 'cat "{study_dir}/a b.inp"']""", {"a b.inp": "1"}, "a b.inp"),
        ('command = ["sh", "-c", "cat {study_dir}/a {study_dir}/b"]', {"a": "", "b": ""}, "b"),
        ('command = ["ccx", "-i", "{study_dir}/beam"]', {"beam.inp": "1"}, "beam.inp"),
        ('command = ["sh", "-c", "cd {study_dir} && python a.py"]', {"a.py": ""}, "a.py"),
        ('command = ["python", "-m", "beam"]', {"beam/__main__.py": ""}, "beam/__main__.py"),
        (
            'command = ["sh", "{study_dir}/run.sh"]',
            {"run.sh": "python $(dirname $0)/tools/post.py", "tools/post.py": ""},
            "tools/post.py",
        ),
        ('command = ["octave", "{study_dir}/a.m"]', {"a.m": "y = b(x)", "b.m": ""}, "b.m"),
        ('command = ["python", "{study_dir}/a b.py"]', {"a b.py": "import c", "c.py": ""}, "c.py"),
        ('function = "model.py:f"', {"model.py": ""}, "model.py"),
        ('function = "model:f"\nship = ["*"]', {"model.py": "", "loads.csv": "1"}, "loads.csv"),
    ],
)
def test_the_model_follows_each_file_that_it_names_and_no_other(
    tmp_path, simulator, files, changed
):
    def model(folder):
        return load_study(folder / "s.toml").read_model()

    files |= {"s.toml": HEAD + simulator}
    write(tmp_path / "a", files)
    write(
        tmp_path / "b",
        files | {"s.toml": f"# moved\n{HEAD}{simulator}\ntimeout = 9", "run.log": ""},
    )
    assert model(tmp_path / "a") == model(tmp_path / "b")
    write(tmp_path / "b", {changed: files[changed] + "\n"})
    assert model(tmp_path / "a") != model(tmp_path / "b")


def test_check_names_the_programs_that_a_script_calls_and_not_the_files_that_it_writes(site):
    site.edit("solve.sh", "awk -f", '"$1/mesher"\nawk -f')
    write(site.folder, {"mesher": "#!/bin/sh\n"})
    (site.folder / "mesher").chmod(0o755)
    listed = "after an edit to: deck.template, mesher, solve.awk, solve.sh\n"
    assert listed in site.cga("check", "s.toml").stdout


def test_a_change_at_the_end_of_a_large_file_is_a_change(tmp_path):
    write(tmp_path, {"s.toml": HEAD + 'command = ["solver"]\nfiles = "mesh"', "mesh": ""})
    os.truncate(tmp_path / "mesh", 2**25)
    before = load_study(tmp_path / "s.toml").read_model()
    with (tmp_path / "mesh").open("r+b") as mesh:
        mesh.seek(-1, os.SEEK_END)
        mesh.write(b"1")
    assert load_study(tmp_path / "s.toml").read_model() != before


def test_a_simple_model_has_the_digest_that_earlier_formats_stored(tmp_path):
    simulator = (
        'command = ["sh", "{study_dir}/solve.sh"]\ntemplates = ["deck.template"]\nformat = "lines"'
    )
    files = {"solve.sh": "cat deck\n", "deck.template": "mass = {area}\n"}
    write(tmp_path, files | {"s.toml": HEAD + simulator})
    stored = "13d4a6886ed2cb1e397547b79d9962ce83e08611886e62e289fe2dfbd899e781"
    assert load_study(tmp_path / "s.toml").read_model() == stored
