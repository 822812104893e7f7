"""The files that `cga init` writes: the starter study in this folder, and the examples."""

from dataclasses import dataclass
from pathlib import Path

_HERE = Path(__file__).parent
_PROTO = "protos/cga/v1/study_service.proto"


@dataclass(frozen=True)
class Example:
    """Files to copy. Their names are relative both to `folder` and to the user's folder."""

    folder: Path
    files: tuple[str, ...]
    study_file: str | None = None  # which of them is a study file, if any
    programs: tuple[str, ...] = ()  # those that the study runs, which the user must install


def _repository() -> Path:
    """A wheel carries parts of the repository (see pyproject.toml). A clone has the originals."""
    packaged = _HERE / "repository"
    return packaged if packaged.is_dir() else _HERE.parents[2]


def _solver_study(name: str, template: str, solver: str, *data: str) -> Example:
    """The study lies beside its template, in a folder that is named after that."""
    study_file = f"{name}.toml"
    folder = _repository() / "problems" / "examples" / Path(template).stem
    return Example(folder, (study_file, template, *data), study_file, (solver,))


def _client(language: str, *names: str) -> Example:
    """A client keeps the repository's layout, as it finds the proto by a relative path."""
    return Example(_repository(), (*(f"clients/{language}/{name}" for name in names), _PROTO))


STARTER = Example(_HERE, ("study.toml", "simulator.py"), "study.toml")

EXAMPLES = {
    "bracket": _solver_study("bracket", "bracket.inp", "ccx"),
    "bracket-front": _solver_study("bracket-front", "bracket.inp", "ccx"),
    "shape": Example(
        _repository() / "problems" / "examples" / "shape",
        ("shape.toml", "shape.geo", "shape.inp"),
        "shape.toml",
        ("gmsh", "ccx"),
    ),
    "amplifier": _solver_study("amplifier", "amplifier.cir", "ngspice"),
    "antenna": _solver_study("antenna", "antenna.nec", "nec2c"),
    "fit": _solver_study("fit", "fit.cir", "ngspice", "pulse.csv"),
    "proto": Example(_repository(), (_PROTO,)),
    "python-client": _client("python", "worker.py"),
    "node-client": _client("node", "worker.js", "package.json"),
    "cpp-client": _client("cpp", "worker.cc", "Makefile"),
}
