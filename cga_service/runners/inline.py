"""Evaluating in the caller's own thread, by a sequence of calls that no timing can change.

`ask_tell_rounds` is the loop. `run_inline` runs it on a simulator; campaigns and `minimize` run it
on functions whose exceptions end the run.
"""

import time
from collections.abc import Callable, Iterator, Sequence, Sized
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from cga_service.model.errors import InputError, SimulatorError
from cga_service.model.trial import Outcome, Trial
from cga_service.runners.exchange import (
    SimulatorWarnings,
    idle_wait,
    record_outcomes,
    release_failures,
)
from cga_service.runners.outage import OutagePolicy, OutageWatch
from cga_service.runners.stop import Stop
from cga_service.search.base import Ints
from cga_service.simulators.base import Simulator
from cga_service.simulators.function import BatchResults, FunctionSimulator
from cga_service.study.interface import Ask, WorkerPort
from cga_service.study.outputs import ColumnExtras
from cga_service.study.study import Study

_LONGEST_SLEEP_SECONDS = 0.1  # so that a stop is soon noticed

Asked = TypeVar("Asked", bound=Sized)
Port = TypeVar("Port", bound=WorkerPort)


@dataclass(slots=True)
class DesignArrays:
    """Trials as their ids, and one array per variable."""

    ids: Ints
    columns: dict[str, Any]

    def __len__(self) -> int:
        return len(self.ids)


def ask_trials(study: WorkerPort, count: int, worker: str) -> list[Trial]:
    return Ask(count, worker).of(study)


def ask_arrays(study: Study, count: int, worker: str) -> DesignArrays:
    return DesignArrays(*study.ask_arrays(count, worker=worker))


def ask_tell_rounds(
    study: Port,
    ask: Callable[[Port, int, str], Asked],
    evaluate_and_tell: Callable[[Asked], None],
    *,
    size: int | None = None,
    worker: str = "",
) -> Iterator[int]:
    """Ask, evaluate and tell until the study hands out nothing. Yields each round's size.

    `ask` is `ask_trials` or `ask_arrays`. A round has up to `size` designs, by default as many as
    the algorithm wants at once. The caller may leave between rounds, when it holds no trial.
    """
    while asked := ask(study, size or study.batch_size, worker):
        evaluate_and_tell(asked)
        yield len(asked)


def run_inline(
    study: WorkerPort, simulator: Simulator, worker: str, stop: Stop, outages: OutagePolicy
) -> None:
    """Evaluate until the study finishes or `stop` is set."""
    evaluator = _InlineEvaluator(study, simulator, worker, stop, outages)
    idle = 0.0
    try:
        stop.interruptible(type(simulator).prepare, simulator)
        while not stop.draining:
            for _ in evaluator.rounds():
                idle = 0.0
                if stop.draining:
                    return
            if study.finished:
                return
            # Remote clients hold what is left.
            time.sleep(wait := min(idle_wait(idle), _LONGEST_SLEEP_SECONDS))
            idle += wait
    except (KeyboardInterrupt, SimulatorError):
        mine = [item.id for item in study.status().running if item.worker == worker]
        record_outcomes(study, [Outcome(key, "released") for key in mine])
        if not stop.draining:
            raise
    finally:
        simulator.close()


class _InlineEvaluator:
    """Runs a simulator so that a signal can break into it, but never into a call of the study."""

    def __init__(
        self,
        study: WorkerPort,
        simulator: Simulator,
        worker: str,
        stop: Stop,
        outages: OutagePolicy,
    ) -> None:
        self._study, self._simulator, self._worker, self._stop = study, simulator, worker, stop
        self._warnings = SimulatorWarnings(study.name)
        self._is_watched = outages.watched
        # Not a method: that would make a cycle, and keep the study in memory after the run.
        control = partial(_simulate_control, simulator, stop)
        self._watch = OutageWatch(study, worker, outages, control, stop)

    def rounds(self) -> Iterator[int]:
        if self._simulator.vectorized:
            assert isinstance(self._study, Study), "arrays do not travel"
            return ask_tell_rounds(self._study, ask_arrays, self._run_arrays, worker=self._worker)
        return ask_tell_rounds(self._study, ask_trials, self._run, size=1, worker=self._worker)

    def _run(self, trials: list[Trial]) -> None:
        self._record(self._stop.interruptible(self._simulator.run, trials))

    def _run_arrays(self, asked: DesignArrays) -> None:
        study, simulator, ids = self._study, self._simulator, asked.ids
        assert isinstance(simulator, FunctionSimulator) and isinstance(study, Study)
        batch = self._stop.interruptible(
            lambda keys: simulator.run_arrays(keys, asked.columns), ids
        )
        if len(batch.parts) == 1 and not (batch.outcomes or self._is_watched):
            try:
                study.tell_arrays(*batch.parts[0])
                self._watch.recover()
                return
            except InputError:
                pass  # told one by one, only the designs with a wrong value fail
        # One call for the whole batch, so that a kill cannot leave a part of it recorded.
        outcomes = {outcome.id: outcome for outcome in _outcomes(batch)}
        self._record([outcomes[key] for key in ids.tolist()])

    def _record(self, outcomes: Sequence[Outcome]) -> None:
        self._warnings.log(outcomes)
        told = release_failures(outcomes, self._worker) if self._stop.draining else outcomes
        self._watch.sign(told, {})
        self._watch.follow_up(told, record_outcomes(self._study, told))


def _simulate_control(simulator: Simulator, stop: Stop, control: Trial) -> Outcome:
    return stop.interruptible(simulator.run, [control])[0]


def _outcomes(batch: BatchResults) -> list[Outcome]:
    outcomes = list(batch.outcomes)
    for ids, outputs in batch.parts:
        keys = ids.tolist()
        columns = ColumnExtras(keys, outputs)
        outcomes += [Outcome(key, "complete", columns.of(key)) for key in keys]
    return outcomes
