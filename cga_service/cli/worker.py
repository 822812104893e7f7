"""`cga worker`: run a study file's simulator on the designs that a server hands out."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cga_service.cli import network
from cga_service.cli.arguments import (
    Algorithm,
    Budget,
    Grace,
    OutageLimit,
    Source,
    TrustResults,
    option,
)
from cga_service.cli.logs import LogFormat, LogFormatOption, configure_logs
from cga_service.model.errors import NotFoundError, SimulatorError, UnavailableError
from cga_service.system.events import EventLog

if TYPE_CHECKING:
    from cga_service.inputs.study_file import LoadedStudy
    from cga_service.model.options import Options
    from cga_service.rpc.client.outbox import Outbox
    from cga_service.rpc.client.remote_study import RemoteStudy
    from cga_service.rpc.client.service import Service

# Seconds to wait for the server, before it has answered once and after.
_FIRST_CONTACT, _RETRY_FOR = 30.0, 86_400.0
# Seconds between two lines of progress. They grow, so that a run of days writes few.
_FIRST_REPORT, _LONGEST_GAP, _GAP_GROWTH = 5.0, 300.0, 1.5

_OF_THE_MODEL = ("model", "trust_results")
"""Options that a server does not overrule. It tests a worker's model instead."""

_log = EventLog(__name__)


def command(
    source: Source = "study.toml",
    server: Annotated[
        str,
        typer.Option(
            metavar="HOST:PORT", envvar="CGA_SERVER", help="The server, or several between commas."
        ),
    ] = "127.0.0.1:50051",
    workers: Annotated[int, typer.Option(metavar="N", help="Simulations at once.")] = 1,
    study: Annotated[
        str | None, option("NAME", "The study's name on the server. By default the file's.")
    ] = None,
    budget: Budget = None,
    seed: Annotated[int | None, option("N", "For a new study.")] = None,
    algorithm: Algorithm = None,
    resume: Annotated[
        bool,
        typer.Option(
            "--resume", help="Undo a stop, and set the study's limits and model to these."
        ),
    ] = False,
    trust_results: TrustResults = False,
    grace: Grace = 30,
    outage_limit: OutageLimit = None,
    retry_for: Annotated[
        float | None,
        option("SECONDS", "Wait so long for the server. By default 30 at first, and then a day."),
    ] = None,
    token_file: network.TokenFile = None,
    tls: network.Tls = False,
    tls_ca: network.ServerCa = None,
    tls_cert: network.TlsCert = None,
    tls_key: network.TlsKey = None,
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    """Simulate the designs of a study on a server, creating the study if it is missing."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until there is something to drain

    from cga_service.inputs.study_file import load_study
    from cga_service.model.options import Options
    from cga_service.rpc.client.outbox import Outbox
    from cga_service.runners.local.backend import check_workers, drive
    from cga_service.runners.outage import OutagePolicy
    from cga_service.runners.run import warn_of_unused
    from cga_service.simulators.streams import stdout_to_stderr

    configure_logs(log_format)
    network.check_seconds("--grace", grace)
    network.check_seconds("--retry-for", retry_for or 0)
    check_workers(workers, least=1)
    loaded = load_study(source)
    flags = Options(
        budget=budget, seed=seed, outage_limit=outage_limit, trust_results=trust_results or None
    )
    warn_of_unused(loaded.resources)
    first, later = (_FIRST_CONTACT, _RETRY_FOR) if retry_for is None else (retry_for, retry_for)
    with network.open_service(server, token_file, tls, tls_ca, tls_cert, tls_key, first) as service:
        remote = _join(service, loaded, study or loaded.description.name, algorithm, flags, resume)
        service.retry_for = later
        limit = remote.options.updated(loaded.description.options).updated(flags).outage_limit
        outages = OutagePolicy.of(limit, watch_by_default=True)
        folder = (loaded.folder or Path()) / f"{remote.name}.unsent"
        with Outbox(remote, folder) as outbox, stdout_to_stderr(), _reporting(outbox):
            outbox.deliver_kept()
            try:
                if not remote.finished:
                    stop = drive(
                        outbox, loaded.simulator, workers=workers, grace=grace, outages=outages
                    )
                    if stop.draining:
                        _log_progress("drained", "stopped on a signal", outbox)
                        raise typer.Exit(130 if stop.signal == signal.SIGINT else 0)
            except UnavailableError:
                service.retry_for = 0
                if not remote.finished:  # which is known even so, if the server said it and left
                    raise
        _report_end(remote, outbox)


def _join(
    service: "Service",
    loaded: "LoadedStudy",
    name: str,
    algorithm: str | None,
    flags: "Options",
    resume: bool,
) -> "RemoteStudy":
    from cga_service.runners.optimize import DEFAULT_BUDGET
    from cga_service.runners.run import announce_test

    description = loaded.overridden(flags, algorithm)
    given: dict[str, Any] = description.options.given()
    given.pop("outage_limit", None)  # it is this worker's own, and not set for the others
    defaults: dict[str, Any] = {}
    try:
        service.study(name)
    except NotFoundError:
        defaults["budget"] = description.default_budget or DEFAULT_BUDGET
    remote = service.create_study(
        name,
        description.problem,
        algorithm=description.algorithm or None,
        start=description.starts,
        **defaults | given,
    )
    if resume:
        remote.resume(**given)
    held = remote.options.model_dump()
    for key in (key for key in given if held[key] != given[key] and key not in _OF_THE_MODEL):
        message = f"{name}: the server's {key} stands: {held[key]}, not {given[key]}"
        _log.warning("option_overruled", message, study=remote.name, option=key)
    _log.info("joined", f"working on {remote.name}", study=remote.name)
    announce_test(remote.status())
    return remote


@contextmanager
def _reporting(outbox: "Outbox") -> Iterator[None]:
    """Only of its own work: thousands of workers must not each poll the server."""
    over = threading.Event()

    def report() -> None:
        gap, reported = _FIRST_REPORT, 0
        while not over.wait(gap):
            gap = min(gap * _GAP_GROWTH, _LONGEST_GAP)
            if reported != (reported := outbox.delivered):
                _log_progress("progress", "running", outbox)

    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        over.set()


def _report_end(remote: "RemoteStudy", outbox: "Outbox") -> None:
    from cga_service.model.trial import STOP_REASONS

    reason = remote.stop_reason
    again = "`cga worker --resume` carries on"
    if reason == "failures":
        cause = "its first trials all failed"
        with suppress(UnavailableError):
            cause = remote.status().stop_message
        raise SimulatorError(f"{remote.name} has ended, and {again}: {cause}")
    words = f"stopped; {again}" if reason == "stopped" else STOP_REASONS[reason or "interrupted"]
    _log_progress("study_ended", words, outbox)


def _log_progress(event: str, words: str, outbox: "Outbox") -> None:
    message = f"{outbox.name}: {words} (results from here: {outbox.delivered})"
    _log.info(event, message, study=outbox.name, results=outbox.delivered)
