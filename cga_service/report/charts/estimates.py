"""How a noisy search went. Its lowest trials are lucky draws, so the line follows the estimates."""

import numpy as np

from cga_service.model.chart import Chart, Trace
from cga_service.report.charts.base import BLUE, GREY, ORANGE, axis, evaluations_axis, translucent
from cga_service.report.charts.progress import fitted_scale
from cga_service.report.contents.history import History
from cga_service.report.wording import titled

ERRORS_SHOWN = 2  # standard errors either side of a mean


def estimates(history: History, leaders: list[list[float]], target: float | None) -> Chart | None:
    """The mean objective of each confirmed design that led, from `ReadOnlyStudy.leaders`."""
    if not leaders:
        return None
    problem, sample = history.problem, history.sample
    last = int(history.events.evaluations.max())
    counts, _, means, errors = np.array([*leaders, [last, *leaders[-1][1:]]]).T
    traces: list[Trace] = [
        {
            "type": "scatter",
            "mode": "markers",
            "name": "Trials that met the limits",
            "x": sample.evaluations[sample.feasible],
            "y": sample.values[sample.feasible, 0],
            "customdata": sample.ids[sample.feasible],
            "marker": {"size": 4, "color": translucent(GREY, 0.6)},
            "hovertemplate": "Trial %{customdata}: %{y:.7g}<extra></extra>",
        },
        {
            "type": "scatter",
            "mode": "lines+markers",
            "name": "Mean of the best design",
            "x": counts,
            "y": means * problem.sign,
            "error_y": {"type": "data", "array": ERRORS_SHOWN * errors, "color": BLUE},
            "line": {"shape": "hv", "color": BLUE},
        },
    ]
    fitted = np.append(means - ERRORS_SHOWN * errors, means + ERRORS_SHOWN * errors)
    fitted = np.append(means, fitted[np.isfinite(fitted)]) * problem.sign
    if target is not None:
        fitted = np.append(fitted, target)
        line = {"color": ORANGE, "dash": "dash"}
        ends = {"x": [0, last], "y": [target] * 2}
        traces.append({"type": "scatter", "mode": "lines", "name": "Target", "line": line} | ends)
    return Chart(
        "convergence",
        "Best confirmed design",
        f"{'Lower' if problem.sign > 0 else 'Higher'} is better. The bars reach two standard "
        "errors either way. Single trials scatter beyond them; double-click to see them all.",
        traces,
        {
            "xaxis": evaluations_axis(rangemode="tozero"),
            "yaxis": axis(titled(problem, problem.objective), **fitted_scale(fitted)),
        },
    )
