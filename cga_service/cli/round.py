"""`cga round`: a design for the drawing, of few digits and still feasible."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cga_service.cli.arguments import OutageLimit, Source, TrustResults, option
from cga_service.cli.logs import LogFormat, configure_logs

if TYPE_CHECKING:
    from cga_service.model.explanation import Rounding
    from cga_service.model.problem import Problem


def command(
    study: Source = "study.toml",
    digits: Annotated[int, option("N", "Significant digits of each real variable.")] = 3,
    budget: Annotated[int, option("N", "The most simulations to spend on it.")] = 20,
    store: Annotated[str | None, option("FILE|URL", "By default NAME.cga.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    outage_limit: OutageLimit = None,
    trust_results: TrustResults = False,
) -> None:
    """Round a study's best design, confirm it by simulation, and store it."""
    from cga_service.cli.summary import print_json
    from cga_service.inputs.origin import check_origin
    from cga_service.inputs.study_file import load_study
    from cga_service.model.errors import InputError
    from cga_service.model.options import Options
    from cga_service.runners.local.backend import drive
    from cga_service.runners.outage import OutagePolicy
    from cga_service.runners.rounding import run_rounding
    from cga_service.simulators.streams import stdout_to_stderr
    from cga_service.study.explaining.reasons import staleness
    from cga_service.study.interface import WorkerPort
    from cga_service.study.storage.backends import locate
    from cga_service.study.study import Study

    configure_logs(LogFormat.text)
    loaded = load_study(study)
    flags = Options(outage_limit=outage_limit, trust_results=trust_results or None)
    described = replace(loaded, start=()).overridden(flags, None)
    problem, options = described.problem, described.options
    location = locate(store or Path(f"{described.name}.cga"), described.name)

    def work(port: WorkerPort) -> None:
        limit = stored.options.updated(options).outage_limit
        outages = OutagePolicy.of(limit, watch_by_default=True)
        if drive(port, loaded.simulator, outages=outages).draining:
            raise KeyboardInterrupt

    with Study.open(location, keep_leases=True) as stored, stdout_to_stderr():
        if difference := stored.problem.difference(problem):
            raise InputError(f"its problem is not that of {study}: {difference}", place=location)
        check_origin(described, location)
        if options.model != stored.options.model or stored.status().untested:
            stored.resume(model=options.model, trust_results=options.trust_results)
        rounding = run_rounding(stored, digits, budget, work)
        status = stored.status()
    if as_json:
        print_json(asdict(rounding) | {"cost": rounding.cost})
    else:
        if status.stale:
            print(staleness(status))
        _print(problem, rounding, digits)
    if rounding.trial is None:
        raise typer.Exit(3)


def _print(problem: "Problem", rounding: "Rounding", digits: int) -> None:
    from cga_service.cli.summary import print_constraints, print_design
    from cga_service.cli.terminal import cell
    from cga_service.study.explaining.amounts import change, with_unit

    trial, best, count = rounding.trial, rounding.best, rounding.simulations
    wanted = f"design of {digits} digit{'s' * (digits > 1)}"
    spent = f"{count} simulation{'s' * (count != 1)}"
    if trial is None:
        print(f"No feasible {wanted} was found near trial {best.id}, in {spent}.")
        print("Give more --digits, or run this again to try others, or give the variables a step.")
        return
    print(f"A feasible {wanted} is stored as trial {trial.id}, after {spent}.\n")
    print_design(problem, trial.design)
    print_constraints(problem, trial)
    for (name, cost), sign in zip(rounding.cost.items(), problem.signs, strict=True):
        size = change(problem, name, cost, best.objectives[name])
        effect = f"{'costs' if cost * sign > 0 else 'gains'} {size}" if cost else "costs nothing"
        now, was = (with_unit(problem, name, cell(t.objectives[name])) for t in (trial, best))
        values = cell(f"{now}, against {was}")
        print(f"Rounding {cell(effect)}: {cell(name)} is {values} in trial {best.id}.")
