"""Every error that the library raises on purpose, the same locally and remotely."""


class Error(Exception):
    """The base of every deliberate error."""


class InputError(Error, ValueError):
    """A problem, a setting, a file or a told value is wrong. Nothing was changed."""


class NotFoundError(InputError):
    """There is no such trial, study or store."""


class ConflictError(InputError):
    """The call contradicts what is already recorded. Nothing was changed."""


class StoreError(Error):
    """The store cannot be opened or written. What it had acknowledged is intact."""


class SimulatorError(Error):
    """The simulator cannot run, or every one of its first trials failed."""


class UnavailableError(Error):
    """A server or a cluster cannot be reached, or lacks what was asked of it."""
