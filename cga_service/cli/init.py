"""`cga init`: a small working study to edit, or one of the examples."""

import os
import re
import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from cga_service.inputs.starter import EXAMPLES, STARTER, Example
from cga_service.model.errors import InputError
from cga_service.system.text import printable, printable_line


def command(
    place: Annotated[
        Path,
        typer.Argument(
            metavar="[FOLDER | NAME.toml]",
            help="Where to write. By default, the current folder.",
            show_default=False,
        ),
    ] = Path(),
    example: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Write an example instead. For a real solver: bracket or, with two objectives, "
            "bracket-front (CalculiX), shape (gmsh and CalculiX), amplifier (ngspice), antenna "
            "(nec2c) or fit (ngspice, fitted to a curve). "
            "For gRPC: proto, python-client, node-client or cpp-client.",
        ),
    ] = None,
    from_dakota: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.in",
            help="Write the study of this Dakota input file, and list what is not carried over.",
        ),
    ] = None,
) -> None:
    """Write a small working study to edit, or an example. Nothing is overwritten."""
    from cga_service.study.storage.backends import is_url

    if is_url(place):
        remedy = "give the database to `cga run --store`"
        raise InputError("a study's files go into a folder, not to a URL", remedy=remedy)
    if from_dakota is not None:
        if example is not None:
            raise InputError("give either --example or --from-dakota")
        _convert(from_dakota, place)
        return
    if example is not None and example not in EXAMPLES:
        raise InputError(f"there is no example {example!r}; there are {', '.join(EXAMPLES)}")
    chosen = STARTER if example is None else EXAMPLES[example]
    targets = _targets(chosen, place)
    contents = {}
    for name, target in targets.items():
        _check_free(target, "" if example is None else f" --example {example}")
        contents[target] = text = (chosen.folder / name).read_text("utf-8")
        if name == chosen.study_file:  # its comments name the file itself
            contents[target] = text.replace(name, printable(target.name).replace("\n", " "))
    _write_all(contents)
    print(printable(_summary(chosen, targets)))


def _convert(source: Path, place: Path) -> None:
    from cga_service.inputs.dakota.convert import convert

    name = re.sub(r"[^\w-]+", "-", source.stem).strip("-") or "study"
    target = place if place.suffix.lower() == ".toml" else place / f"{name}.toml"
    _check_free(target, f" --from-dakota {shlex.quote(str(source))}")
    text, notes = convert(source, target)
    _write_all({target: text})
    if notes:
        print("Not carried over:", *(f"  {printable_line(note)}" for note in notes), sep="\n")
    converted = Example(target.parent, (target.name,), target.name)
    print(printable(_summary(converted, {target.name: target})))


def _targets(example: Example, place: Path) -> dict[str, Path]:
    """Where each file goes. A `place` that ends in .toml is the study file's new name."""
    if place.suffix.lower() != ".toml":
        return {name: place / name for name in example.files}
    if example.study_file is None:
        raise InputError(f"this example has no study file, so give a folder in place of {place}")
    return {name: place.parent / name for name in example.files} | {example.study_file: place}


def _check_free(target: Path, option: str) -> None:
    if os.path.lexists(target):
        raise InputError(
            f"{target} exists, so nothing was written; try: cga init NEW_FOLDER{option}"
        )
    for folder in target.parents:
        if os.path.lexists(folder) and not os.path.isdir(folder):
            raise InputError(f"{folder} is a file, and a folder was expected")


def _write_all(contents: dict[Path, str]) -> None:
    """Write every file or none, as a file left by a failure would block the next attempt."""
    written = []
    try:
        for path, text in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("x", encoding="utf-8") as file:
                written.append(path)
                file.write(text)
    except BaseException:
        for path in written:
            path.unlink(missing_ok=True)
        raise


def _summary(example: Example, targets: dict[str, Path]) -> str:
    *others, last = map(str, targets.values())
    wrote = f"Wrote {', '.join(others)} and {last}." if others else f"Wrote {last}."
    if example.study_file is None:
        return wrote
    if missing := [program for program in example.programs if not shutil.which(program)]:
        verb, pronoun = ("is", "it") if len(missing) == 1 else ("are", "them")
        wrote += (
            f" The study runs {' and '.join(missing)}, which {verb} not on your PATH: "
            f"install {pronoun} first."
        )
    study = shlex.quote(targets[example.study_file].as_posix())
    return f"{wrote} Next:\n  cga check {study}\n  cga run {study}"
