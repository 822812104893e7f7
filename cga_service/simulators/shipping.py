"""Which of a study folder's files travel to workers on other nodes."""

import glob
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from cga_service.model.errors import SimulatorError

# A folder beyond either of these more likely holds old results than what a simulator needs.
_MOST_BYTES = 250_000_000
_MOST_FILES = 20_000
_NEVER_SHIPPED = (
    ".*",
    "__pycache__",
    "node_modules",
    "*.cga",
    "*.cga[-.]*",
    "*.trials",
    "*.bench",
    "*.unsent",
)


def files_in(folder: Path, patterns: Sequence[str] | None) -> list[Path]:
    """The files that match, or with no patterns all but stores, trials and environments."""
    roots = [folder] if patterns is None else [p for t in patterns for p in matches(folder, t)]
    sizes: dict[Path, int] = {}
    total = 0
    for root in roots:
        for path in walk(root):
            if (name := path.relative_to(folder)) not in sizes:
                sizes[name] = path.stat().st_size
                total += sizes[name]
            if total > _MOST_BYTES or len(sizes) > _MOST_FILES:
                raise SimulatorError(
                    f"too much to send to workers (over {_MOST_BYTES // 10**6} MB or "
                    f"{_MOST_FILES} files)",
                    place=folder,
                    remedy="list the files they need under simulator.ship",
                )
    return sorted(sizes)


def matches(folder: Path, pattern: str) -> list[Path]:
    """The file of this very name, or else those that it matches as a pattern."""
    if os.path.exists(folder / pattern):
        return [folder / pattern]
    return [folder / name for name in sorted(glob.glob(pattern, root_dir=folder, recursive=True))]


def walk(root: Path) -> Iterator[Path]:
    """The file, or the folder's files without stores, trials and environments."""
    if root.is_file():
        yield root
    for parent, folders, names in os.walk(root, followlinks=True):
        here = Path(parent)
        folders[:] = [name for name in folders if _wanted(here / name)]
        yield from (here / n for n in names if _wanted(here / n) and (here / n).is_file())


def _wanted(path: Path) -> bool:
    loops = path.is_symlink() and path.parent.resolve().is_relative_to(os.path.realpath(path))
    environment = os.path.exists(path / "pyvenv.cfg") or os.path.exists(path / "conda-meta")
    return not (loops or environment or any(map(path.match, _NEVER_SHIPPED)))
