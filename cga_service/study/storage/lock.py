"""One writer a store, and guards that stand in for SQLite's own locks when those are lost.

SQLite's are POSIX locks, which a program drops by merely copying its own folder. The next
connection from another process would then think itself alone: it would empty the log's index, and
delete the log on leaving. The guards hold the same bytes with locks that a copy does not drop.
"""

import os
import time
import weakref
from contextlib import ExitStack, suppress
from pathlib import Path

from cga_service.model.errors import StoreError
from cga_service.study.storage.base import in_use
from cga_service.system import locks
from cga_service.system.locks import LockableFile, identity, is_locked

# SQLite's lock bytes, from its os.h and os_unix.c. All its releases must agree on them.
_PENDING_BYTE = 0x4000_0000
_ALL_LOCK_BYTES = range(_PENDING_BYTE, _PENDING_BYTE + 512)
"""Held in the lock file. Release 0.1 has SQLite lock them there, so it is kept out too."""
_SHARED_BYTES = _ALL_LOCK_BYTES[2:]
"""While anyone shares these in the store, no connection deletes its log."""
_DEAD_MAN_SWITCH = range(128, 129)
"""While anyone shares this in the log's index, no connection empties that."""
_WRITER_BYTE = range(_ALL_LOCK_BYTES.stop, _ALL_LOCK_BYTES.stop + 1)
"""Ours, in the store itself. It holds if the lock file is deleted, or the store has two names."""

_WAIT_SECONDS = 1.0  # outlasts a reader's look, and a process that is just dying
_POLL_SECONDS = 0.005


class WriterLock:
    """Held until `release`, garbage collection, or the end of the process."""

    def __init__(self, store: Path) -> None:
        self._store, path = store, _lock_file(store)
        while True:
            is_new, file = not path.exists(), _open_lock_file(path, store)
            try:
                is_ours = _lock_soon(file, _ALL_LOCK_BYTES, store)
            except StoreError:
                file.close()
                if is_new:
                    path.unlink(missing_ok=True)
                raise
            if not is_ours:
                file.close()
                raise in_use(store)
            if file.identity == identity(path):
                break
            file.close()  # removed by its last holder while we waited
        self._held = ExitStack()
        self._held.callback(_release, file, path, os.getpid())
        self.release = weakref.finalize(self, self._held.close)

    def extend_to_store(self) -> None:
        """Lock the store's own file too, once it exists."""
        if locks.HAS_RANGE_LOCKS:
            file = LockableFile(self._store, os.O_RDWR)
            self._held.callback(file.close)
            if not _lock_soon(file, _WRITER_BYTE, self._store):
                raise in_use(self._store)


class LogGuard:
    """Until it is released, no other connection deletes the store's log."""

    def __init__(self, store: Path) -> None:
        self._store = store.resolve()
        self._files: list[LockableFile] = []
        self._share(self._store, _SHARED_BYTES)

    def extend_to_index(self) -> None:
        """Guard the log's index too. Only for a connection that has set that up."""
        self._share(Path(f"{self._store}-shm"), _DEAD_MAN_SWITCH)

    def release(self) -> None:
        while self._files:
            self._files.pop().close()

    def _share(self, path: Path, span: range) -> None:
        if locks.HAS_RANGE_LOCKS:
            self._files.append(file := LockableFile(path))
            # A closing writer may be folding its log in.
            while not _lock_soon(file, span, self._store, shared=True):
                if not has_writer(self._store):
                    raise StoreError("another program has locked it", place=self._store)


def has_writer(store: Path) -> bool:
    if is_locked(_lock_file(store), _ALL_LOCK_BYTES):
        return True
    return locks.HAS_RANGE_LOCKS and store.is_file() and is_locked(store, _WRITER_BYTE)


def _lock_file(store: Path) -> Path:
    return Path(f"{store.resolve()}-lock")


def _open_lock_file(path: Path, store: Path) -> LockableFile:
    try:
        return LockableFile(path, os.O_RDWR | os.O_CREAT)
    except PermissionError:
        if is_locked(path, _ALL_LOCK_BYTES):
            raise in_use(store) from None
        path.unlink(missing_ok=True)  # left by another user's killed process
        return LockableFile(path, os.O_RDWR | os.O_CREAT)


def _lock_soon(file: LockableFile, span: range, store: Path, *, shared: bool = False) -> bool:
    deadline = time.monotonic() + _WAIT_SECONDS
    try:
        while not file.try_lock(span, shared=shared):
            if time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_SECONDS)
    except OSError as error:
        if error.errno not in locks.UNSUPPORTED:
            raise
        raise StoreError(
            f"this folder's file system gives no file locks ({error.strerror}), which are needed "
            "to keep results safe",
            place=store.resolve().parent,
            remedy="keep them on a local disk, or ask for locks to be turned on (on Lustre, the "
            "mount option flock; on NFS, the lock service)",
        ) from None
    return True


def _release(file: LockableFile, path: Path, owner: int) -> None:
    if os.getpid() != owner:
        return
    if os.name == "nt":  # Windows removes no open file, which also makes removing it safe
        file.close()
        with suppress(OSError):
            path.unlink()
        return
    with suppress(OSError):
        if not file.is_open or file.identity == identity(path):
            path.unlink()
    file.close()
