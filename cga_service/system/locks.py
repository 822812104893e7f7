"""Locks on files that last until they are released or their process ends, and no longer.

A process loses all its POSIX locks on a file when it closes *any* descriptor of that file, as
`shutil.copy` does. These locks belong to one descriptor instead: open file description locks on
Linux, which also exclude POSIX locks; `flock` on other Unix systems; and Windows's own.
"""

import errno
import os
import struct
import sys
import weakref
from contextlib import suppress
from pathlib import Path

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

HAS_RANGE_LOCKS = sys.platform == "linux"
"""Whether a lock covers only its bytes, and may be shared. Elsewhere, lock only empty files."""

UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
"""How `try_lock` fails on a file system that has no locks."""

_F_OFD_SETLK = 37
"""Linux's number on every processor. A Python built with old headers lacks the name in `fcntl`."""
_FLOCK_STRUCT = "hhqqi4x"  # type, whence, start, length, pid
_HELD_BY_ANOTHER = (errno.EAGAIN, errno.EACCES)
_open_files: "weakref.WeakSet[LockableFile]" = weakref.WeakSet()


class LockableFile:
    """An open file. Its locks go with `close`, garbage collection, or the end of the process."""

    def __init__(self, path: Path, flags: int = os.O_RDONLY) -> None:
        self._descriptor = os.open(path, flags, 0o666)
        self._close = weakref.finalize(self, os.close, self._descriptor)
        _open_files.add(self)

    def close(self) -> None:
        self._close()

    @property
    def is_open(self) -> bool:
        return self._close.alive

    @property
    def identity(self) -> int:
        return os.fstat(self._descriptor).st_ino

    def try_lock(self, span: range, *, shared: bool = False) -> bool:
        """Lock these bytes, which need not exist. False if another's lock is in the way."""
        try:
            if sys.platform == "win32":
                os.lseek(self._descriptor, span.start, os.SEEK_SET)
                msvcrt.locking(self._descriptor, msvcrt.LK_NBLCK, len(span))
            elif HAS_RANGE_LOCKS:
                kind = fcntl.F_RDLCK if shared else fcntl.F_WRLCK
                fcntl.fcntl(self._descriptor, _F_OFD_SETLK, _request(kind, span))
            else:
                kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
                fcntl.flock(self._descriptor, kind | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _HELD_BY_ANOTHER:
                raise
            return False
        return True


def is_locked(path: Path, span: range) -> bool:
    """Whether anyone has an exclusive lock on these bytes. It needs only the right to read."""
    with suppress(OSError):
        file = LockableFile(path)
        try:
            return not file.try_lock(span, shared=True)
        finally:
            file.close()
    return False


def identity(path: Path) -> int | None:
    """What tells this file from another that takes its name. `None` if there is no file."""
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


def _request(kind: int, span: range) -> bytes:
    return struct.pack(_FLOCK_STRUCT, kind, os.SEEK_SET, span.start, len(span), 0)


def _close_in_fork() -> None:
    """A forked simulator shares the descriptors, and would keep the locks after a kill."""
    for file in list(_open_files):
        file.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_in_fork)
