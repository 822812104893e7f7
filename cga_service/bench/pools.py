"""Where whole runs of built-in problems go: this process, local processes, or Ray's tasks."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection

from threadpoolctl import threadpool_limits

from cga_service.bench.builtin_run import run_builtin
from cga_service.bench.row import Plan
from cga_service.bench.run import Run

Submit = Callable[[Plan, int], Future[Run]]


@contextmanager
def local_pool(workers: int) -> Iterator[Submit]:
    """Leaving it, or the death of this process, ends the workers at once."""
    if workers == 1:
        with threadpool_limits(1):
            yield _run_here
        return
    context = multiprocessing.get_context("spawn")
    watched, held = context.Pipe(duplex=False)
    with ProcessPoolExecutor(workers, context, _start_worker, (watched,)) as pool, watched, held:
        yield partial(pool.submit, run_builtin)


def _run_here(plan: Plan, seed: int) -> Future[Run]:
    future: Future[Run] = Future()
    try:
        future.set_result(run_builtin(plan, seed))
    except Exception as error:
        future.set_exception(error)
    return future


def _start_worker(parent: Connection) -> None:
    def leave_with_parent() -> None:
        with suppress(EOFError, OSError):
            parent.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    threading.Thread(target=leave_with_parent, daemon=True).start()
