"""The pages as HTML. The templates escape every value, so users' text stays text."""

import base64
import hashlib
import math
import os
import time
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any
from urllib.parse import quote

import jinja2
import numpy as np

from cga_service import __version__
from cga_service.model.errors import Error
from cga_service.model.problem import Problem
from cga_service.model.trial import Status, by_means
from cga_service.report import wording
from cga_service.report.charts import campaign as campaign_charts
from cga_service.report.charts import progress
from cga_service.report.charts.base import figure
from cga_service.report.charts.builtin import problems_own_charts
from cga_service.report.charts.comparison import comparison_charts
from cga_service.report.charts.designs import parallel_coordinates
from cga_service.report.charts.estimates import estimates
from cga_service.report.charts.fit import fit_charts
from cga_service.report.charts.front import front_charts
from cga_service.report.charts.workers import timeline
from cga_service.report.contents import findings
from cga_service.report.contents.attempts import repeated_attempts
from cga_service.report.contents.campaign import CampaignResults
from cga_service.report.contents.comparison import (
    ComparedStudy,
    comparable_groups,
    labelling_problem,
)
from cga_service.report.contents.explainer import Explained, Explainer
from cga_service.report.contents.front import (
    as_members,
    front_ranges,
    hypervolume_history,
    spread_members,
)
from cga_service.report.contents.history import History
from cga_service.report.contents.trials import trial_table
from cga_service.search.settings import describe
from cga_service.study.explaining import amounts
from cga_service.study.explaining.leading import Leading
from cga_service.study.explaining.parameters import parameters
from cga_service.study.explaining.prices import free_limits, priced_limits
from cga_service.study.explaining.reasons import headline, staleness
from cga_service.study.reader import ReadOnlyStudy
from cga_service.study.shared_scan import SharedScan
from cga_service.study.storage.base import FAILED
from cga_service.study.storage.locations import StoreLocation
from cga_service.system.text import visible

_CAUSES_SHOWN = 30  # the commonest causes of failure are shown in full, and the rest counted
_CONSTRAINTS_SHOWN = 60  # in their table, as an array may have thousands
_MEMBERS_SHOWN = 12  # in the table of a front
_OUTPUTS_SHOWN, _VARIABLES_SHOWN = 12, 40  # in the tables of sensitivities and importances


@dataclass
class Page:
    title: str
    body: str
    """HTML, with each chart's figure inside it. A dashboard replaces it as the study runs."""

    def document(self, *, live: bool = False) -> str:
        """The whole page. It may run its own two scripts, and reach nothing but a live server."""
        scripts = _scripts()
        digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
        policy = [
            "default-src 'none'",
            "script-src " + " ".join(f"'sha256-{digest}'" for digest in digests),
            "style-src 'unsafe-inline'",
            "img-src data: blob:",
            "base-uri 'none'",
            *(["connect-src 'self'"] if live else []),
        ]
        return _render(
            "document",
            page=self,
            live=live,
            scripts=scripts,
            style=_asset("page.css"),
            policy="; ".join(policy),
            version=__version__,
            written=time.strftime("%Y-%m-%d %H:%M %Z"),
        )


def study_page(
    study: ReadOnlyStudy, history: History | None = None, explained: Explained | None = None
) -> Page:
    """Pass the last page's `history` to read only the trials that ended since."""
    problem, status, live = study.problem, study.status(), study.live
    history = history or History(problem)
    if explained is None:
        explained = _update_and_explain(study, status, history)
    else:
        history.update(study)
    best, causes = status.best and by_means(status.best, problem), history.causes.ranked()
    several = problem.has_several_objectives
    has_front = several and len(history.elite.ids) > 0
    target = study.options.target if isinstance(study.options.target, float) else None
    targets = study.options.target if isinstance(study.options.target, dict) else None
    if status.estimate:  # single trials' records are luck
        leaders = study.leaders()
        counts = np.array([leader[0] for leader in leaders], dtype=np.int64)
        convergence = None if several else estimates(history, leaders, target)
    elif has_front:
        counts, volumes = hypervolume_history(history)
        convergence = progress.hypervolume(history, counts, volumes)
    else:
        counts = progress.improvements(history)[0]
        convergence = progress.convergence(history, target)
    improved_at = int(counts[-1]) if len(counts) else None
    constraints = findings.constraint_standings(history, best, status.estimate) if best else []
    charts = [
        *problems_own_charts(problem, best),
        convergence,
        progress.feasibility(history, constraints),
        parallel_coordinates(history, best, constraints),
        timeline(history, status.running, time.time()),
        progress.coefficients(problem, *study.coefficients()),
    ]
    body = _render(
        "study",
        status=status,
        live=live,
        problem=problem,
        options=study.options,
        algorithm=describe(study.algorithm),
        best=best,
        front_size=len(history.elite.ids) if several else None,
        front_charts=front_charts(history, best, targets) if several else [],
        fit_charts=fit_charts(problem, best) if best else [],
        members=as_members(problem, spread_members(history, best, _MEMBERS_SHOWN))
        if has_front
        else [],
        estimate=status.estimate,
        estimates=history.estimates,
        improved_at=improved_at,
        is_sample=study.description.is_sample,
        front_ranges=front_ranges(history) if has_front else {},
        trial_table=trial_table(study, history, best, constraints, status.stale)
        if len(history.sample.ids) or status.stale
        else None,
        **_explanation_parts(problem, explained),
        constraints=constraints,
        constraints_shown=set(findings.most_pressing(problem, constraints, _CONSTRAINTS_SHOWN)),
        variables=findings.variable_standings(problem, best) if best else [],
        rules=findings.rule_standings(problem, best) if best else [],
        causes=[(c, findings.failure_region(history, c)) for c in causes[:_CAUSES_SHOWN]],
        other_causes=causes[_CAUSES_SHOWN:],
        failed=FAILED,
        repeated=repeated_attempts(study),
        charts=list(filter(None, charts)),
    )
    return Page(status.name, body)


