"""Paths in a study file, which one system writes and another may read."""

import re

from cga_service.model.errors import InputError

_ESCAPES = {"\a": "a", "\b": "b", "\t": "t", "\n": "n", "\f": "f", "\r": "r"}


def portable(path: str) -> str:
    """A path with forward slashes, which every system reads."""
    if control := re.search("[\x00-\x1f]", path):
        escape = _ESCAPES.get(control[0], "u")
        raise InputError(
            f"the path {path!r} holds a control character, which is what \\{escape} means between "
            "double quotes; write it with forward slashes"
        )
    if not path.strip():
        raise InputError("a path cannot be empty")
    return path.replace("\\", "/")
