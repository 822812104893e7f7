"""The wheel, installed and used on conda-forge's Pythons: with no Ray, an old one and the newest.

    python -m tests.platforms.installs [CASE ...]

It needs micromamba, mamba or conda, the network, and for a Python that some dependency has no wheel
for yet, a C compiler. Once a case is installed, it runs in namespaces that have only loopback.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from cga_service.runners.ray import release
from cga_service.runners.ray.cluster import private_environment
from tests.deploy.files import ROOT
from tests.platforms.namespace import isolate
from tests.platforms.ray_clusters import HEAD

BUDGET = 40  # enough for a feasible design, without which a run has another exit status
PATIENCE = 1200
USE = "--use"
"""Followed by a case and its folder: the part that runs in the namespaces."""


class Case(NamedTuple):
    python: str
    present: tuple[str, ...] = ()
    """Installed first. The wheel must leave the Ray among them as it is."""
    removes_ray: bool = False
    embeds: bool = True


CASES = {
    "no-ray": Case("python=3.11.9", removes_ray=True),
    # The `ray` command of that time fails with a later click.
    "oldest-ray": Case("python=3.11.9", (f"ray=={release.OLDEST}.0", "click<8.2"), embeds=False),
    # The newest Python that this Ray was made for.
    "oldest-embedded-ray": Case("python=3.13", (f"ray=={release.OLDEST_EMBEDDED}.0",)),
    "newest-ray": Case("python=3.12.4"),
    "newest-python": Case("python"),
}


def run(*command, status=0):
    """Nothing of this checkout, or of the user's own packages, is in reach of the command."""
    own = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        list(map(str, command)),
        env=own | {"PYTHONNOUSERSITE": "1"},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == status, f"{command}\n{done.stdout}{done.stderr}"
    return done


def ray_of(programs):
    listed = json.loads(run(programs / "python", "-m", "pip", "list", "--format=json").stdout)
    return next((item["version"] for item in listed if item["name"] == "ray"), None)


def install(case, wheel, prefix):
    conda = next(filter(shutil.which, ("micromamba", "mamba", "conda")), None)
    assert conda, "micromamba, mamba or conda must be on the PATH"
    channel = ("--override-channels", "--channel=conda-forge")
    run(conda, "create", "--yes", *channel, "--prefix", prefix, case.python, "pip")
    pip = (prefix / "bin/python", "-m", "pip")
    if case.present:
        run(*pip, "install", *case.present)
    before = ray_of(prefix / "bin")
    run(*pip, "install", wheel)
    assert before in (None, ray_of(prefix / "bin")), "the wheel replaced the user's Ray"
    run(*pip, "check")
    if case.removes_ray:
        run(*pip, "uninstall", "--yes", "ray")


def use(case, programs):
    def study(name, *flags):
        store, terms = f"{name}.cga", ("--budget", BUDGET, "--workers", 2, "--seed", 1)
        done = run(cga, "run", "--store", store, *terms, "--json", *flags)
        assert json.loads(done.stdout)["evaluations"] == BUDGET
        assert "Warning" not in done.stderr, done.stderr
        status = json.loads(run(cga, "status", store, "--json").stdout)
        assert status["complete"] == BUDGET, status
        run(cga, "report", store)
        assert "</html>" in Path(f"{name}.html").read_text("utf-8")
        print(f"  {name}: run, status and report")

    def refused(reason, *flags):
        (line,) = run(cga, "run", *flags, status=1).stderr.splitlines()
        assert reason in line, line
        print(f"  {' '.join(flags)}: {line}")

    cga, ray = programs / "cga", ray_of(programs)
    print(f"  {run(programs / 'python', '--version').stdout.strip()}, Ray {ray or 'absent'}")
    run(cga, "init")
    run(cga, "check", "study.toml")
    study("local")
    if not ray:
        refused("Ray is not installed", "--backend=ray")
        refused("Ray is not installed", "--ray-address=auto")
        return
    if case.embeds:
        study("embedded", "--backend=ray")
    else:
        refused("cannot be embedded", "--backend=ray")
    (home := Path("../home").resolve()).mkdir()
    os.environ.update(private_environment(home))
    run(programs / HEAD[0], *HEAD[1:], "--num-cpus=2")  # it ends with the namespaces
    study("joined", "--ray-address=auto")


def try_case(name, wheel):
    print(f"{name}:", flush=True)
    # A short path, for Ray's sockets.
    with tempfile.TemporaryDirectory(prefix="cga", ignore_cleanup_errors=True) as folder:
        install(CASES[name], wheel, Path(folder, "python"))
        return subprocess.call([sys.executable, "-m", __spec__.name, USE, name, folder], cwd=ROOT)


def main(*names):
    if names[:1] == (USE,):
        isolate(__spec__.name)
        _, name, folder = names
        os.environ["RAY_TMPDIR"] = folder
        Path(folder, "study").mkdir()
        os.chdir(Path(folder, "study"))
        return use(CASES[name], Path(folder, "python/bin"))
    if unknown := set(names) - set(CASES):
        return f"there is no case {min(unknown)}; there are {', '.join(CASES)}"
    with tempfile.TemporaryDirectory() as built:
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", built, ROOT)
        (wheel,) = Path(built).glob("*.whl")
        failed = [bool(try_case(name, wheel)) for name in names or CASES]
    print(f"{failed.count(False)} passed, {failed.count(True)} failed")
    return int(any(failed))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