def _update_and_explain(study: ReadOnlyStudy, status: Status, history: History) -> Explained:
    """Both need every trial, so they share one reading of the store."""
    scan, explainer = SharedScan(), Explainer()
    explainer.begin(study, status, scan)
    with ReadOnlyStudy(study.location, scan=scan) as reader:
        history.update(reader)
    return explainer.latest(status)


def _explanation_parts(problem: Problem, explained: Explained) -> dict[str, Any]:
    """Before the first result there is nothing to explain."""
    found = explained.explanation if explained.explanation and explained.explanation.best else None
    ranked = priced_limits(problem, found) if found else []
    limits = [limit for limit in ranked if limit.kind != "objective"]
    return {
        "explained": explained,
        "explanation": found,
        "parameters": parameters(found) if found else [],
        "limits": limits,
        "priced": [limit for limit in limits if limit.price],
        "free": free_limits(problem, found) if found else [],
        "exchanges": {limit.name: limit for limit in ranked if limit.kind == "objective"},
        "without_slope": findings.without_slope(problem, found.best)
        if found and found.best
        else {},
        "leading": found and Leading.of(problem, found, _OUTPUTS_SHOWN, _VARIABLES_SHOWN),
    }


def comparison_page(studies: list[ComparedStudy], notes: Iterable[str] = ()) -> Page:
    sections = [
        (labelling_problem(group), group, comparison_charts(str(index), group))
        for index, group in enumerate(comparable_groups(studies))
    ]
    return Page("Studies compared", _render("comparison", sections=sections, notes=notes))


def campaign_page(campaign: CampaignResults) -> Page:
    names = dict.fromkeys(row.algorithm for row in campaign.rows)
    styles = {name: index for index, name in enumerate(names)}
    sections = [
        {
            "rows": [(row, float(row.quartiles(np.array([row.budget]))[1, 0])) for row in rows],
            "charts": [
                campaign_charts.bands(f"bands-{index}", rows, styles),
                campaign_charts.success_curves(f"success-{index}", rows, styles),
            ],
        }
        for index, rows in enumerate(campaign.comparisons())
    ]
    return Page(campaign.name, _render("campaign", campaign=campaign, sections=sections))


def folder_page(name: str, stores: Iterable[StoreLocation]) -> Page:
    """A line for each study. One that cannot be read hides no other."""
    rows: list[dict[str, Any]] = []
    for store in stores:
        try:
            with ReadOnlyStudy(store) as study:
                row = {"status": study.status(), "live": study.live, "problem": study.problem}
        except Error as error:
            row = {"error": str(error)}
        rows.append(
            row | {"file": store.short_name, "link": quote(os.fsencode(store.short_name), safe="")}
        )
    return Page(name, _render("folder", name=name, rows=rows))


def error_page(message: str) -> Page:
    return Page("Cannot be shown", _render("error", message=message))


def _render(template: str, **values: Any) -> str:
    return _templates().get_template(f"{template}.html").render(values)


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__ or ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: visible(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    for function in (wording.number, wording.percent, wording.count, wording.duration):
        templates.filters[function.__name__] = function
    templates.filters["moment"] = wording.moment
    templates.filters["figure"] = figure
    templates.filters["headline"] = headline
    templates.globals.update(
        heading=amounts.heading, rate=amounts.rate, with_unit=amounts.with_unit, staleness=staleness
    )
    templates.filters["thousands"] = "{:,}".format
    templates.tests["finite"] = math.isfinite
    return templates


def _asset(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text(encoding="utf-8")


@cache
def _scripts() -> tuple[str, str]:
    from plotly.offline import get_plotlyjs

    # A browser turns each line end into a newline before it checks a script's digest.
    return get_plotlyjs().replace("\r\n", "\n"), _asset("trials.js") + _asset("page.js")
