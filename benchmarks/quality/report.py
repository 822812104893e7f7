"""The gate's tables and its verdict. Only `print_cases` shows single cases, and only for tuning."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean

from benchmarks.quality.comparison import DOUBTFUL, FAILS, SUITE_ALLOWANCE, Pair, change
from benchmarks.quality.corpus.suites import SUITES
from benchmarks.quality.results import HUNG, OK, RAISED, REFUSED, Run
from benchmarks.quality.split import REPORTING, TUNING

_STOPS = (10, 20, 50, 200)  # evaluations per variable
_FEWEST_FAMILIES = 3  # a row of fewer problems for reporting would show next to single runs
_HEADER = ("Runs", "Cost", "Change", "95% interval", "", *(f"{k}n" for k in _STOPS), "End", "ms")
_WHOLE = "whole"


def _grouped(pairs: Iterable[Pair], names: Callable[[Run], Iterable[str]]) -> dict[str, list[Pair]]:
    groups = defaultdict(list)
    for pair in pairs:
        for name in names(pair.new):
            groups[name].append(pair)
    return groups


def _moved(values: Iterable[float]) -> str:
    was, now = (f"{value:.0f}" for value in values)
    return now if was == now else f"{was}>{now}"


def _own_ms(runs: Sequence[Run]) -> float:
    designs = sum(run.evaluations for run in runs)
    return sum(run.own_ms * run.evaluations for run in runs) / max(designs, 1)


def _row(name: str, pairs: Sequence[Pair], allowance: float) -> tuple[list[str], str]:
    """The cells, and the verdict."""
    both = old, new = tuple(zip(*pairs, strict=True))
    found = change(pairs)
    verdict = found.verdict(allowance)
    is_same = all(was.course == now.course for was, now in pairs)
    shares = [
        _moved(100 * fmean(run.share(k * run.n) for run in runs) for runs in both)
        if fmean(k * run.n <= run.budget for run in new) >= 0.5
        else ""
        for k in _STOPS
    ]
    return [
        name,
        str(len(pairs)),
        f"{math.exp(fmean(run.log_cost for run in new)):.0f}",
        "same" if is_same else f"{found.ratio - 1:+.1%}",
        "" if is_same else f"{found.low - 1:+.1%} to {found.high - 1:+.1%}",
        verdict,
        *shares,
        _moved(100 * fmean(run.share(math.inf) for run in runs) for runs in both),
        f"{_own_ms(old):.1f}>{_own_ms(new):.1f}" if old != new else f"{_own_ms(new):.1f}",
    ], verdict


def _print_table(title: str, groups: dict[str, list[Pair]], allowance: float) -> dict[str, str]:
    """Gives each row's verdict."""
    rows, verdicts = [[title, *_HEADER]], {}
    for name, pairs in groups.items():
        is_aggregate = len({pair.new.family for pair in pairs}) >= _FEWEST_FAMILIES
        if is_aggregate or {pair.new.side for pair in pairs} == {TUNING}:
            cells, verdicts[name] = _row(name, pairs, 1.0 if name == _WHOLE else allowance)
            rows.append(cells)
    if verdicts:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for first, *rest in rows:
            print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")
        print()
    return verdicts


def _print_unfinished(runs: Sequence[Run]) -> None:
    kinds = Counter[tuple[str, str, str]]()
    for run in runs:
        if run.outcome == REFUSED:
            kinds[run.outcome, f"{run.suite} {run.features}".strip(), ""] += 1
        elif run.outcome != OK:
            case = run.case if run.side == TUNING else "(for reporting)"
            kinds[run.outcome, f"{run.suite} {case}", run.error] += 1
    for (outcome, where, error), count in sorted(kinds.items()):
        print(f"{outcome}, and scored as unsolved: {count} of {where}  {error}".strip())


def print_cases(pairs: Sequence[Pair], count: int) -> None:
    """The cases for tuning whose cost changed most."""
    cases = _grouped(pairs, lambda run: [f"{run.suite} {run.case}"] * (run.side == TUNING))
    names = sorted(cases, key=lambda name: -abs(fmean(pair.change for pair in cases[name])))
    _print_table("Case", {name: cases[name] for name in names[:count]}, math.inf)


def print_report(pairs: Sequence[Pair]) -> bool:
    """Gives whether the gate is passed."""
    suites = {name: [] for name in SUITES} | _grouped(pairs, lambda run: [run.suite])
    sides = _grouped(pairs, lambda run: [run.side])
    corpus = [name for name, suite in SUITES.items() if suite.is_split]
    halves = {
        name: [pair for pair in suites[name] if pair.new.side == REPORTING] for name in corpus
    }
    features = _grouped(pairs, lambda run: filter(None, run.features.split("+")))
    _print_table("Pairs with", dict(sorted(features.items())), math.inf)
    _print_table("For reporting", halves, math.inf)
    verdicts = _print_table("Suite", suites, SUITE_ALLOWANCE)
    totals = {side: sides[side] for side in (TUNING, REPORTING) if len(sides) > 1}
    whole = _print_table("All", totals | {_WHOLE: list(pairs)}, math.inf).get(_WHOLE)

    new = [pair.new for pair in pairs]
    _print_unfinished(new)
    slowest = max(new, key=lambda run: run.slowest_ms)
    print(f"The slowest design took {slowest.slowest_ms} ms, in {slowest.suite}.")
    if doubtful := [name for name, verdict in verdicts.items() if verdict == DOUBTFUL]:
        print(f"Perhaps over {SUITE_ALLOWANCE - 1:.0%} worse, so use more seeds:", *doubtful)
    faults = [
        f"{name} is over {SUITE_ALLOWANCE - 1:.0%} worse"
        for name, verdict in verdicts.items()
        if verdict == FAILS
    ]
    faults += ["the whole is worse"] * (whole == FAILS)
    # By count, since any change moves a rare fault that was there before to other runs.
    for outcome in (RAISED, HUNG, REFUSED):
        was, now = (
            sum(run.outcome == outcome for run in runs) for runs in zip(*pairs, strict=True)
        )
        faults += [f"{outcome} runs rose from {was} to {now}"] * (now > was)
    print(
        f"FAILED: {'; '.join(faults)}."
        if faults
        else "PASSED: nothing is shown to be worse than allowed."
    )
    return not faults
