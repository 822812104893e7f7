"""`cga run`: optimise a study file or a built-in problem, or resume doing so."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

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
from cga_service.system.events import EventLog

_log = EventLog(__name__)


def command(
    study: Source = "study.toml",
    budget: Budget = None,
    seed: Annotated[int | None, option("N", "Makes a one-worker run repeatable.")] = None,
    algorithm: Algorithm = None,
    target: Annotated[
        list[str] | None,
        option("X", "Stop at a feasible design this good. For several objectives: NAME=X,NAME=Y."),
    ] = None,
    time_limit: Annotated[float | None, option("SECONDS", "Stop after this long in all.")] = None,
    stall: Annotated[
        int | None, option("N", "Stop after N evaluations with no better design.")
    ] = None,
    stop_when_converged: Annotated[
        bool, typer.Option("--stop-when-converged", help="Stop at the first local optimum.")
    ] = False,
    retries: Annotated[int | None, option("N", "Further attempts at a design that fails.")] = None,
    outage_limit: OutageLimit = None,
    start_from: Annotated[
        list[str] | None, option("FILE", "Starting designs: CSV, JSON Lines or a store.")
    ] = None,
    assume: Annotated[
        list[str] | None,
        option("NAME=VALUE", "For --start-from STORE: an added or removed variable's value."),
    ] = None,
    trust_results: TrustResults = False,
    workers: Annotated[
        int | None,
        option("N", "Simulations at once. By default 1, or on Ray as many as fit."),
    ] = None,
    backend: Annotated[str | None, option("local|ray", "Where the workers run.")] = None,
    ray_address: Annotated[str | None, option("A", "Join this Ray cluster.")] = None,
    store: Annotated[str | None, option("FILE|URL", "By default NAME.cga.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    grace: Grace = 30,
    listen: Annotated[str | None, option("HOST:PORT", "Also serve gRPC workers.")] = None,
    metrics: network.MetricsAddress = None,
    token_file: network.TokenFile = None,
    insecure: network.Insecure = False,
    tls_cert: network.TlsCert = None,
    tls_key: network.TlsKey = None,
    tls_ca: network.ClientCa = None,
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    """Optimise a study. Every result is stored, and the same command again resumes."""
    from functools import partial

    from cga_service.cli.explanation import print_conclusion
    from cga_service.cli.progress import show_progress
    from cga_service.cli.summary import print_json, print_summary
    from cga_service.inputs.designs.carrying import read_assumptions
    from cga_service.inputs.origin import check_origin
    from cga_service.inputs.study_file import load_study
    from cga_service.model.errors import InputError, SimulatorError
    from cga_service.model.options import Options
    from cga_service.runners.run import run_study
    from cga_service.simulators.streams import stdout_to_stderr
    from cga_service.study.reader import ReadOnlyStudy
    from cga_service.study.storage.backends import is_store, locate

    configure_logs(log_format)
    network.check_seconds("--grace", grace)
    loaded = load_study(study)
    flags = Options(
        budget=budget,
        seed=seed,
        target=_read_target(*target) if target else None,
        time_limit=time_limit,
        stall=stall,
        stop_when_converged=stop_when_converged or None,
        retries=retries,
        outage_limit=outage_limit,
        trust_results=trust_results or None,
    )
    description, built_in = loaded.overridden(flags, algorithm), loaded.folder is None
    problem = description.problem
    location = locate(store or Path(f"{description.name}.cga"), description.name)
    assumed, files = read_assumptions(assume or (), problem), start_from or ()
    if assumed and not any(map(is_store, files)):
        raise InputError("--assume goes with --start-from and a store")
    more_starts = [start for file in files for start in loaded.starts_from(file, assumed)]
    description = replace(description, starts=[*description.starts, *more_starts])
    check_origin(description, location)
    attach = None
    if listen or metrics:
        security = network.server_security(token_file, tls_cert, tls_key, tls_ca, insecure)
        attach = partial(
            network.exposing,
            listen=network.listening_address("--listen", listen, security),
            metrics=network.listening_address("--metrics", metrics, security),
            security=security,
        )
    if workers is None and backend != "ray" and ray_address is None:
        workers = 1
    unit = problem.units.get(problem.objective, "")
    with (
        stdout_to_stderr(),
        show_progress(description.name, description.options.time_limit, unit) as progress,
    ):
        ended = run_study(
            description,
            loaded.simulator,
            store=location,
            keep_leases=listen is not None,
            workers=workers,
            backend=backend,
            ray_address=ray_address,
            resources=loaded.resources,
            grace=grace,
            progress=progress,
            attach=attach,
            isolate=not built_in,
            watch=not built_in,
        )
    status = ended.status
    if loaded.read_model() != description.options.model:
        message = f"the files of {study} changed during the run: run it again, to test its results"
        _log.warning("model_edited", message, study=status.name)
    if as_json:
        best = status.best and asdict(status.best)
        reason = status.stop_reason or "interrupted"
        body = {
            "best": best,
            "evaluations": status.evaluations,
            "stop_reason": reason,
            "front": list(map(asdict, ended.front)),
        }
        body |= {"stale": status.stale} if status.stale else {}
        print_json(body | ({"estimate": asdict(status.estimate)} if status.estimate else {}))
    if status.stop_reason == "failures":
        raise SimulatorError(status.stop_message)
    if not as_json:
        otherwise = "interrupted; the same command resumes it"
        print_summary(problem, status, ended.front, otherwise, location)
        if not ended.interrupted:
            with ReadOnlyStudy(location) as stored:
                print_conclusion(problem, stored.explain())
    if ended.interrupted:
        raise typer.Exit(130)
    if not (status.best and status.best.feasible):
        raise typer.Exit(3)


def _read_target(*texts: str) -> list[float] | dict[str, float]:
    """Numbers between commas: each after its objective's name, or all in the objectives' order."""
    from cga_service.model.errors import InputError

    # Named values add up over repeated flags. Otherwise the last counts, as with any flag.
    text = ",".join(texts) if all("=" in text for text in texts) else texts[-1]
    pairs = [part.rpartition("=") for part in text.split(",")]
    names = [name.strip() for name, _, _ in pairs]
    try:
        values = [float(value) for _, _, value in pairs]
    except ValueError:
        values = []
    if values and not any(names):
        return values
    if values and all(names) and len(set(names)) == len(names):
        return dict(zip(names, values, strict=True))
    raise InputError(
        f"expected a number, or NAME=NUMBER for each objective, not {text!r:.80}", place="--target"
    )
