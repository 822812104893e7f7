"""`cga serve`: many studies over gRPC, each in its own store."""

import signal
from contextlib import ExitStack, suppress
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from cga_service.cli import network
from cga_service.cli.arguments import option
from cga_service.cli.logs import LogFormat, LogFormatOption, configure_logs
from cga_service.model.errors import InputError, within
from cga_service.system.blas import one_blas_thread
from cga_service.system.events import EventLog

if TYPE_CHECKING:
    from cga_service.cli.own_workers import OwnWorkers
    from cga_service.rpc.server.served_study import Opener
    from cga_service.rpc.server.server import StudyServer
    from cga_service.runners.ray.cluster import Cluster

_REPORT_EVERY = 2.0
_OPEN_FILES = 65_536

_log = EventLog(__name__)


class Backend(StrEnum):
    local = "local"
    ray = "ray"


def command(
    source: Annotated[
        str | None,
        typer.Argument(metavar="[STUDY]", help="A study file or a problem to simulate here too."),
    ] = None,
    workers: Annotated[
        int | None,
        option("N", "For STUDY: simulations at once. By default 1, or on Ray as many as fit."),
    ] = None,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to listen. Port 0 takes a free one.")
    ] = "127.0.0.1:50051",
    data: Annotated[
        str, typer.Option(metavar="DIR|URL", help="The folder or database of the studies' stores.")
    ] = "cga-data",
    advertise: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="Where the database's other servers reach this one."
        ),
    ] = None,
    backend: Annotated[
        Backend | None,
        typer.Option(help="Hold the studies in this process (the default), or in Ray actors."),
    ] = None,
    ray_address: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Join this Ray cluster; start none.")
    ] = None,
    lease: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="Hand a trial out again after this long a silence."),
    ] = 30,
    grace: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="On SIGTERM, wait this long for running trials."),
    ] = 5,
    token_file: network.TokenFile = None,
    insecure: network.Insecure = False,
    tls_cert: network.TlsCert = None,
    tls_key: network.TlsKey = None,
    tls_ca: network.ClientCa = None,
    metrics: network.MetricsAddress = None,
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    """Serve studies to `cga worker` and other gRPC clients."""
    configure_logs(log_format)
    network.check_seconds("--lease", lease, zero=False)
    network.check_seconds("--grace", grace)
    if backend == Backend.local and ray_address:
        raise InputError("--ray-address needs the backend 'ray', not 'local'")
    if workers is not None and source is None:
        raise InputError("--workers needs a study file, whose simulator they run")
    security = network.server_security(token_file, tls_cert, tls_key, tls_ca, insecure)
    address = network.listening_address("--listen", listen, security)
    scrapes = network.listening_address("--metrics", metrics, security)
    assert address is not None
    from cga_service.rpc.addresses import Address

    with within("--advertise"):
        known_as = None if advertise is None else Address.parse(advertise)
    signals = _catch_signals()
    _allow_open_files()

    from cga_service.rpc.server.catalog import StoreCatalog
    from cga_service.rpc.server.server import StudyServer

    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        own = None
        if source is not None:
            from cga_service.cli.own_workers import OwnWorkers

            own = OwnWorkers(source, workers)
        cluster, opener = None, None
        if ray_address or backend == Backend.ray:
            cluster, opener = _on_ray(stack, ray_address)
        catalog = stack.enter_context(StoreCatalog(data, opener))
        catalog.load()
        observe = None
        if scrapes:
            from cga_service.rpc.server.metrics import serve_metrics

            observe = stack.enter_context(
                serve_metrics(catalog.statuses, scrapes, security)
            ).observe
        server = StudyServer(
            catalog, address, security, lease=lease, observe=observe, advertise=known_as
        )
        if own:  # first, so that no client finds the study missing
            stack.enter_context(own.running(catalog, cluster))
        stack.enter_context(server)
        print(f"listening on {server.address}", flush=True)
        _log.info(
            "listening",
            f"serving the studies in {catalog}",
            address=str(server.address),
            data=str(catalog),
        )
        _serve(server, signals, grace, own, cluster)
    _log.info("stopped", "stopped")
    if signals[0] == signal.SIGINT:
        raise typer.Exit(130)


def _serve(
    server: "StudyServer",
    signals: list[int],
    grace: float,
    own: "OwnWorkers | None",
    cluster: "Cluster | None",
) -> None:
    from cga_service.rpc.server.server import wait_until

    while not signals:
        wait_until(lambda: bool(signals), _REPORT_EVERY)
        server.report()
        if cluster:
            cluster.check()
    server.drain()
    if own:
        own.stop.drain(grace)
    if running := server.running():
        message = f"draining: up to {grace:g} s for {running} running trials"
        _log.info("draining", message, running=running)
        wait_until(lambda: len(signals) > 1 or not server.running(), grace)


def _catch_signals() -> list[int]:
    """A list that gains each SIGINT and SIGTERM from now on."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    return signals


def _allow_open_files() -> None:
    """A study keeps four files open and a client one, and the usual limit is 1,024."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _on_ray(stack: ExitStack, address: str | None) -> "tuple[Cluster, Opener]":
    from cga_service.runners.ray.cluster import ray_cluster

    cluster = stack.enter_context(ray_cluster(address))
    # Ray must first be imported under the settings that `ray_cluster` makes.
    from cga_service.runners.ray.study import ActorStudy

    return cluster, lambda location: ActorStudy.open(location, keep_leases=True)
