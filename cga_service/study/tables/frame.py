"""Trials as a pandas data frame."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from cga_service.model.errors import UnavailableError
from cga_service.model.problem import Problem
from cga_service.model.trial import Trial
from cga_service.study.tables.columns import Columns

if TYPE_CHECKING:
    import pandas


def to_dataframe(problem: Problem, trials: Iterable[Trial]) -> "pandas.DataFrame":
    """One row per trial, with the columns of `cga export`. A missing number is NaN."""
    try:
        import pandas
    except ImportError:
        raise UnavailableError("to_dataframe needs pandas: pip install pandas") from None

    listed = list(trials)
    extras = dict.fromkeys(name for trial in listed for name in trial.outputs)
    columns = Columns(problem, extras, has_stale=any(trial.stale for trial in listed))
    frame = pandas.DataFrame([list(columns.values(t)) for t in listed], columns=columns.headings)
    numbers = dict.fromkeys([*columns.declared.values(), "started", "ended"], "float64")
    return frame.astype({"id": "int64", "feasible": "bool", **numbers})
