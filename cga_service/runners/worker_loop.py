"""One worker: a loop that asks a study, evaluates in a process of its own, and tells."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from cga_service.model.errors import SimulatorError
from cga_service.model.trial import Outcome, Trial
from cga_service.runners.batching import BatchSizer
from cga_service.runners.exchange import (
    Answer,
    SimulatorWarnings,
    TrialRequest,
    idle_wait,
    release_failures,
)
from cga_service.runners.local.process import WorkerDied, WorkerProcess, WorkerSetup
from cga_service.runners.outage import OutagePolicy, OutageWatch
from cga_service.runners.stop import Stop
from cga_service.study.interface import WorkerPort
from cga_service.system.events import EventLog
from cga_service.system.supervision.reaper import Reaper

_log = EventLog(__name__)

Exchange = Callable[[Sequence[Outcome], TrialRequest | None], Answer]

_POLL_SECONDS = 0.1
_BATCH_CUT_OFF_SECONDS = 0.25
"""So long into a batch, its designs have proved slow, and no further one of them is started."""
_WATCHED_FAILURES_IN_A_BATCH = 3
"""After so many in a row the study hears of them, before an outage can take the whole batch."""
_START_ATTEMPTS = 3
"""How often a process that dies while loading the simulator is started."""


@dataclass
class WorkerContext:
    """What the workers of one process have in common."""

    study: WorkerPort
    exchange: Exchange
    launch: WorkerSetup
    reaper: Reaper
    stop: Stop
    workers: int
    """How many share the study, in this process or elsewhere."""
    lease: float | None = None
    repeatable: bool = False
    """Make the very calls that an inline run makes."""
    outages: OutagePolicy = field(default_factory=OutagePolicy)
    started: bool = False
    """Whether any worker has got its simulator ready."""
    closing: bool = False
    """Ask for nothing more. Unlike a stop, it lets running evaluations take their time."""
    wake_up: threading.Condition = field(default_factory=threading.Condition)
    processes: dict[str, WorkerProcess] = field(default_factory=dict)
    """The latest of each worker."""

    def __post_init__(self) -> None:
        self.warnings = SimulatorWarnings(self.study.name)

    def wake(self, count: int = 1) -> None:
        """Have idle workers ask now. One that gets a trial wakes the next."""
        with self.wake_up:
            self.wake_up.notify(count)


class _Aborted(Exception):
    pass


class WorkerLoop:
    """Outlives its process, which is replaced when it dies or overruns the timeout."""

    def __init__(self, name: str, context: WorkerContext) -> None:
        self.name, self._context, self._stop = name, context, context.stop
        self.held: dict[int, Trial] = {}
        """The trials that it has been handed, and has not handed in."""
        self._done: list[Outcome] = []
        self._process: WorkerProcess | None = None
        self._sizer = BatchSizer(context.launch.vectorized, context.repeatable)
        self._watch = OutageWatch(
            context.study,
            name,
            context.outages,
            self._simulate_control,
            self._stop,
            lambda: context.closing,
        )
        self._told: list[Outcome] = []
        """With `_control`, what the watch has yet to follow up."""
        self._control: Trial | None = None

    def run(self) -> None:
        """Work until the study finishes or the stop is set. Raises what the study raises."""
        try:
            self._work()
        except _Aborted:
            self.kill()
        finally:
            try:
                done = {outcome.id for outcome in self._done}
                self._release([key for key in self.held if key not in done])
                self._exchange(None)
            finally:
                self._context.wake()
                if self._process:
                    self._process.close()

    def kill(self) -> None:
        """End its process and all that this started. Any thread may call it."""
        if process := self._process:
            process.kill()

    def _work(self) -> None:
        context, idle_since = self._context, None
        while not (self._stop.draining or context.closing):
            unanswered = (*self._told, *self._done)
            if self._control or not self._alive() or any(o.kind == "transient" for o in unanswered):
                self._exchange(None)  # a set-up or a pause may be long, and no trial waits for it
                self._follow_up()
                if not (self._alive() or context.closing):
                    self._start_process()
                continue
            share = self._sizer.share(context.workers)
            trials, finished = self._exchange(
                TrialRequest(
                    self.name, self._sizer.most, share, context.lease, context.launch.model
                )
            )
            self._follow_up()
            if finished:
                context.closing = True
                return
            if trials:
                self._context.wake()
                self._evaluate(trials)
                idle_since = None
            else:
                idle_since = idle_since or time.monotonic()
                with context.wake_up:
                    context.wake_up.wait(idle_wait(time.monotonic() - idle_since))
        if not self._stop.draining:  # its last failures may yet be given back
            self._exchange(None)
            self._follow_up()

    def _exchange(self, request: TrialRequest | None) -> tuple[list[Trial], bool]:
        if request is None and not self._done:
            return [], False
        self._context.warnings.log(self._done)
        done = release_failures(self._done, self.name) if self._stop.draining else self._done
        self._watch.sign(done, self.held)
        for outcome in done:
            outcome.model = self._context.launch.model
        trials, finished, control = self._context.exchange(done, request)
        self._told += done
        self._control = control or self._control
        for outcome in done:
            self.held.pop(outcome.id, None)
        self._done = []
        self.held.update({trial.id: trial for trial in trials})
        return trials, finished

    def _follow_up(self) -> None:
        self._watch.follow_up(self._told, self._control)
        self._told, self._control = [], None

    def _simulate_control(self, control: Trial) -> Outcome:
        try:
            if not self._alive():
                self._start_process()
        except SimulatorError as error:  # its set-up may need the same licence
            return Outcome(control.id, "failed", error=str(error))
        self._evaluate_together([control])
        return self._done.pop()

    def _alive(self) -> bool:
        return self._process is not None and self._process.alive

    def _start_process(self) -> None:
        for attempt in range(1, _START_ATTEMPTS + 1):
            if self._process:
                self._process.close()
            self._abort_if_not_needed()
            self._process = process = WorkerProcess(self._context.launch, self._context.reaper)
            self._context.processes[self.name] = process
            try:
                while not process.ready(_POLL_SECONDS):
                    self._abort_if_not_needed()
            except WorkerDied as death:
                if attempt == _START_ATTEMPTS:
                    raise SimulatorError(f"while loading the simulator, {death}") from None
            else:
                self._context.started = True
                message = f"worker {self.name} is ready"
                _log.info("worker_ready", message, study=self._context.study.name, worker=self.name)
                return

    def _abort_if_not_needed(self) -> None:
        if self._stop.draining or (self._context.closing and not (self.held or self._control)):
            raise _Aborted

    def _evaluate(self, trials: list[Trial]) -> None:
        began = time.monotonic()
        if not self._context.launch.vectorized:
            count = self._evaluate_in_turn(trials, began + _BATCH_CUT_OFF_SECONDS)
            self._sizer.measured(count, time.monotonic() - began)
        elif not self._evaluate_together(trials):
            for trial in trials:  # one of them ended the process, and only it must pay
                if self._stop.draining:
                    return
                if not self._alive():
                    self._start_process()
                self._evaluate_together([trial])
                if not self._context.repeatable:
                    self._exchange(None)

    def _evaluate_together(self, trials: list[Trial]) -> bool:
        """Evaluate in one call. False if it broke off, and which design did that is unknown."""
        assert self._process
        try:
            self._process.send([trials], math.inf, math.inf)
            self._done += self._receive(lambda: None) or []
        except (WorkerDied, TimeoutError) as fault:
            if len(trials) > 1:
                return False
            self._record_fault(trials[0], fault)
        return True

    def _evaluate_in_turn(self, trials: list[Trial], cut_off: float) -> int:
        """Evaluate one by one, each result coming back at once. Return how many were tried."""
        assert self._process
        left = trials[::-1]

        def stalled() -> None:
            # Only the running design is waited for: the others' results and places are given up.
            if len(left) > 1 or self._done:
                self._release([trial.id for trial in left[:-1]])
                del left[:-1]
                self._exchange(None)
                self._context.wake()

        tried = 0
        try:
            patience = _WATCHED_FAILURES_IN_A_BATCH if self._context.outages.watched else math.inf
            self._process.send([[trial] for trial in trials], cut_off, patience)
            time.sleep(self._sizer.quiet_time(len(trials)))
            while left and (outcomes := self._receive(stalled, cut_off)) is not None:
                self._done += outcomes
                tried += 1
                left.pop()
            if not left and tried < len(trials):
                self._receive(lambda: None)  # the word that the rest were not started
        except (WorkerDied, TimeoutError) as fault:
            if left:
                self._record_fault(left.pop(), fault)
        self._release([trial.id for trial in left])
        return max(tried, 1)

    def _receive(self, stalled: Callable[[], None], at: float = math.inf) -> list[Outcome] | None:
        """The next message. `stalled` is called while there is none after the time `at`."""
        process, timeout = self._process, self._context.launch.timeout
        assert process
        deadline = time.monotonic() + (timeout or math.inf)
        while True:
            now = time.monotonic()
            if process.poll(min(_POLL_SECONDS, max(deadline - now, 0))):
                return process.receive()
            if self._stop.due:
                raise _Aborted
            if now >= deadline:
                process.kill()
                raise TimeoutError
            if now >= at:
                stalled()

    def _release(self, ids: list[int]) -> None:
        self._done += [Outcome(key, "released", worker=self.name) for key in ids]

    def _record_fault(self, trial: Trial, fault: Exception) -> None:
        fields = {"study": self._context.study.name, "worker": self.name, "trial": trial.id}
        if isinstance(fault, TimeoutError):
            error = f"timed out after {self._context.launch.timeout:g} s"
            self._done.append(Outcome(trial.id, "failed", error=error))
            _log.info("trial_timed_out", f"trial {trial.id} {error}", **fields)
            return
        is_final = isinstance(fault, WorkerDied) and fault.is_designs_fault
        self._done.append(
            Outcome(trial.id, "failed" if is_final else "lost", error=str(fault), worker=self.name)
        )
        if not self._stop.draining:
            _log.warning("worker_died", f"trial {trial.id} on {self.name}: {fault}", **fields)
