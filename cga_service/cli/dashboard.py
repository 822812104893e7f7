"""`cga dashboard`: the report, live."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    source: Annotated[
        Path,
        typer.Argument(metavar="[FILE.cga | FOLDER]", help="A store, or a folder of stores."),
    ] = Path(),
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="On 127.0.0.1; 0 takes a free one.")
    ] = 8050,
) -> None:
    """Show studies in a browser as they run. Read-only, and for this machine alone."""
    import os

    from cga_service.report.dashboard import Dashboard

    if hasattr(os, "nice"):
        os.nice(10)  # the study and its simulators come first
    with Dashboard(source, port) as dashboard:
        print(f"Dashboard at {dashboard.url} (Ctrl-C ends it)", flush=True)
        dashboard.serve_forever()
