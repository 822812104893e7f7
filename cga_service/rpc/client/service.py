"""`cga.connect`: the studies of a server."""

from collections.abc import Iterable
from typing import Self, Unpack

from cga_service.model.errors import InputError, UnavailableError
from cga_service.model.options import OptionArguments, Options
from cga_service.model.problem import Problem
from cga_service.model.spec import is_number
from cga_service.rpc.addresses import Address
from cga_service.rpc.client.connection import Connection
from cga_service.rpc.client.heartbeats import Heartbeats
from cga_service.rpc.client.remote_study import RemoteStudy, in_parts, start_messages
from cga_service.rpc.security import File, Security, find_token
from cga_service.rpc.wire import limits
from cga_service.rpc.wire import studies as wire_studies
from cga_service.rpc.wire import study_service_pb2 as pb
from cga_service.rpc.wire.values import text
from cga_service.study.description import AlgorithmSpec, Start, StudyDescription, algorithm_settings
from cga_service.study.interface import check_terms


def connect(
    address: str,
    *,
    token: str | None = None,
    tls: bool = False,
    tls_ca: File | None = None,
    tls_cert: File | None = None,
    tls_key: File | None = None,
    retry_for: float | None = None,
    lease: float | None = None,
    heartbeats: bool = True,
) -> "Service":
    """Reach the server at `address`, which is HOST:PORT. The first call makes the connection.

    Servers that share a database go between commas. When one fails, calls move on to the next.

    `token` is by default the environment's CGA_TOKEN. `tls` trusts the usual authorities, and
    `tls_ca` the one in that file; `tls_cert` and `tls_key` are for mutual TLS.

    A call that cannot reach the server is retried for `retry_for` seconds, and then raises
    `UnavailableError`. By default that is 10 s until the server has answered once, and then
    600 s. `lease` is the seconds that a trial stays ours after a heartbeat, by default the
    server's choice. With `heartbeats` false, only `study.heartbeat` sends one.
    """
    security = Security(token or find_token(), tls_cert, tls_key, tls_ca)
    lease = check_terms("", None, lease)[2]
    service = Service(Connection(Address.parse_several(address), security, tls), lease, heartbeats)
    service.retry_for = retry_for
    return service


class Service:
    """Made by `connect`. Safe to share between threads, but not across a fork."""

    def __init__(self, connection: Connection, lease: float | None, sends_heartbeats: bool) -> None:
        self._connection, self._lease, self._sends_heartbeats = connection, lease, sends_heartbeats
        self._heartbeats: dict[str, Heartbeats] = {}

    @property
    def retry_for(self) -> float | None:
        """As given to `connect`. It may be changed."""
        return self._connection.retry_for

    @retry_for.setter
    def retry_for(self, seconds: float | None) -> None:
        if seconds is not None and not (is_number(seconds) and seconds >= 0):
            raise InputError(f"retry_for must be a number of seconds, 0 or more, not {seconds!r}")
        self._connection.retry_for = seconds

    def create_study(
        self,
        name: str,
        problem: Problem,
        *,
        algorithm: AlgorithmSpec = None,
        start: Iterable[Start] = (),
        **options: Unpack[OptionArguments],
    ) -> RemoteStudy:
        """Create a study, or join the same one. A different one raises `ConflictError`.

        Joining only extends a study: a larger budget continues it, and a smaller one changes
        nothing. Nor does it undo a stop. `resume` does both.
        """
        if not isinstance(problem, Problem):
            raise InputError(f"expected a Problem, not {problem!r:.80}")
        given = Options.parse(options)
        settings = algorithm_settings(algorithm)
        message = wire_studies.study_message(
            StudyDescription(problem, settings, given, _name(name))
        )
        wire_studies.check_size(message)
        parts = in_parts(start_messages(problem, start))
        request = pb.CreateStudyRequest(study=message, starts=next(parts, []))
        created = self._connection.call("CreateStudy", request).study
        if not wire_studies.keeps_knowledge(created.problem, problem):
            raise UnavailableError(
                f"the server is too old for rules, when, step, derived and arrays: "
                f"{name!r} has none",
                remedy="upgrade the server, and create the study under another name",
            )
        for part in parts:
            self._connection.call("AddStarts", pb.AddStartsRequest(study=created.name, starts=part))
        return self._remote(created, given.model)

    def study(self, name: str) -> RemoteStudy:
        """An existing study. If there is none, `NotFoundError`."""
        request = pb.GetStudyRequest(study=_name(name))
        return self._remote(self._connection.call("GetStudy", request).study)

    def studies(self) -> list[str]:
        """The studies' names, in order."""
        names: list[str] = []
        request = pb.ListStudiesRequest(page_size=limits.STUDIES)
        while True:
            page = self._connection.call("ListStudies", request)
            names += [summary.name for summary in page.studies]
            if not page.next_page_token:
                return names
            request.page_token = page.next_page_token

    def close(self) -> None:
        """End the connection, and with it the heartbeats. No study is stopped."""
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _remote(self, message: pb.Study, model: str | None = None) -> RemoteStudy:
        # Shared, so that a trial may be asked through one handle and told through another.
        new = Heartbeats(self._connection, message.name)
        heartbeats = self._heartbeats.setdefault(message.name, new)
        return RemoteStudy(
            self._connection, message, heartbeats, self._lease, self._sends_heartbeats, model
        )


def _name(name: object) -> str:
    if not isinstance(name, str):
        raise InputError(f"a study's name must be a text, not {name!r:.80}")
    return text(name)
