"""Taking the user's code and templates to nodes that lack them."""

import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from cga_service.model.errors import SimulatorError
from cga_service.system.files import drafted


@dataclass(frozen=True)
class FileBundle:
    """Some of a folder's files: by relative path, the content and whether it is executable."""

    root: str
    files: dict[str, tuple[bytes, bool]]

    @classmethod
    def read(cls, root: Path, names: Iterable[Path]) -> Self:
        try:
            return cls(str(root), {name.as_posix(): _read(root / name) for name in sorted(names)})
        except OSError as error:
            message = f"{error.filename} cannot be sent to workers: {error.strerror}"
            raise SimulatorError(message) from None

    def place(self, cache: Path) -> str:
        """The folder to work from on this node: the original if it has the same files here.

        Otherwise it is a copy under `cache`, which the node's workers share.
        """
        if self._is_in(Path(self.root)):
            return self.root
        folder = cache / self._digest()
        try:
            if not folder.exists():
                self._write(folder)
        except OSError as error:
            raise SimulatorError(f"cannot copy {self.root} to {cache}: {error.strerror}") from None
        return str(folder)

    def _is_in(self, folder: Path) -> bool:
        try:
            return folder.is_dir() and all(_read(folder / n) == f for n, f in self.files.items())
        except OSError:
            return False

    def _digest(self) -> str:
        digest = hashlib.sha256(os.fsencode(self.root))
        for name, (content, executable) in self.files.items():
            digest.update(ascii((name, len(content), executable)).encode())
            digest.update(content)
        return digest.hexdigest()[:20]

    def _write(self, folder: Path) -> None:
        folder.parent.mkdir(parents=True, exist_ok=True)
        try:
            with drafted(folder) as draft:
                draft.mkdir(mode=0o700)
                for name, (content, executable) in self.files.items():
                    (path := draft / name).parent.mkdir(parents=True, exist_ok=True)
                    path.write_bytes(content)
                    path.chmod(0o755 if executable else 0o644)
        except OSError:
            if not folder.exists():  # else another worker was quicker
                raise


def session_folder() -> Path:
    """Where Ray keeps this cluster's files on this node."""
    import ray

    context = ray.get_runtime_context()
    if hasattr(context, "get_temp_dir") and hasattr(context, "get_session_name"):
        return Path(context.get_temp_dir(), context.get_session_name())
    # An older Ray tells it only by the way, as the place of the node's socket.
    nodes, here = ray.nodes(), context.get_node_id()  # type: ignore[no-untyped-call]
    folder = next(Path(n["RayletSocketName"]).parent for n in nodes if n["NodeID"] == here)
    return folder.parent if folder.name == "sockets" else folder


def own_modules() -> list[FileBundle]:
    """The program's modules that no installed package provides, a bundle a folder of the path.

    Their neighbours go too, as a function may import them only when it is called.
    """
    installed = {*sysconfig.get_paths().values(), *site.getsitepackages()}
    installed = {*installed, site.getusersitepackages()} - {sysconfig.get_path("data")}
    folders: dict[Path, set[Path]] = {}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if not (isinstance(file, str) and file.endswith(".py")) or name.startswith("cga_service"):
            continue
        path = Path(file).absolute()
        depth = name.count(".") + (path.name == "__init__.py")
        if depth >= len(path.parents) or any(map(path.is_relative_to, installed)):
            continue
        if name != "__main__" or "cga_service" not in path.parts[-2:]:
            folders.setdefault(path.parents[depth], set()).add(path.parent)
    order = [Path(entry).absolute() for entry in sys.path]
    return [
        FileBundle.read(root, (p.relative_to(root) for f in folders[root] for p in _sources(f)))
        for root in dict.fromkeys(order)
        if root in folders
    ]


def _sources(folder: Path) -> Iterable[Path]:
    return (path for path in folder.glob("*.py") if path.is_file())


def _read(path: Path) -> tuple[bytes, bool]:
    return path.read_bytes(), bool(path.stat().st_mode & 0o100)
