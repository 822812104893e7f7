"""A page's explanation, made on a thread of its own: if it fails or is slow, the page goes on."""

import threading
import time
from dataclasses import dataclass

from cga_service.model.explanation import Explanation
from cga_service.model.trial import Status
from cga_service.simulators.user_code import describe_exception
from cga_service.study.reader import ReadOnlyStudy
from cga_service.study.shared_scan import SharedScan
from cga_service.study.storage.locations import StoreLocation
from cga_service.system.events import EventLog

_log = EventLog(__name__)
_PATIENCE_SECONDS = 30.0


@dataclass(frozen=True, eq=False)
class Explained:
    explanation: Explanation | None
    evaluations: int = 0
    """Those that the study had made by then."""
    absence: str = ""
    """Why there is no explanation."""
    stale: int = 0
    """The trials that were stale by then."""


_UNFINISHED = Explained(None, absence="it was not ready in time")


class Explainer:
    """Explains one study, and does so again only when its results have changed.

    Args:
        patience: The seconds that `latest` waits for an explanation that is being made.
        rest_factor: While the study runs, one is reused for this many times its CPU time.
    """

    def __init__(self, patience: float | None = None, rest_factor: float = 0.0) -> None:
        self._patience = _PATIENCE_SECONDS if patience is None else patience
        self._rest_factor, self._rest_until = rest_factor, 0.0
        self._latest = _UNFINISHED
        self._inputs: object = None
        self._thread: threading.Thread | None = None

    def begin(self, study: ReadOnlyStudy, status: Status, scan: SharedScan | None = None) -> None:
        """Start an explanation, if one is due and none is being made."""
        best = status.best and status.best.id
        inputs = status.complete, status.failed, status.stale, status.stop_reason, best
        is_resting = study.live and not status.stop_reason and time.monotonic() < self._rest_until
        is_resting &= not _is_overtaken(self._latest, status)
        if inputs == self._inputs or is_resting or (self._thread and self._thread.is_alive()):
            return
        self._inputs = inputs
        self._thread = threading.Thread(
            target=self._explain, args=(study.location, status, scan), name="explainer", daemon=True
        )
        self._thread.start()

    def latest(self, status: Status) -> Explained:
        """It may be of fewer trials than `status`, but never denies its feasible design."""
        if self._thread:
            self._thread.join(self._patience)
        latest = self._latest
        return _UNFINISHED if _is_overtaken(latest, status) else latest

    def _explain(self, store: StoreLocation, status: Status, scan: SharedScan | None) -> None:
        began, is_first = time.thread_time(), self._latest is _UNFINISHED
        try:
            # The page's own reader may be closed before this ends.
            with ReadOnlyStudy(store, scan=scan) as study:
                self._latest = Explained(study.explain(), status.evaluations, stale=status.stale)
        except Exception as error:  # numerical code can fail in any way
            cause = describe_exception(error).partition("\n")[0]
            message = f"the page of {status.name} has no verdict or prices: {cause}"
            _log.warning("explanation_failed", message, study=status.name)
            self._latest = Explained(None, absence=f"it failed with {cause}")
        if not is_first:  # which also loads the solvers
            self._rest_until = time.monotonic() + self._rest_factor * (time.thread_time() - began)


def _is_overtaken(explained: Explained, status: Status) -> bool:
    """Whether the study has since had another model, its first result, or a feasible design."""
    if explained.explanation and explained.stale != status.stale:
        return True
    if not (found := explained.explanation) or explained.evaluations >= status.evaluations:
        return False
    was = found.best and found.verdict != "no feasible design"
    return was != (status.best and status.best.feasible)
