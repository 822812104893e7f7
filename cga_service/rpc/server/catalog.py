"""The studies that a server offers: a collection of stores, or one study that is running."""

import threading
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

from cga_service.inputs.study_file import check_name
from cga_service.model.errors import ConflictError, Error, InputError, NotFoundError
from cga_service.model.options import Options
from cga_service.model.spec import unknown
from cga_service.model.trial import Status
from cga_service.rpc.server.served_study import Opener, ServedStore, ServedStudy
from cga_service.rpc.wire import limits
from cga_service.rpc.wire.codes import ForbiddenError
from cga_service.study.description import Resumption, StudyDescription
from cga_service.study.interface import Ask, BaseStudy
from cga_service.study.storage.backends import locate_collection
from cga_service.study.storage.locations import Patience, ServerGroup, StoreAddress, StoreLocation
from cga_service.study.study import Study
from cga_service.system.events import EventLog

_PATIENCE = Patience(seconds=3.0)
"""After that the client is told, and does the waiting: it may know a server that is better off."""

_log = EventLog(__name__)


class Catalog(ABC):
    """Finds the study that a call names."""

    def __init__(self) -> None:
        self._served: dict[str, ServedStudy] = {}

    @abstractmethod
    def create(self, wanted: StudyDescription) -> ServedStudy:
        """Create the study, or join the same one."""

    @abstractmethod
    def resume(self, served: ServedStudy, options: Options) -> None:
        """As `BaseStudy.resume`, if this server lets its clients do that."""

    def get(self, name: str) -> ServedStudy:
        name = unicodedata.normalize("NFC", name)
        if served := self._served.get(name):
            return served
        names = self.names()
        if served := self._served.get(name):
            return served
        raise NotFoundError(unknown("study", name[:200], names))

    def names(self) -> list[str]:
        return sorted(self._served)

    def open_studies(self) -> list[ServedStudy]:
        return [served for served in list(self._served.values()) if served.is_open]

    def report(self) -> None:
        """Log what has happened to the studies since the last report."""
        with suppress(Error):  # the calls that meet it log it
            self.names()
        for served in self.open_studies():
            with suppress(Error):
                served.report()

    def statuses(self) -> Iterator[Status]:
        """Of every study that can be read."""
        try:
            names = self.names()
        except Error:
            return
        for name in names:
            try:
                with self.get(name).reading() as study:
                    status = study.status()
            except Error:
                continue
            status.name = name
            yield status


class SingleStudyCatalog(Catalog):
    """A study whose runner sets its limits and its algorithm. Clients only need its problem."""

    def __init__(self, study: BaseStudy) -> None:
        super().__init__()
        self._only = self._served[study.name] = ServedStudy(study.name, study)

    def create(self, wanted: StudyDescription) -> ServedStudy:
        if check_name(wanted.name) != self._only.name:
            raise ForbiddenError(
                f"this server runs the one study {self._only.name!r}, and creates no other"
            )
        if difference := self._only.open().problem.difference(wanted.problem):
            raise ConflictError(f"the server's {wanted.name!r} is another problem: {difference}")
        return self._only

    def resume(self, served: ServedStudy, options: Options) -> None:
        raise ForbiddenError(f"the limits of {served.name!r} are set by the command that runs it")


