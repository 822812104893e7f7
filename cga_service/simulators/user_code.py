"""Finding a user's Python function by name, and wording what it raises."""

import hashlib
import importlib
import importlib.util
import os
import re
import sys
import traceback
from collections.abc import Callable
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from cga_service.model.errors import InputError, SimulatorError
from cga_service.model.spec import unknown

Function = Callable[..., Any]
FunctionReference = Function | str
"""A function, or its name as `module:function`."""

USER_CODE_ERRORS = (Exception, SystemExit)
"""What user code may raise without ending the worker. Ctrl-C is not among them."""

REFERENCE = re.compile(r"([\w-]+(?:[./][\w-]+)*?)(?:\.py)?:(\w+(?:\.\w+)*)")


def checked_reference(role: str, reference: Any) -> Any:
    """Refuse what is neither a function nor the name of one. Nothing is imported."""
    if callable(reference) or (isinstance(reference, str) and REFERENCE.fullmatch(reference)):
        return reference
    raise InputError(
        f'expected a function, named as "module:function", not {reference!r}', place=role
    )


def load(reference: FunctionReference, folder: Path | None) -> Function:
    """Import a function by name: from `folder` first, or else from an installed package."""
    if callable(reference):
        return reference
    match = REFERENCE.fullmatch(reference)
    assert match, "references are checked when they are given"
    module = match[1].replace("/", ".")
    try:
        found: Any = _import(module, folder)
    except USER_CODE_ERRORS as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            searched = f"in {folder} or " if folder else ""
            raise SimulatorError(
                f"there is no module {module!r} {searched}among the installed packages",
                place=reference,
            ) from None
        raise SimulatorError(
            f"importing {module} raised {describe_exception(error)}", place=reference
        ) from error
    for name in match[2].split("."):
        if not hasattr(found, name):
            names = [key for key in dir(found) if key[0] != "_" and callable(getattr(found, key))]
            raise SimulatorError(unknown("function", name, names), place=reference)
        found = getattr(found, name)
    if not callable(found):
        raise SimulatorError(f"{reference} is not a function, but {found!r:.80}")
    function: Function = found
    return function


def describe_exception(error: BaseException) -> str:
    """An exception's type and message, then the file and line that raised it."""
    try:
        message = str(error)
    except USER_CODE_ERRORS:
        message = ""
    text = f"{type(error).__name__}: {message}" if message else type(error).__name__
    frames = [
        (frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    users_frames = [frame for frame in frames if not frame[0].startswith(("<", *_OUR_FILES))]
    if not users_frames:
        return text
    not_installed = [frame for frame in users_frames if "site-packages" not in frame[0]]
    file, line = (not_installed or users_frames)[-1]
    return f"{text} ({Path(file).name}, line {line})"


_OUR_FILES = (str(Path(__file__).parent), str(Path(importlib.__file__).parent))


def _import(module: str, folder: Path | None) -> ModuleType:
    if folder is None:
        return importlib.import_module(module)
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    top = module.partition(".")[0]
    spec = PathFinder.find_spec(top, [str(folder)])
    if spec is not None and spec.origin is None:  # a plain folder, with no __init__.py
        top = module
        spec = PathFinder.find_spec(top, [str(folder.joinpath(*module.split(".")[:-1]))])
    if spec is None or spec.origin is None or _origin(top) == spec.origin:
        return importlib.import_module(module)
    # The name is taken, by the standard library or by another study's folder.
    alias = f"{top.replace('.', '_')}_{hashlib.sha256(os.fsencode(spec.origin)).hexdigest()[:8]}"
    if alias not in sys.modules:
        _execute(alias, spec.origin)
    return importlib.import_module(alias + module.removeprefix(top))


def _origin(module: str) -> str | None:
    """The file that a plain import of this name gives."""
    try:
        spec = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        return None
    return spec.origin if spec else None


def _execute(name: str, file: str) -> None:
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec and spec.loader
    sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(sys.modules[name])
    except BaseException:
        del sys.modules[name]
        raise
