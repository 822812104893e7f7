"""Making runs, each in a process of its own, so that one that raises or hangs harms no other."""

import contextlib
import importlib
import multiprocessing
import os
import pkgutil
import signal
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from multiprocessing.connection import Connection, wait
from pathlib import Path
from types import FrameType
from typing import Any

from threadpoolctl import threadpool_limits

import cga_service as cga
from benchmarks.auto.runs import Outputs, evaluations, new_study
from benchmarks.quality import split
from benchmarks.quality.plan import Job
from benchmarks.quality.results import HUNG, RAISED, REFUSED, Run

_LOOK_GROWTH = 1.02  # reading a front takes time, so the judge looks only as the run grows by this
_HOLD = 2  # a recommendation that could still get worse must stand until the run is so much longer
_WALL_PER_CPU = 10  # how much longer than its processor time a design may take on a busy machine
_LEAST_WALL = 30
_FRAMES = 5  # that say where a run hung
_PRODUCT = Path(cga.__file__).parent


def follow(job: Job, on_result: Callable[[], None] = lambda: None) -> Run:
    """Run `auto`, and note how many targets the study's recommendation meets as it goes."""
    task, n = job.task, job.run.n
    simulator, truths = task.simulator(job.seed), dict[tuple, Outputs]()
    own, course, next_look, resumed = list[float](), [(0, 0)], 0.0, time.process_time()

    def simulate(design: Mapping[str, Any]) -> Outputs:
        nonlocal resumed
        began = time.process_time()
        outputs = simulator(design)
        resumed += time.process_time() - began
        return outputs

    def truth(trial: cga.Trial) -> Outputs:
        if (key := tuple(trial.design.values())) not in truths:
            truths[key] = task.truth(trial.design) if task.truth else trial.outputs
        return truths[key]

    try:
        study = new_study(task.problem, task.budget, job.seed, algorithm="auto", noisy=task.noisy)
    except cga.InputError as error:
        return job.run._replace(outcome=REFUSED, error=_described(job, error))
    with study:
        resumed = time.process_time()
        for clock, _ in evaluations(study, simulate, task.workers, job.seed):
            own.append(time.process_time() - resumed)
            on_result()
            # With several workers the user waits for the clock, so an idle worker is charged too.
            spent = len(own) if task.workers == 1 else max(len(own), round(clock * task.workers))
            if spent >= next_look or spent % (10 * n) == 0 or study.finished:
                next_look = spent * _LOOK_GROWTH
                several = task.problem.has_several_objectives
                recommended = study.front if several else filter(None, [study.best])
                if (level := task.level([*map(truth, recommended)])) != course[-1][1]:
                    course.append((spent, level))
                if level == len(task.targets) and (
                    not task.truth or spent >= _HOLD * course[-1][0]
                ):
                    break
            resumed = time.process_time()
    return job.run._replace(
        evaluations=len(own),
        own_ms=round(1e3 * sum(own) / len(own), 1),
        slowest_ms=round(1e3 * max(own)),
        course=" ".join(f"{spent}:{level}" for spent, level in course[1:]),
    )


def _place(frame: traceback.FrameSummary) -> str:
    return f"{Path(frame.filename).name}:{frame.lineno}"


def _described(job: Job, error: Exception) -> str:
    """A message could name a problem for reporting. The place in the code cannot."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{type(error).__name__} at {_place(frame)}"
    message = " ".join(str(error).split())[:60]
    return place if job.run.side == split.REPORTING else f"{place}: {message}"


def _in_child(job: Job, seconds: float, pipe: Connection) -> None:
    def wind_timers() -> None:
        signal.setitimer(signal.ITIMER_PROF, seconds)
        signal.setitimer(signal.ITIMER_REAL, max(_WALL_PER_CPU * seconds, _LEAST_WALL))

    def give_up(_: int, frame: FrameType | None) -> None:
        stack = traceback.extract_stack(frame)
        own = [each for each in stack if Path(each.filename).is_relative_to(_PRODUCT)]
        pipe.send(job.run._replace(outcome=HUNG, error=" > ".join(map(_place, own[-_FRAMES:]))))
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGPROF, give_up)
    # Left to the system, this one ends a run that is stuck in compiled code, or in a wait.
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    wind_timers()
    warnings.simplefilter("ignore")
    try:
        pipe.send(follow(job, wind_timers))
    except Exception as error:
        pipe.send(job.run._replace(outcome=RAISED, error=_described(job, error)))


def _ended(job: Job, child: multiprocessing.Process, pipe: Connection) -> Run:
    try:
        return pipe.recv()
    except EOFError:
        child.join()
        if child.exitcode == -signal.SIGALRM:
            return job.run._replace(outcome=HUNG)
        return job.run._replace(outcome=RAISED, error=f"the process ended with {child.exitcode}")
    finally:
        child.join()
        pipe.close()


def load_product() -> None:
    """Import once what each run would, so that an edit while the gate runs changes no run."""
    for name in ("model", "search", "study"):
        package = importlib.import_module(f"cga_service.{name}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            with contextlib.suppress(ModuleNotFoundError):  # of an extra that is not installed
                importlib.import_module(module.name)


def run_all(jobs: Iterable[Job], processes: int, seconds: float) -> Iterator[Run]:
    """In the order in which they end. A run has hung once a design takes `seconds` of CPU time."""
    context, running = multiprocessing.get_context("fork"), {}

    def drain(to: int) -> Iterator[Run]:
        while len(running) > to:
            pipe = wait(list(running))[0]
            yield _ended(*running.pop(pipe), pipe)

    try:
        with threadpool_limits(1):
            for job in jobs:
                yield from drain(processes - 1)
                ours, theirs = context.Pipe(duplex=False)
                child = context.Process(target=_in_child, args=(job, seconds, theirs))
                child.start()
                theirs.close()
                running[ours] = job, child
            yield from drain(0)
    finally:
        for _, child in running.values():
            child.kill()
            child.join()
