"""The Python functions that may go with any simulator: a set-up, and a cheap check."""

from pathlib import Path
from typing import Any, Self

import numpy as np

from cga_service.model.errors import SimulatorError, TransientError
from cga_service.model.problem import Design
from cga_service.model.trial import Outcome
from cga_service.simulators import user_code
from cga_service.simulators.user_code import (
    USER_CODE_ERRORS,
    Function,
    FunctionReference,
    describe_exception,
)


class Hooks:
    """Loaded in one worker. A copy sent to another process starts unloaded."""

    def __init__(self, check: FunctionReference | None, setup: FunctionReference | None) -> None:
        self.check = None if check is None else user_code.checked_reference("check", check)
        self.setup = None if setup is None else user_code.checked_reference("setup", setup)
        self.loaded = False
        self.state: Any = None
        """What the set-up returned."""
        self._check: Function | None = None

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        return type(self), (self.check, self.setup)

    def load(self, folder: Path | None) -> None:
        if self.loaded:
            return
        if self.check is not None:
            self._check = user_code.load(self.check, folder)
        if self.setup is not None:
            setup = user_code.load(self.setup, folder)
            try:
                self.state = setup()
            except USER_CODE_ERRORS as error:
                raise SimulatorError(f"the set-up raised {describe_exception(error)}") from error
        self.loaded = True

    def refusal(self, trial_id: int, design: Design) -> Outcome | None:
        """The outcome of a design that does not pass the check, which is then not simulated."""
        if self._check is None:
            return None
        try:
            answer = self._check(design.copy())
        except TransientError as error:
            return Outcome(trial_id, "transient", error=describe_exception(error))
        except USER_CODE_ERRORS as error:
            return Outcome(
                trial_id, "failed", error=f"the check raised {describe_exception(error)}"
            )
        if answer is not None and not isinstance(answer, str | bool | np.bool_):
            wrong = f"the check must return True, False or a reason as text, not {answer!r:.80}"
            return Outcome(trial_id, "failed", error=wrong)
        if isinstance(answer, str):
            return Outcome(trial_id, "rejected", error=answer) if answer else None
        if answer is None or answer:
            return None
        return Outcome(trial_id, "rejected", error="rejected by the check")
