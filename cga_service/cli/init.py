"""`cga init`: a small working study to edit."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer


def command(
    place: Annotated[
        Path,
        typer.Argument(metavar="[FOLDER | NAME.toml]", help="By default, study.toml here."),
    ] = Path(),
) -> None:
    """Write a small working study to edit. Nothing is overwritten."""
    from importlib.resources import files

    from cga_service.cli.terminal import printable
    from cga_service.model.errors import InputError

    study = place if place.suffix.lower() == ".toml" else place / "study.toml"
    script = study.with_name("simulator.py")
    for path in (study, script):
        if os.path.lexists(path):
            raise InputError(f"{path} exists, so nothing was written; try: cga init NEW_FOLDER")
    if os.path.isfile(study.parent):
        raise InputError(f"{study.parent} is a file, and a folder was expected")
    study.parent.mkdir(parents=True, exist_ok=True)
    for path, source in ((study, "study.toml"), (script, "simulator.py")):
        text = (files("cga_service.inputs.starter") / source).read_text("utf-8")
        with path.open("x", encoding="utf-8") as file:
            file.write(text.replace("study.toml", printable(study.name).replace("\n", " ")))
    name = shlex.quote(study.as_posix())
    print(printable(f"Wrote {study} and {script}. Next:\n  cga check {name}\n  cga run {name}"))
