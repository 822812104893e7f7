"""What several commands take."""

from typing import Annotated

import typer


def option(metavar: str, words: str) -> object:
    return typer.Option(metavar=metavar, help=words, show_default=False)


Source = Annotated[
    str, typer.Argument(metavar="STUDY.toml|PROBLEM", help="See `cga init` and `cga list`.")
]
Store = Annotated[
    str,  # a Path would make one slash of a URL's two
    typer.Argument(metavar="FILE.cga|URL#NAME", help="The study's store."),
]
Budget = Annotated[int | None, option("N", "Simulations in all; a larger one continues.")]
Algorithm = Annotated[str | None, option("A", "auto, a preset or a strategy.")]
OutageLimit = Annotated[
    float | None, option("SECONDS", "Wait so long for an outage to pass. By default 3600.")
]
Grace = Annotated[
    float, typer.Option(metavar="SECONDS", help="For running simulations, after SIGTERM.")
]
TrustResults = Annotated[
    bool, typer.Option("--trust-results", help="Let another model's results stand untested.")
]