class StoreCatalog(Catalog):
    """The studies in a folder, which has one server, or in a database, which may have several."""

    def __init__(self, data: StoreAddress, opener: Opener | None = None) -> None:
        super().__init__()
        self._stores, self._opener = locate_collection(data), opener or _open_here
        self._creating = threading.RLock()
        self._give_up_claim = self._stores.claim()
        self._group: ServerGroup | None = None

    def __str__(self) -> str:
        return str(self._stores)

    def join(self, address: str) -> ServerGroup | None:
        """Become known at this address to the other servers, if the stores can have others."""
        with self._creating:
            self._group = self._stores.join(address, _PATIENCE)
            if self._group:
                self._served.clear()  # none is open yet, and their locations lack the address
        return self._group

    def holds(self, name: str) -> bool:
        """Whether this server is the study's writer, once any opening or closing is over."""
        if (served := self._served.get(name)) is None:
            return False
        if not served.is_open:
            with served.managing_lock:
                return served.is_open
        return True

    def release_if_lost(self, name: str) -> None:
        if served := self._served.get(name):
            served.release_if_lost()

    def load(self) -> None:
        """Open the unfinished studies. One that fails is logged, and tried again at each use.

        In a database none is opened before it is called for, as it may be another's to run.
        """
        for name in [] if self._stores.takes_several_servers else self.names():
            try:
                served = self.get(name)
                with served.reading() as study:
                    finished = study.finished
                if not finished:
                    count = served.open().evaluations
                    _log.info(
                        "study_opened",
                        f"{name}: carrying on from {count} evaluations",
                        study=name,
                        evaluations=count,
                    )
            except Exception as error:
                _log.error("store_unusable", str(error), study=name)

    def names(self) -> list[str]:
        """Also takes up the stores that were added from outside, and drops those taken out."""
        with self._creating:
            # Only a listed store is ever opened, so a client's name for a study is never a path.
            listed = set(self._stores.names())
            for name in filter(is_name, listed - self._served.keys()):
                self._served[name] = ServedStore(self._stores.location(name), self._opener)
            for name in self._served.keys() - listed:
                if (location := self._stores.location(name)).exists():
                    continue  # a listing can fail for a moment, as when no more files can be opened
                message = f"{location} is gone, and no longer served"
                _log.warning("store_removed", message, study=name)
                _close(self._served.pop(name))
            return super().names()

    def create(self, wanted: StudyDescription, *, sets_model: bool = False) -> ServedStudy:
        """With `sets_model`, the study takes the wanted model whatever its workers have."""
        name = check_name(wanted.name)
        wanted = replace(wanted, name=name)
        with self._creating:
            if new := name not in (names := self.names()):
                self._check_room(name, names)
                self._make(wanted)
        served = self.get(name)
        if new:
            served.open()
        else:
            self._join(served, wanted, sets_model)
        return served

    def resume(self, served: ServedStudy, options: Options) -> None:
        with served.managing_lock:
            study = served.open()
            wanted = StudyDescription(study.problem, options=options)
            _continued(served.name, study, wanted, Resumption.AMEND)
            study.resume(**options.given())

    def close(self) -> None:
        for served in list(self._served.values()):
            _close(served)
        if self._group:
            self._group.close()
        self._give_up_claim()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _check_room(self, name: str, names: list[str]) -> None:
        limits.check("studies on this server", len(names) + 1, limits.STUDIES)
        if twin := next((other for other in names if _folded(other) == _folded(name)), None):
            raise ConflictError(
                f"{name!r} is too like the study {twin!r} to have a file of its own"
            )

    def _make(self, wanted: StudyDescription) -> None:
        name = wanted.name
        Study.from_description(wanted, self._stores.location(name), keep_leases=True).close()
        _log.info("study_created", f"{name} was created", study=name)

    def _join(self, served: ServedStudy, wanted: StudyDescription, sets_model: bool) -> None:
        with served.managing_lock:
            with served.reading() as study:
                more = _continued(served.name, study, wanted, Resumption.JOIN)
                halted = study.stop_reason in ("stopped", "failures")
                is_other = wanted.options.model != study.options.model
            model, trusted = wanted.options.model, bool(wanted.options.trust_results)
            if (
                model
                and not halted
                and (trusted or (is_other and (sets_model or _is_free_for(served.open(), model))))
            ):
                self.resume(served, Options(model=model, trust_results=trusted))
                message = f"{served.name} has a new model"
                _log.info("model_changed", message, study=served.name, model=model)
            if wanted.starts:
                served.open().add(wanted.starts)
            if more and not halted:
                self.resume(served, Options(**more))
                _log.info(
                    "study_extended",
                    f"{served.name} was extended: {more}",
                    study=served.name,
                    options=more,
                )


def _is_free_for(study: BaseStudy, model: str) -> bool:
    """Whether a worker's model is likely to be an edit, and not an outdated copy of the files."""
    if study.options.model and study.status().running:
        return False
    try:
        Ask(0, model=model).of(study)
    except ConflictError:  # a test has shown that it differs
        return False
    return True


def _open_here(location: StoreLocation) -> Study:
    return Study.open(location, keep_leases=True)


def _close(served: ServedStudy) -> None:
    try:
        served.close()
    except Error as error:
        _log.error("store_unusable", str(error), study=served.name)


def _continued(
    name: str, study: BaseStudy, wanted: StudyDescription, manner: Resumption
) -> dict[str, Any]:
    """Refuse what would make it another study. Give the options that would change."""
    held = study.description
    new = held.continued_by(wanted, manner, place=f"{name!r} on the server", told_apart_by="name")
    before = held.options.given()
    return {key: value for key, value in new.options.given().items() if before.get(key) != value}


def is_name(name: str) -> bool:
    try:
        return check_name(name) == name
    except InputError:
        return False


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()
