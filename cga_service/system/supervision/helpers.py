"""Starting a Python process of our own."""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import psutil


def spawn(
    module: str, arguments: Sequence[str] = (), *, users_modules: bool = True, **options: Any
) -> subprocess.Popen[bytes]:
    """Run a module's `main` in a new interpreter, out of reach of Ctrl-C. `options` are `Popen`'s.

    Unlike `multiprocessing`, it never runs the caller's script again. It has our whole import
    path, or without `users_modules` only enough for this package: a study's folder may hold a
    `queue.py` that would hide the standard library's.
    """
    if users_modules:
        flags, assignment = [], "[:] ="
        path = [os.path.abspath(entry) for entry in sys.path]
    else:
        flags, assignment = ["-P"], " +="  # -P keeps the working folder off the path
        path = [
            str(Path(__file__).parents[__name__.count(".")]),
            str(Path(psutil.__file__).parents[1]),
        ]
    path_start = 1 + len(arguments)
    code = (
        f"import sys; sys.path{assignment} sys.argv[{path_start}:]; del sys.argv[{path_start}:]; "
        f"from {module} import main; main()"
    )
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
    else:
        options["start_new_session"] = True
    return subprocess.Popen([sys.executable, *flags, "-c", code, *arguments, *path], **options)


def continue_in_child(clean_up: Callable[[], None] = lambda: None) -> None:
    """Fork, and return in the child only. The parent waits for it, calls `clean_up`, and exits.

    A helper then survives whoever kills only the direct children of a process, as Ray does when
    an actor dies. Windows cannot fork, and there this does nothing.
    """
    if sys.platform != "win32" and (child := os.fork()):
        os.waitpid(child, 0)
        clean_up()
        os._exit(0)
