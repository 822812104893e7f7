"""Where runs go. A built-in problem's run is one task; a study file's is driven from a thread."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from threadpoolctl import threadpool_limits

from cga_service.bench.builtin_run import run_builtin
from cga_service.bench.journal import Journal
from cga_service.bench.row import Plan, Row
from cga_service.bench.run import Run
from cga_service.bench.stored_run import run_stored
from cga_service.model.errors import Error, UnavailableError
from cga_service.runners.stop import Stop

Start = Callable[[Row, int], Future[Any]]
"""Starts a row's run for a seed. The result is a `Run`, or `None` if it was cut short."""

_MOST_THREADS = 10_000
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def inline(stop: Stop) -> Iterator[Start]:
    def start(row: Row, seed: int) -> Future[Run]:
        future: Future[Run] = Future()
        try:
            future.set_result(stop.exposed(lambda plan: run_builtin(plan, seed), row.plan))
        except Error as error:
            future.set_exception(error)
        return future

    with threadpool_limits(1):
        yield start


@contextmanager
def processes(workers: int) -> Iterator[Start]:
    """Leaving it, or the death of this process, ends the workers at once."""
    context = multiprocessing.get_context("spawn")
    watched, held = context.Pipe(duplex=False)
    with ProcessPoolExecutor(workers, context, _start_worker, (watched,)) as pool, watched, held:

        def start(row: Row, seed: int) -> Future[Run]:
            with _signals_held():
                return pool.submit(run_builtin, row.plan, seed)

        yield start


@contextmanager
def ray_tasks() -> Iterator[Start]:
    """Ray runs a task again if its worker or its node dies."""
    import ray

    from cga_service.runners.ray.study import last_line

    task, running = ray.remote(_run_as_task), dict[Future[Run], Any]()

    def start(row: Row, seed: int) -> Future[Run]:
        future: Future[Run] = Future()
        running[future] = reference = task.remote(row.plan, seed)
        reference.future().add_done_callback(partial(finish, future))
        return future

    def finish(future: Future[Run], done: Future[Any]) -> None:
        del running[future]
        if fault := done.exception():
            future.set_exception(UnavailableError(f"Ray could not run it: {last_line(fault)}"))
        elif isinstance(result := done.result(), Error):
            future.set_exception(result)
        else:
            future.set_result(result)

    try:
        yield start
    finally:
        for reference in list(running.values()):
            ray.cancel(reference, force=True)


@contextmanager
def studies(journal: Journal, backend: str, parent: Stop) -> Iterator[Start]:
    """Leaving it ends the running simulations, and waits until every store is closed."""
    stop = Stop(parent)
    with ThreadPoolExecutor(_MOST_THREADS) as pool:
        try:
            yield lambda row, seed: pool.submit(
                run_stored, row, seed, journal.store(row, seed), backend, stop
            )
        finally:
            stop.abort()


@contextmanager
def _signals_held() -> Iterator[None]:
    """A worker started meanwhile inherits this, and so survives a Ctrl-C while it imports."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _run_as_task(plan: Plan, seed: int) -> Run | Error:
    try:
        return run_builtin(plan, seed)
    except Error as error:  # Ray would wrap it in a traceback
        return error


def _start_worker(parent: Connection) -> None:
    def leave_with_parent() -> None:
        with suppress(EOFError, OSError):
            parent.recv()
        os._exit(0)

    for number in _SIGNALS:  # the parent hears them too, and decides
        signal.signal(number, signal.SIG_IGN)
    threadpool_limits(1)
    threading.Thread(target=leave_with_parent, daemon=True).start()
