"""Simulating a rounding's designs as trials of its study, by the same workers as any others."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from cga_service.model.errors import SimulatorError
from cga_service.model.explanation import Rounding
from cga_service.model.problem import Design
from cga_service.model.trial import Outcome, Receipt, Status, Trial
from cga_service.runners.inline import run_inline
from cga_service.runners.outage import OutagePolicy
from cga_service.runners.run import announce_test
from cga_service.runners.stop import Stop
from cga_service.simulators.function import FunctionSimulator
from cga_service.study.explaining.rounding import RoundingPlan, check_rounding
from cga_service.study.interface import Ask, BaseStudy, WorkerPort, may_ask_after

Simulate = Callable[[Design], Mapping[str, Any] | Trial]


def round_design(
    study: BaseStudy, simulate: Simulate, digits: int = 3, budget: int = 20
) -> Rounding:
    """Find a feasible design near the best one, whose reals have so many significant digits.

    At most `budget` designs are simulated. Each is a trial of the study, and costs none of the
    study's own budget. A design fails if `simulate` raises, unless that is a `TransientError`.

    Raises:
        SimulatorError: After a `TransientError`, once the study's `outage_limit` has passed, or at
            once if it has none. No design is blamed for it.
    """
    simulator = FunctionSimulator(partial(_outputs, simulate), problem=study.problem)
    outages = OutagePolicy.of(study.options.outage_limit or 0, watch_by_default=False)
    return run_rounding(
        study, digits, budget, lambda port: run_inline(port, simulator, "rounding", Stop(), outages)
    )


def run_rounding(
    study: BaseStudy, digits: int, budget: int, work: Callable[[WorkerPort], object]
) -> Rounding:
    """`work` runs one worker until the port that it is given has finished."""
    check_rounding(study, digits, budget)
    if (status := study.status()).untested:
        announce_test(status)
        work(_ModelTestOnly(study))
        if (status := study.status()).untested:
            raise SimulatorError(status.stop_message or "the study is stopped, so resume it first")
    plan = RoundingPlan(study, digits, budget)
    if not (port := _PlanOnly(study, plan)).finished:
        work(port)
    return plan.rounding


def _outputs(simulate: Simulate, design: Design) -> Mapping[str, Any]:
    result = simulate(design)
    if isinstance(result, Trial) and result.state != "complete":
        raise SimulatorError(result.error or result.state)
    return result.outputs if isinstance(result, Trial) else result


class _ModelTestOnly:
    """A study as a worker sees it, which has finished once it has tested its results."""

    batch_size = 1

    def __init__(self, study: BaseStudy) -> None:
        self._study, self.name, self.problem = study, study.name, study.problem

    @property
    def finished(self) -> bool:
        status = self._study.status()
        return bool(status.stop_reason) or not status.untested

    def settle(self, outcomes: Sequence[Outcome]) -> list[Receipt]:
        return self._study.settle(outcomes)

    def settle_and_ask(
        self, outcomes: Sequence[Outcome], ask: Ask
    ) -> tuple[list[Receipt], list[Trial] | None]:
        receipts = self.settle(outcomes) if outcomes else []
        if not may_ask_after(receipts, atomic=False):
            return receipts, None
        return receipts, [] if self.finished else self._ask(ask._replace(n=1))

    def heartbeat(self, ids: Iterable[int]) -> list[int]:
        return self._study.heartbeat(ids)

    def record_control(self, worker: str, error: str | None) -> list[int]:
        return self._study.record_control(worker, error)

    def status(self) -> Status:
        return self._study.status()

    def trials(self, *, after: int = 0, limit: int | None = None) -> list[Trial]:
        return self._study.trials(after=after, limit=limit)

    def _ask(self, ask: Ask) -> list[Trial]:
        return ask.of(self._study)


class _PlanOnly(_ModelTestOnly):
    """The same, but it hands out the designs of a plan, until that has no more."""

    def __init__(self, study: BaseStudy, plan: RoundingPlan) -> None:
        super().__init__(study)
        self._plan, self._design = plan, plan.next_design()
        self._trial: int | None = None
        """That of the design, once it has one."""

    @property
    def finished(self) -> bool:
        return self._design is None

    def settle(self, outcomes: Sequence[Outcome]) -> list[Receipt]:
        receipts = super().settle(outcomes)
        if not any(receipt.control for receipt in receipts):  # which may give a failure back
            self._take_result()
        return receipts

    def record_control(self, worker: str, error: str | None) -> list[int]:
        given_back = super().record_control(worker, error)
        self._take_result()
        return given_back

    def _ask(self, ask: Ask) -> list[Trial]:
        while self._design is not None:
            if trials := ask._replace(design=self._design).of(self._study):
                self._trial = trials[0].id
                return trials
            self._move_on()  # another worker has simulated it meanwhile
        return []

    def _take_result(self) -> None:
        for trial in self.trials(after=self._trial - 1, limit=1) if self._trial else ():
            if trial.state != "pending":
                self._plan.take(trial)
                self._move_on()

    def _move_on(self) -> None:
        self._design, self._trial = self._plan.next_design(), None
