"""Dakota's interface block: the driver, its two files, and the files that it needs."""

import glob
import os
import re
import shlex
import shutil
from pathlib import Path

from cga_service.inputs.dakota.draft import Draft
from cga_service.inputs.dakota.syntax import Block, Keyword, by_name
from cga_service.model.errors import InputError

_CONVERTED = (
    *("analysis_drivers", "analysis_components", "input_filter", "output_filter"),
    *("parameters_file", "results_file", "file_tag", "aprepro", "dprepro"),
    *("work_directory", "named", "directory_tag", "dir_tag"),
    *("copy_files", "link_files", "template_directory", "template_files"),
    *("file_save", "directory_save", "dir_save", "asynchronous", "evaluation_concurrency"),
)
"""Each gives a key or a note. So does any keyword that is in neither list."""
_WITHOUT_EFFECT = (
    *("fork", "system", "parameters_format", "results_format", "standard"),  # what is done anyway
    *("replace", "copy"),  # each trial's folder is new, and gets copies
    *("deactivate", "active_set_vector"),  # each trial asks for every response
    *("id_interface", "labeled", "evaluation_cache", "restart_file"),  # no driver sees these
)
_UNSUPPORTED = ("direct", "python", "matlab", "scilab", "grid", "plugin", "batch", "json")
_SHELL_SYNTAX = re.compile(r"[;&|<>$`*]")
_DAKOTAS_OWN = re.compile(r"\..*|.*\.(rst|toml|cga.*|trials|h5)|dakota.*\.(out|dat|err)|LHS.*")
_IN_PARENT = re.compile(rb"(?<![\w./])\.\.[/\\]([\w.-]*\w)")
_CALLS_DPREPRO = re.compile(rb"(?m)^[^#\n]{0,200}\bdprepro\b")
_MOST_FILES = 50  # beside the input file, that are listed for a driver with no work directory
_SCRIPT_BYTES = 100_000


def is_external(block: Block) -> bool:
    return not any(keyword.word in _UNSUPPORTED for keyword in block)


def convert_interface(block: Block, draft: Draft, source: Path, study_folder: Path) -> None:
    for keyword in block:
        if keyword.word in _UNSUPPORTED:
            raise keyword.refusal(
                "only a fork or system interface, with one plain parameters file for each "
                "evaluation, can be converted"
            )
    keys, others = by_name(block, (*_CONVERTED, *_WITHOUT_EFFECT))
    if "analysis_drivers" not in keys:
        raise InputError("interface: analysis_drivers is missing")
    if len(keys["analysis_drivers"].texts()) > 1:
        raise keys["analysis_drivers"].refusal(
            "Dakota adds up the results of several drivers", "call them from one script"
        )
    home = Path(os.path.relpath(source.absolute().parent, study_folder.absolute()))
    files = _two_files(keys, draft)
    tag = ".{trial_id}" * _is_tagged(keys)
    table: dict[str, object] = {}
    placed = _placed(keys, source, list(files.values()), draft)
    inside = {
        Path(name).name
        for patterns in placed.values()
        for pattern in patterns
        for name in glob.glob(pattern, root_dir=source.parent)
    }
    order = ("input_filter", "analysis_drivers", "output_filter")
    tagged = {key: _literal(name) + tag for key, name in files.items()}
    steps = [
        _step(keys[key], source.parent, home, inside, tagged, "work_directory" in keys)
        for key in order
        if key in keys
    ]
    # The last step gets the two files' names by itself.
    steps = [step + list(tagged.values()) for step in steps[:-1]] + steps[-1:]
    table["command"] = steps if len(steps) > 1 else steps[0]
    table["dakota"] = "aprepro" if keys.keys() & {"aprepro", "dprepro"} else "standard"
    table["parameters_file"], table["output"] = files.values()
    if tag:
        table["file_tag"] = True
    if "analysis_components" in keys:
        table["analysis_components"] = keys["analysis_components"].texts()
    for key, patterns in placed.items():
        if patterns:
            table[key] = {".": [(home / pattern).as_posix() for pattern in patterns]}
    if keys.keys() & {"file_save", "directory_save", "dir_save"}:
        table["keep"] = "all"
    draft.simulator = table | draft.simulator
    if "asynchronous" in keys:
        count = (
            keys["evaluation_concurrency"].counts(1)[0] if "evaluation_concurrency" in keys else "N"
        )
        draft.notes.append(f"asynchronous: give cga run --workers {count}")
    lines = [keys[key].texts()[0] for key in order if key in keys]
    scripts = _scripts(lines, source.parent, placed)
    _note_preprocessor(scripts, draft)
    _note_work_directory(keys, scripts, source.parent, home, draft)
    draft.leave_out("interface", others)


def _two_files(keys: dict[str, Keyword], draft: Draft) -> dict[str, str]:
    files = {"parameters_file": "params.in", "results_file": "results.out"}
    for key in filter(keys.__contains__, files):
        path = Path(keys[key].texts(1)[0].replace("\\", "/"))
        files[key] = path.name
        if path.parent != Path():
            draft.notes.append(f"{key}: {path.as_posix()} is now {path.name} in a trial's folder")
    return files


