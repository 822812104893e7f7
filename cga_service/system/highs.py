"""scipy's mixed-integer solver, HiGHS, without the line of debugging that it prints now and then.

No option turns that line off. Redirecting descriptor 1 would also take what other threads and new
child processes print. But HiGHS prints through C's `stdout`, a variable that Python's own output
does not use. So that variable names a stream in memory during a solve, and what other compiled code
wrote there is passed on afterwards. On Windows, and with musl, `stdout` cannot be assigned.
"""

import ctypes
import functools
import platform
import re
import sys
import threading
from contextlib import AbstractContextManager, nullcontext
from typing import Any

_DEBUGGING = re.compile(rb"HighsMipSolverData::.*\n")
_lock = threading.Lock()


def milp(*arguments: Any, **keywords: Any) -> Any:
    """As `scipy.optimize.milp`."""
    from scipy import optimize  # slow to import

    with _lock:
        filtered = _stdout_filter()
    with filtered:
        return optimize.milp(*arguments, **keywords)


@functools.cache
def _stdout_filter() -> AbstractContextManager[None]:
    if sys.platform == "darwin":
        return _StdoutFilter("__stdoutp")
    return _StdoutFilter("stdout") if platform.libc_ver()[0] == "glibc" else nullcontext()


class _StdoutFilter(AbstractContextManager[None]):
    """Threads may overlap in it. Its stream is never closed, as another may still hold it."""

    def __init__(self, variable: str) -> None:
        self._c = c = ctypes.CDLL(None)
        self._stdout = ctypes.c_void_p.in_dll(c, variable)
        self._text, self._size = ctypes.c_void_p(), ctypes.c_size_t()
        c.open_memstream.restype = ctypes.c_void_p
        self._memory = ctypes.c_void_p(
            c.open_memstream(ctypes.byref(self._text), ctypes.byref(self._size))
        )
        if not self._memory:
            raise MemoryError
        self._real, self._solves = ctypes.c_void_p(), 0

    def __enter__(self) -> None:
        with _lock:
            if not self._solves:
                self._real.value, self._stdout.value = self._stdout.value, self._memory.value
            self._solves += 1

    def __exit__(self, *exception: object) -> None:
        with _lock:
            self._solves -= 1
            if not self._solves:
                self._stdout.value = self._real.value
            if others := _DEBUGGING.sub(b"", self._take()):
                self._c.fwrite(others, ctypes.c_size_t(1), ctypes.c_size_t(len(others)), self._real)

    def _take(self) -> bytes:
        self._c.flockfile(self._memory)
        try:
            self._c.fflush(self._memory)
            text = ctypes.string_at(self._text, self._size.value)
            self._c.rewind(self._memory)
        finally:
            self._c.funlockfile(self._memory)
        return text
