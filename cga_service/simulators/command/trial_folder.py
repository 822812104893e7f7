"""A trial's own folder: making it, filling it from the study's files, and removing it."""

import contextlib
import itertools
import os
import shutil
import stat
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from cga_service.model.errors import InputError, SimulatorError
from cga_service.simulators.command.abandoned import take_if_abandoned
from cga_service.simulators.command.templates import Delimiters, Template
from cga_service.simulators.parsing.encodings import marked_encoding
from cga_service.simulators.paths import Placement, is_absolute
from cga_service.simulators.shipping import matches

STDOUT, STDERR = "stdout.log", "stderr.log"
"""The files in a trial's folder that take what its command prints."""

_MOST_FOLDER_NAMES = 100_000  # tried for one trial: 7, 7-2, 7-3 and so on


class Workdir:
    """Where trials' folders go. Unless the user chose it, a temporary one may stand in."""

    def __init__(self, path: Path, *, chosen: bool) -> None:
        self._path, self._chosen = path, chosen

    def make(self, trial_id: int, *, keep_all: bool = True) -> Path:
        """A new, empty folder. Another attempt's, or another run's, is never used again.

        Unless `keep_all`, it takes the place of one that an earlier attempt at the trial abandoned.
        """
        try:
            return self._make(trial_id, keep_all)
        except OSError:
            if self._chosen:
                raise
            return Path(tempfile.mkdtemp(prefix=f"{self._path.name}-{trial_id}-"))

    def sweep(self) -> None:
        """Remove the folders of attempts that were killed on this host."""
        with contextlib.suppress(OSError):
            for folder in list(self._path.iterdir()):
                if not folder.is_symlink() and (
                    taken := take_if_abandoned(folder, is_next_attempt=False)
                ):
                    self.remove(taken)

    def remove(self, folder: Path) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        if folder.exists():  # a solver may leave read-only files and folders
            for parent, folders, names in os.walk(folder):
                for path in (Path(parent, name) for name in (".", *folders, *names)):
                    with contextlib.suppress(OSError):
                        if not path.is_symlink() and (path.is_dir() or os.name == "nt"):
                            path.chmod(stat.S_IRWXU)
            shutil.rmtree(folder, ignore_errors=True)
        if not self._chosen:
            with contextlib.suppress(OSError):
                self._path.rmdir()

    def _make(self, trial_id: int, keep_all: bool) -> Path:
        numbers = itertools.count(2)
        folder = self._path / str(trial_id)
        for _ in range(_MOST_FOLDER_NAMES):
            with contextlib.suppress(FileExistsError):
                self._path.mkdir(parents=self._chosen)
            try:
                folder.mkdir()
                return folder
            except FileExistsError:
                if not keep_all and (taken := take_if_abandoned(folder, is_next_attempt=True)):
                    self.remove(taken)
                else:
                    folder = self._path / f"{trial_id}-{next(numbers)}"
            except FileNotFoundError:
                if self._path.is_symlink():
                    raise
                # Another worker has just removed the empty parent.
        raise FileExistsError(f"{folder} exists")


class InputFiles:
    """The study's templates, read once, and the files that each trial gets a copy or link of."""

    def __init__(
        self,
        folder: Path,
        templates: Mapping[str, str],
        files: Collection[Placement],
        links: Collection[Placement],
        names: Collection[str],
        delimiters: Delimiters,
    ) -> None:
        self._copies, self._links = (
            _located(folder, files, "files"),
            _located(folder, links, "links"),
        )
        faults = []
        self.templates: dict[Path, Template] = {}
        self._written: dict[str, tuple[Path, str, int]] = {}
        for name, source in templates.items():
            path = folder / source
            try:
                data, mode = path.read_bytes(), path.stat().st_mode
                encoding = marked_encoding(data) or "utf-8"
                self.templates[path] = Template(
                    data.decode(encoding, "surrogateescape"), names, delimiters
                )
            except OSError as error:
                raise SimulatorError(error.strerror, place=path).at("templates") from None
            except UnicodeError as error:
                raise SimulatorError(error, place=path).at("templates") from None
            except InputError as error:
                faults.append(error.at(path))
                continue
            self._written[name] = (path, encoding, stat.S_IMODE(mode) | stat.S_IWUSR)
        if faults:  # all at once, so that one round of edits mends them
            listed = "; ".join(str(fault.with_remedy("")) for fault in faults)
            raise SimulatorError(listed, place="templates", remedy=faults[0].remedy)

    def check_links(self, written: Collection[str]) -> None:
        """Refuse to write through a link, which would change the study's own files."""
        for name in (*written, *self._written, *self._copies, *self._links):
            for parent in map(str, PurePosixPath(name).parents):
                if parent in self._links:
                    raise SimulatorError(
                        f"each trial would write {name} into the one {self._links[parent]}",
                        place="links",
                        remedy="list that folder under files",
                    )

    @property
    def top_names(self) -> set[str]:
        """What a trial's folder holds at its top level."""
        return {name.partition("/")[0] for name in (*self._copies, *self._links, *self._written)}

    @property
    def top_files(self) -> set[str]:
        """Those of them that are no folders, with the contents of one that is copied as `.`."""
        placed = {**self._links, **self._copies}
        if (whole := placed.get(".")) and whole.is_dir():
            placed |= {path.name: path for path in whole.iterdir()}
        return {*self._written, *(name for name, path in placed.items() if path.is_file())}

    def write(self, folder: Path, values: Mapping[str, Any], results: Collection[str]) -> None:
        """Fill a trial's folder. Copies of `results` are left out: they are an old run's."""

        def trials(parent: str, names: list[str]) -> list[str]:
            return [n for n in names if _holds_trials(Path(parent, n), folder)]

        for name, source in self._copies.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if not source.is_dir():
                shutil.copy(source, folder / name)
            elif name == "." or not _holds_trials(source, folder):
                shutil.copytree(source, folder / name, ignore=trials, dirs_exist_ok=True)
        for name, source in self._links.items():
            if not _holds_trials(source, folder):
                _link(source, folder / name)
        for name in (*results, *self._written):
            (folder / name).unlink(missing_ok=True)
        for name, (source, encoding, mode) in self._written.items():
            text = self.templates[source].fill(values)
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text.encode(encoding, "surrogateescape"))
            (folder / name).chmod(mode)


def _located(folder: Path, wanted: Collection[Placement], key: str) -> dict[str, Path]:
    """For each name in a trial's folder, the file or folder that goes there."""
    located: dict[str, Path] = {}
    for pattern, target in wanted:
        if not (found := matches(folder, pattern)):
            raise SimulatorError(f"there is no {folder / pattern}", place=key)
        outside = is_absolute(pattern) or ".." in Path(pattern).parts
        for path in found:
            if target is None:
                name = path.name if outside else path.relative_to(folder).as_posix()
            else:
                name = (target + path.name * target.endswith("/")).removeprefix("./")
            if target is not None and located.get(name, path) != path:
                raise SimulatorError(f"{located[name]} and {path} would both be {name}", place=key)
            located[name] = path
    return located


def _link(source: Path, link: Path) -> None:
    link.parent.mkdir(parents=True, exist_ok=True)
    if os.path.lexists(link):  # a copy of that name is there, and is the safer of the two
        return
    try:
        link.symlink_to(source, source.is_dir())
    except OSError:  # Windows allows links only to some users
        (shutil.copytree if source.is_dir() else shutil.copy)(source, link)


def _holds_trials(path: Path, trial_folder: Path) -> bool:
    return path.suffix == ".trials" or os.path.realpath(path) == os.path.realpath(
        trial_folder.parent
    )
