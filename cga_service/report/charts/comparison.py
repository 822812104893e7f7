"""Studies of the same objectives on one chart."""

from typing import Any

import numpy as np

from cga_service.model.chart import Chart, Trace
from cga_service.report.charts import progress
from cga_service.report.charts.base import axis, evaluations_axis, series_line
from cga_service.report.contents.comparison import ComparedStudy, labelling_problem
from cga_service.report.contents.front import hypervolume_history, objectives_of, spread_members
from cga_service.report.wording import label, titled
from cga_service.search.base import Floats, Ints

_HEIGHT = 420
_MOST_MEMBERS = 300  # of each front
_LOG_SCALE_RATIO = 20  # studies whose lengths differ by more get a log scale of evaluations


def comparison_charts(key: str, group: list[ComparedStudy]) -> list[Chart]:
    """A study has the same colour in each. One with nothing feasible is not drawn."""
    drawn = {place: study for place, study in enumerate(group) if study.best_values}
    if not drawn:
        return []
    problem = labelling_problem(group)
    if not problem.has_several_objectives:
        curves = {place: _best_so_far(study) for place, study in drawn.items()}
        scale = progress.fitted_scale(np.concatenate([values for _, values in curves.values()]))
        note = f"{'Lower' if problem.sign > 0 else 'Higher'} is better."
        upward = axis(titled(problem, problem.objective), **scale)
        return [_progress(f"best-{key}", "Best feasible value", note, drawn, curves, upward)]
    first, *others = problem.objectives
    fronts = [
        _fronts(f"fronts-{key}-{index}", drawn, {n: titled(problem, n) for n in (first, other)})
        for index, other in enumerate(others)
    ]
    exact = {place: study for place, study in drawn.items() if not study.status.estimate}
    return [*fronts, _hypervolumes(f"hypervolumes-{key}", exact)] if exact else fronts


def _best_so_far(study: ComparedStudy) -> tuple[Ints, Floats]:
    if study.leaders:
        counts, _, scores, _ = np.array(study.leaders).T
    else:
        counts, scores = progress.thinned(*progress.improvements(study.history))
    return counts, scores * study.problem.sign


def _hypervolumes(key: str, studies: dict[int, ComparedStudy]) -> Chart:
    names = list(next(iter(studies.values())).problem.objectives)
    together = np.vstack([_front_by(names, study) for study in studies.values()])
    curves = {}
    for place, study in studies.items():
        order = list(map(names.index, study.problem.objectives))
        curves[place] = hypervolume_history(study.history, together[:, order] * study.problem.signs)
    note = "Each objective is scaled by all the fronts together. Higher is better."
    upward = axis("Hypervolume", rangemode="tozero")
    return _progress(key, "Hypervolume", note, studies, curves, upward)


def _front_by(names: list[str], study: ComparedStudy) -> Floats:
    """Its front, with the objectives in this order, which may not be its own."""
    columns = list(map(study.problem.outputs.index, names))
    return objectives_of(study.problem, study.history.elite)[:, columns]


def _progress(
    key: str,
    title: str,
    note: str,
    studies: dict[int, ComparedStudy],
    curves: dict[int, tuple[Ints, Floats]],
    upward: dict[str, Any],
) -> Chart:
    lengths = [max(study.status.evaluations, 1) for study in studies.values()]
    is_log = max(lengths) > _LOG_SCALE_RATIO * min(lengths)
    traces = []
    for place, (counts, values) in curves.items():
        study = studies[place]
        ends = np.append(counts, study.status.evaluations), np.append(values, values[-1:])
        traces.append(
            _series(study, place)
            | {
                "mode": "lines+markers",
                "marker": {"size": [0] * len(counts) + [8], "opacity": 1},
                "x": np.maximum(ends[0], int(is_log)),  # given results come at 0
                "y": ends[1],
                "line": series_line(place) | {"shape": "hv"},
                "hovertemplate": "%{y:.7g} after %{x:,} evaluations",
            }
        )
    across = evaluations_axis(
        **({"type": "log", "dtick": 1} if is_log else {"rangemode": "tozero"})
    )
    layout = {"xaxis": across, "yaxis": upward, "showlegend": True}
    return Chart(key, title, f"{note} A dot marks each study's end.", traces, layout, _HEIGHT)


def _fronts(key: str, studies: dict[int, ComparedStudy], titles: dict[str, str]) -> Chart:
    traces = []
    for place, study in studies.items():
        members = spread_members(study.history, study.status.best, _MOST_MEMBERS)
        x, y = (members.values[:, study.problem.outputs.index(name)] for name in titles)
        traces.append(
            _series(study, place)
            | {
                "mode": "markers",
                "marker": {"size": 7, "color": series_line(place)["color"], "opacity": 0.8},
                "x": x,
                "y": y,
                "customdata": members.ids,
                "hovertemplate": "Trial %{customdata}: %{x:.6g}, %{y:.6g}",
            }
        )
    across, upward = map(axis, titles.values())
    note = f"Up to {_MOST_MEMBERS} members of each."
    layout = {"xaxis": across, "yaxis": upward, "showlegend": True}
    return Chart(key, "The fronts", note, traces, layout, _HEIGHT)


def _series(study: ComparedStudy, place: int) -> Trace:
    return {"type": "scatter", "name": label(study.label, 60), "legendgroup": str(place)}
