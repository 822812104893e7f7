"""Running slots side by side, a thread each, until they have all ended."""

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext, suppress

from cga_service.model.errors import Error, SimulatorError
from cga_service.runners import events
from cga_service.runners.slot import Shift, Slot
from cga_service.runners.watch import repeating

_TICK = 0.05
_LAST_WORDS = 5.0  # seconds that an aborted slot has to hand in, should its study not answer


def run_crew(
    shift: Shift, names: Sequence[str], heartbeat: Callable[[Iterable[int]], object]
) -> None:
    """A slot whose set-up fails is left out if another's succeeded. Any other error ends all."""
    slots = [Slot(name, shift) for name in names]
    errors: list[BaseException] = []
    left_out: list[Slot] = []

    def work(slot: Slot) -> None:
        try:
            slot.run()
        except BaseException as error:
            left_out.append(slot)
            if isinstance(error, SimulatorError) and shift.started and len(left_out) < len(slots):
                message = f"going on without worker {slot.name}: {error}"
                events.warn("worker_left_out", message, study=shift.study, worker=slot.name)
            else:
                errors.append(error)
                shift.stop.abort()

    def renew() -> None:
        if held := [key for slot in slots for key in list(slot.held)]:
            with suppress(Error):  # the slots meet the same fault, and report it
                heartbeat(held)

    threads = [threading.Thread(target=work, args=(s,), name=s.name, daemon=True) for s in slots]
    for thread in threads:
        thread.start()
    try:
        with repeating(renew, shift.lease / 3) if shift.lease else nullcontext():
            for thread in threads:
                while thread.is_alive() and not shift.stop.due:
                    thread.join(_TICK)
                    if shift.stop.draining:
                        shift.wake(len(slots))
    except BaseException:
        shift.stop.abort()
        raise
    finally:
        _dismiss(shift, slots, threads)
    if errors:
        raise errors[0]


def _dismiss(shift: Shift, slots: list[Slot], threads: list[threading.Thread]) -> None:
    shift.wake(len(slots))
    deadline = time.monotonic() + _LAST_WORDS
    for slot, thread in zip(slots, threads, strict=True):
        thread.join(max(deadline - time.monotonic(), 0))
        if thread.is_alive():
            slot.kill()
