"""Keeping a worker's finished results on its own disk while its server cannot be reached."""

import json
import os
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack

from cga_service.model.explanation import Explanation
from cga_service.model.options import OptionArguments, Options
from cga_service.model.problem import Design
from cga_service.model.trial import Outcome, Receipt, Status, StopReason, Trial
from cga_service.rpc.client.remote_study import RemoteStudy
from cga_service.study.delivery import settle_trimmed
from cga_service.study.description import Start
from cga_service.study.interface import Ask, BaseStudy
from cga_service.study.outputs import as_stored
from cga_service.system.events import EventLog
from cga_service.system.files import drafted, sync_to_disk

_OVERDUE_SECONDS = 1.0
"""Seconds without an answer, after which results are written to disk."""
_RESULT_KINDS = ("complete", "failed", "rejected")

_log = EventLog(__name__)


@dataclass
class _UnansweredTell:
    """One call's results, and the file that keeps them once the answer is overdue."""

    results: list[Outcome]
    sent: float = field(default_factory=time.monotonic)
    file: Path | None = None


class Outbox(BaseStudy):
    """Forwards to a remote study. Results that are not acknowledged promptly go into `folder`.

    Each file has a name of its own and a tell is safe to repeat, so workers may share the folder.
    """

    def __init__(self, study: RemoteStudy, folder: Path) -> None:
        self.name, self.problem = study.name, study.problem
        self.delivered = 0
        """The results that the study has from this worker."""
        self._study, self._folder = study, folder
        self._held: dict[int, Trial] = {}
        self._unanswered: dict[tuple[int, ...], _UnansweredTell] = {}
        self._lock, self._closed = threading.Lock(), threading.Event()
        threading.Thread(target=self._watch, name="outbox", daemon=True).start()

    def deliver_kept(self) -> None:
        """Tell what an earlier worker left here. A file with anything else in it stays."""
        for file in sorted(self._folder.glob("*.jsonl")):
            try:
                kept = [Trial(**json.loads(line)) for line in file.read_bytes().splitlines()]
                # By now the name may be another study's, whose ids stand for other designs.
                ours = [trial for trial in kept if self._design_of(trial.id) == trial.design]
            except FileNotFoundError:
                continue  # another worker was quicker
            except (OSError, ValueError, TypeError) as error:
                message = f"{file}: not delivered, as it cannot be read: {error}"
                _log.warning("results_unreadable", message, study=self.name)
                continue
            told = list(map(_outcome, ours))
            taken = sum(
                receipt.status != "invalid" for receipt in settle_trimmed(self._study, told)
            )
            if taken < len(kept):
                message = f"{file}: left in place, as it does not all fit this study"
                _log.warning("results_left", message, study=self.name)
            else:
                message = f"delivered the results in {file}"
                _log.info("results_delivered", message, study=self.name, count=taken)
                self._remove(file)

    @property
    def options(self) -> Options:
        return self._study.options

    @property
    def algorithm(self) -> dict[str, Any]:
        return self._study.algorithm

    @property
    def batch_size(self) -> int:
        return self._study.batch_size

    def ask(
        self,
        n: int = 1,
        *,
        worker: str = "",
        request_id: str | None = None,
        lease: float | None = None,
    ) -> list[Trial]:
        trials = self._study.ask(n, worker=worker, request_id=request_id, lease=lease)
        self._held.update({trial.id: trial for trial in trials})
        return trials

    def settle(self, outcomes: Sequence[Outcome], *, atomic: bool = False) -> list[Receipt]:
        with self._awaiting(outcomes) as receipts:
            receipts += self._study.settle(outcomes, atomic=atomic)
        return receipts

    def settle_and_ask(
        self, outcomes: Sequence[Outcome], ask: Ask, *, atomic: bool = False
    ) -> tuple[list[Receipt], list[Trial] | None]:
        with self._awaiting(outcomes) as receipts:
            answers, trials = self._study.settle_and_ask(outcomes, ask, atomic=atomic)
            receipts += answers
        self._held.update({trial.id: trial for trial in trials or ()})
        return receipts, trials

    def explain(self) -> Explanation:
        return self._study.explain()

    def read_front(self) -> list[Trial]:
        return self._study.read_front()

    def retry(self, ids: Iterable[int] | None = None) -> list[int]:
        return self._study.retry(ids)

    def record_control(self, worker: str, error: str | None) -> list[int]:
        return self._study.record_control(worker, error)

    def heartbeat(self, ids: Iterable[int]) -> list[int]:
        return self._study.heartbeat(ids)

    def add(self, starts: Iterable[Start]) -> None:
        self._study.add(starts)

    def status(self) -> Status:
        return self._study.status()

    @property
    def stop_reason(self) -> StopReason | None:
        return self._study.stop_reason

    def trials(self, *, after: int = 0, limit: int | None = None) -> list[Trial]:
        return self._study.trials(after=after, limit=limit)

    def stop(self) -> None:
        self._study.stop()

    def resume(self, **options: Unpack[OptionArguments]) -> None:
        self._study.resume(**options)

    def close(self) -> None:
        self._closed.set()
        self._keep_older_than(0.0)

    @contextmanager
    def _awaiting(self, outcomes: Sequence[Outcome]) -> Iterator[list[Receipt]]:
        """Keeps these results until the caller has put their receipts into the list."""
        results = [outcome for outcome in outcomes if outcome.kind in _RESULT_KINDS]
        key = tuple(result.id for result in results)
        with self._lock:
            tell = self._unanswered.setdefault(key, _UnansweredTell(results))
        receipts: list[Receipt] = []
        yield receipts
        with self._lock:
            self._unanswered.pop(key, None)
            for outcome, receipt in zip(outcomes, receipts, strict=False):
                if outcome.kind in _RESULT_KINDS and receipt.status != "invalid":
                    self._count_delivery(outcome, receipt)
        if tell.file:
            self._remove(tell.file)

    def _design_of(self, trial_id: int) -> Design | None:
        found = self._study.trials(after=trial_id - 1, limit=1)
        return found[0].design if found else None

    def _count_delivery(self, outcome: Outcome, receipt: Receipt) -> None:
        fields = {"study": self.name, "trial": outcome.id}
        if receipt.status in ("conflict", "unknown"):
            _log.warning("not_counted", f"not counted: {receipt.message}", **fields)
        else:
            self.delivered += 1
            if outcome.kind == "failed" or receipt.message:
                cause = outcome.error or receipt.cause
                _log.info("trial_failed", f"trial {outcome.id} failed: {cause}", **fields)
        if (held := self._held.get(outcome.id)) and outcome.attempt in (None, held.attempt):
            del self._held[outcome.id]  # or else it has been handed out here again

    def _watch(self) -> None:
        while not self._closed.wait(_OVERDUE_SECONDS / 2):
            self._keep_older_than(_OVERDUE_SECONDS)

    def _keep_older_than(self, age: float) -> None:
        with self._lock:
            for tell in self._unanswered.values():
                if tell.results and not tell.file and time.monotonic() - tell.sent >= age:
                    tell.file = self._folder / f"{os.urandom(8).hex()}.jsonl"
                    self._write(tell.file, tell.results)

    def _write(self, file: Path, results: list[Outcome]) -> None:
        text = "".join(f"{self._line(result)}\n" for result in results)
        try:
            self._folder.mkdir(exist_ok=True)
            with drafted(file) as draft, draft.open("w", encoding="utf-8") as out:
                out.write(text)
                out.flush()
                sync_to_disk(out.fileno())
        except OSError as error:
            message = f"cannot keep results in {file} ({error.strerror}): {text}"
            _log.warning("results_not_kept", message, study=self.name)
        else:
            message = f"keeping results in {file} until the server has them"
            _log.info("results_kept", message, study=self.name, count=len(results))

    def _line(self, result: Outcome) -> str:
        outputs = as_stored(result.outputs or {})
        design = held.design if (held := self._held.get(result.id)) else None
        fields: dict[str, Any] = {"id": result.id, "state": result.kind, "design": design}
        fields |= {"outputs": outputs, "error": result.error, "attempt": result.attempt or 0}
        fields |= {"model": result.model}
        return json.dumps(fields)

    def _remove(self, file: Path) -> None:
        with self._lock, suppress(OSError):
            file.unlink()
            self._folder.rmdir()  # only if it is empty


def _outcome(kept: Trial) -> Outcome:
    kind: Any = kept.state
    return Outcome(kept.id, kind, kept.outputs, kept.error, None, kept.attempt, model=kept.model)
