import doctest
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import cga_service as cga
from cga_service.inputs.starter import EXAMPLES
from cga_service.study import study
from tests.rpc.server_fixture import PATIENCE

ROOT = Path(__file__).parents[1]
MOST_MODULES = 12  # in one folder, so that its listing shows its parts at a glance
FOLDERS_OF_EQUALS = {"cli", "strategies"}


def run(*command, **more):
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **more)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def loaded_by(code, folder):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(run(sys.executable, "-c", script, cwd=folder).splitlines()[-1].split())


def cli(*words):
    return (
        f"from cga_service.cli.main import main; sys.argv = ['cga', *{words}]\n"
        "try: main()\nexcept SystemExit as end: assert not end.code"
    )


def test_help_loads_nothing_heavy(tmp_path):
    assert not loaded_by(cli("--help"), tmp_path) & {"numpy", "pydantic", "ray", "grpc", "plotly"}


def test_a_local_run_loads_no_ray_grpc_or_plotting(tmp_path):
    loaded = loaded_by(cli("run", "crescent", "--budget", "30", "--algorithm", "auto"), tmp_path)
    assert not loaded & {"ray", "grpc", "plotly", "matplotlib", "pandas"}


def test_no_folder_has_too_many_modules():
    counts = Counter(
        path.parent.relative_to(ROOT)
        for path in (ROOT / "cga_service").rglob("*.py")
        if path.stem != "__init__" and not path.stem.endswith(("_pb2", "_pb2_grpc"))
    )
    crowded = {folder: count for folder, count in counts.items() if count > MOST_MODULES}
    assert {f: count for f, count in crowded.items() if f.name not in FOLDERS_OF_EQUALS} == {}


def test_no_files_import_one_another_in_a_circle():
    """Imports for types, and those within functions, count too."""
    graph = pytest.importorskip("grimp").build_graph("cga_service", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports) > 100


def test_every_public_name_exists():
    assert [getattr(cga, name).__name__ for name in cga.__all__] == cga.__all__


def test_the_example_in_the_studys_docstring():
    failed, attempted = doctest.testmod(study)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.skipif(not shutil.which("git") or not (ROOT / ".git").exists(), reason="needs git")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(source, tmp_path):
    """The copy goes into a new environment, which borrows only this one's dependencies."""
    venv.create(home := tmp_path / "venv")
    (site,) = home.glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path / "dist", ROOT)
        (target,) = (tmp_path / "dist").glob("*.whl")
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check")
    run(home / "bin/python", "-m", "pip", "install", *offline, "--ignore-installed", target)
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def installed(program, *arguments):
        return run(home / "bin" / program, *arguments, cwd=tmp_path, env=clean)

    for package in ("cga_service", "cga_problems"):
        assert str(site) in installed("python", "-c", f"import {package} as p; print(p.__file__)")
    result = installed("cga", "run", "welded-beam", "--seed", "1", "--budget", "300", "--json")
    assert json.loads(result)["best"]["feasible"]
    installed("cga", "report", "welded-beam.cga", "-o", "page.html")
    for name, example in EXAMPLES.items():
        installed("cga", "init", name, "--example", name)
        for file in example.files:
            assert (tmp_path / name / file).read_bytes() == (example.folder / file).read_bytes()