def _is_tagged(keys: dict[str, Keyword]) -> bool:
    """Dakota also tags named files that concurrent evaluations would share."""
    is_alone = "evaluation_concurrency" in keys and keys["evaluation_concurrency"].values == [1]
    is_shared = "work_directory" not in keys and keys.keys() & {"parameters_file", "results_file"}
    return "file_tag" in keys or bool("asynchronous" in keys and is_shared and not is_alone)


def _placed(
    keys: dict[str, Keyword], source: Path, own: list[str], draft: Draft
) -> dict[str, list[str]]:
    """Patterns of the files to copy and to link, from the input file's folder."""

    def listed(key: str) -> list[str]:
        return [text.replace("\\", "/") for text in keys[key].texts()] if key in keys else []

    if "work_directory" in keys:
        old = [*listed("template_files"), *(f"{name}/*" for name in listed("template_directory"))]
        return {"files": listed("copy_files") + old, "links": listed("link_files")}
    beside = sorted(
        path.name
        for path in source.parent.iterdir()
        if path.is_file() and path.name not in (source.name, *own)
    )
    beside = [name for name in beside if not _DAKOTAS_OWN.fullmatch(name)]
    beside = beside if len(beside) <= _MOST_FILES else []
    draft.notes.append(
        "the driver ran beside the input file, and now runs in a new folder for each trial: see "
        "that files lists all that it needs, and no results of an earlier run"
    )
    return {"files": beside}


def _step(
    keyword: Keyword,
    folder: Path,
    home: Path,
    inside: set[str],
    files: dict[str, str],
    has_work_directory: bool,
) -> list[str]:
    (line,) = keyword.texts(1)

    def filled(text: str) -> str:
        text = _literal(text).replace(_literal("{PARAMETERS}"), files["parameters_file"])
        return text.replace(_literal("{RESULTS}"), files["results_file"])

    if _SHELL_SYNTAX.search(line):
        return ["sh", "-c", filled(f'{line} "$@"'), "sh"]
    try:
        words = shlex.split(re.sub(r"\\(?=[\w.])", "/", line))
    except ValueError as error:
        raise keyword.refusal(str(error).lower()) from None
    if not words:
        raise keyword.refusal("it is empty")

    def located(word: str, is_program: bool) -> str:
        # Dakota takes a program's ./ for its start folder, and not for a work directory.
        is_inside = (
            word if is_program and has_work_directory else word.removeprefix("./")
        ) in inside
        # A work directory lay within the input file's folder, so ../driver is beside that file.
        for name in () if is_inside else (word, word.removeprefix("../")):
            if not os.path.isabs(name) and os.path.isfile(folder / name):
                return f"{{study_dir}}/{_literal((home / name).as_posix())}"
        return filled(word)

    return [located(word, not index) for index, word in enumerate(words)]


def _literal(text: str) -> str:
    return text.replace("{", r"\{").replace("}", r"\}")


def _scripts(lines: list[str], folder: Path, placed: dict[str, list[str]]) -> dict[str, bytes]:
    """The start of each file that a step names or a trial gets."""
    patterns = [word.removeprefix("../") for line in lines for word in line.split()]
    patterns += [pattern for listed in placed.values() for pattern in listed]
    paths = [folder / name for text in patterns for name in glob.glob(text, root_dir=folder)]
    scripts = {}
    for path in paths[:_MOST_FILES]:
        if path.is_file() and os.access(path, os.R_OK):
            with path.open("rb") as file:
                scripts[path.name] = file.read(_SCRIPT_BYTES)
    return scripts


def _note_preprocessor(scripts: dict[str, bytes], draft: Draft) -> None:
    callers = [name for name, text in scripts.items() if _CALLS_DPREPRO.search(text)]
    if callers and "dprepro" not in scripts and not shutil.which("dprepro"):
        draft.notes.append(
            f"{callers[0]} calls dprepro, which is not on the PATH: install it, or drop that call "
            "and list its template under templates"
        )


def _note_work_directory(
    keys: dict[str, Keyword], scripts: dict[str, bytes], folder: Path, home: Path, draft: Draft
) -> None:
    """A trial's folder has another name than Dakota's had, and another parent."""
    if words := [word for word in ("named", "directory_tag", "dir_tag") if word in keys]:
        draft.notes.append(
            f"{', '.join(words)}: each trial runs in a new folder, named by its id alone, from "
            "which ../ does not lead to the input file's folder"
        )
    for script, text in scripts.items():
        names = dict.fromkeys(name.decode() for name in _IN_PARENT.findall(text))
        for name in (name for name in names if os.path.exists(folder / name)):
            draft.notes.append(
                f"{script} names ../{name}, which a trial will not find: list "
                f"{(home / name).as_posix()} under links, and drop the ../"
            )
    if home != Path() and "work_directory" in keys:
        draft.notes.append(
            "the study file's folder takes the place of the input file's on the PATH: list any "
            "program that the driver calls from there under links"
        )
