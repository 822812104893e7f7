"""`cga bench`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    file: Annotated[Path, typer.Argument(metavar="CAMPAIGN.toml", help="The campaign file.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="The results. By default NAME.bench."),
    ] = None,
    runs: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Start no more than each row's first N.")
    ] = None,
    only: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Run only rows with this in their table or labels."),
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Run changed rows anew, and do not refuse them.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Simulations at once.")
    ] = None,
    backend: Annotated[
        str | None, typer.Option(metavar="local|ray", help="Where the workers run.")
    ] = None,
    ray_address: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Join this Ray cluster.")
    ] = None,
) -> None:
    """Run problems x algorithms x seeds, and tabulate them. Run again, it resumes."""
    import sys

    from cga_service.bench.campaign import load_campaign
    from cga_service.bench.journal import Journal
    from cga_service.bench.markdown import markdown
    from cga_service.bench.results import table_lines, write_results
    from cga_service.bench.schedule import Schedule
    from cga_service.cli.terminal import printable
    from cga_service.simulators.streams import stdout_to_stderr

    campaign = load_campaign(file)
    rows = campaign.select(only, runs)
    with Journal(output or Path(f"{file.stem}.bench")) as journal:
        journal.adopt(rows, replace=replace)
        schedule = Schedule(rows, journal)
        try:
            with stdout_to_stderr():
                schedule.run(
                    workers,
                    backend,
                    ray_address,
                    lambda: print(f"{schedule.done}/{schedule.total} runs", file=sys.stderr),
                )
        finally:
            write_results(campaign, journal)
        print(
            printable(markdown(campaign.name, table_lines(campaign.select(only), journal))), end=""
        )
