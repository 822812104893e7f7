"""Simulating given designs with a study file's simulator, apart from any stored study."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from cga_service.inputs.study_file import LoadedStudy
from cga_service.model.arrays import rows_of
from cga_service.model.options import Options
from cga_service.model.problem import Design
from cga_service.model.trial import Status, Trial
from cga_service.model.variables import Choice
from cga_service.runners.run import run_study
from cga_service.runners.stop import Stop
from cga_service.simulators.streams import stdout_to_stderr
from cga_service.study.description import StudyDescription, algorithm_settings
from cga_service.study.interface import BaseStudy

_MOST_REJECTED = 1000
"""Designs that the study's check may reject before the command gives up."""


def simulate_designs(
    loaded: LoadedStudy, designs: Sequence[Design], only_this: bool = False
) -> list[Trial]:
    """A run of these designs, in memory: timeouts, crashes and outputs fare as in any other."""
    problem, simulator, stop = loaded.description.problem, loaded.simulator, Stop()
    count = len(designs)
    if only_this:
        pinned = {name: Choice([value]) for name, value in rows_of(designs[0]).items()}
        problem = problem.model_copy(update={"variables": pinned, "rules": ()})
    options = Options(
        budget=count, seed=0, max_attempts=1, max_initial_failures=count + 1, outage_limit=0
    )
    trials: list[Trial] = []

    @contextmanager
    def collect(study: BaseStudy) -> Iterator[None]:
        yield
        trials.extend(study.trials())

    def give_up(status: Status) -> None:
        tried_all = count > 1 and status.evaluations + status.rejected >= count
        if tried_all or status.rejected >= _MOST_REJECTED:
            stop.drain(float("inf"))

    with stdout_to_stderr():
        ended = run_study(
            StudyDescription(
                problem, algorithm_settings({"engine": "steady-state"}), options, starts=designs
            ),
            simulator,
            grace=0,
            progress=give_up,
            attach=collect,
            isolate=not simulator.enforces_timeout,
            stop=stop,
        )
    simulator.close()
    if ended.signal:
        raise KeyboardInterrupt
    return trials
