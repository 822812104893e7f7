"""The gate's suites: the corpus from others' packages, and the project's own benchmarks."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

import cga_service as cga
from benchmarks.auto import coco, reference
from benchmarks.auto import suites as single
from benchmarks.auto.case import Case
from benchmarks.auto.noisy import cases as noisy
from benchmarks.fits import problems as fits
from benchmarks.fronts import case as fronts
from benchmarks.fronts import suites as several
from benchmarks.quality import split
from benchmarks.quality.corpus import basins, cutest, features, trade_offs
from benchmarks.quality.task import (
    GAPS,
    Simulator,
    Task,
    for_optimum,
    front_goal,
    true_objectives,
    with_noise,
)
from benchmarks.rules import __main__ as rules

_PER_VARIABLE, _MOST_EVALUATIONS = 200, 2000  # the budget of a problem of the corpus
_LADDER = (10, 3, 1)  # times the tolerance that one of the project's own cases has
_NOISY_GAPS = (0.2, 0.1, 0.05, 0.02)  # as shares of the optimum
_NOISY_FRONT_GAPS = (0.7, 0.5, 0.3, 0.2)  # of the hypervolume, which a few members cannot cover
_ONE_BASIN = (1, 2, *range(5, 15))
_BASIN_GAPS = (1, 0.7, 0.5, 0.3, 0.1, 0.01)  # what counts there is which basin is found
_FIT_GAPS = (1e-1, 1e-3, 1e-5, 1e-7)
_BASES_PER_PAIR = 8


class Entry(NamedTuple):
    name: str
    family: str
    """The problem, of which this is a variant, a size or an instance."""
    task: Task
    features: tuple[str, ...] = ()


class Suite(NamedTuple):
    entries: Callable[[], Iterator[Entry]]
    short_cases: int | None
    """The short form takes so many, or all."""
    short_seeds: int = 1
    is_split: bool = False
    """Otherwise `auto` was developed beside it, and it is all for tuning."""

    def side(self, entry: Entry) -> str:
        return split.side(entry.family) if self.is_split else split.TUNING


def _budgeted(task: Task) -> Task:
    return replace(task, budget=min(_PER_VARIABLE * len(task.problem.variables), _MOST_EVALUATIONS))


def _scaled(case: Case, gaps: Sequence[float]) -> Task:
    scale = reference.scale(reference.sample(case)[case.problem.objective], case.best)
    return _budgeted(for_optimum(replace(case, tolerance=scale), gaps))


def _front(case: fronts.Case, front: dict) -> Task:
    return Task(case.problem, lambda _: case.simulate, budget=fronts.BUDGET, **front_goal(front))


def _cutest(loose: bool) -> Iterator[Entry]:
    for name, fact in cutest.facts().items():
        if fact["loose"] or not loose:
            task = for_optimum(cutest.case(name, fact, loose), GAPS)
            yield Entry(name, cutest.family(name), _budgeted(task))


def _coco(suite: str, functions: Sequence[int], sizes: Sequence[int]) -> Iterator[Entry]:
    for function, n in itertools.product(functions, sizes):
        gaps = _BASIN_GAPS if function in basins.COCO_FUNCTIONS else GAPS
        task = _scaled(coco.load(suite, function, n, instance=1), gaps)
        yield Entry(f"f{function}/{n}", f"bbob_f{function:03}", task)


def _basins(limited: bool) -> Iterator[Entry]:
    for name, family, case in basins.of_packages():
        own = basins.limited(case, split.digest(name, 1)) if limited else case
        yield Entry(name, family, _scaled(own, _BASIN_GAPS))


def _trade_offs() -> Iterator[Entry]:
    for name, front in trade_offs.facts().items():
        yield Entry(name, name, _budgeted(_front(trade_offs.case(name), front)))


def _fit(name: str) -> Task:
    """With no start. The targets are shares of the misfit at the problem's own."""
    fit = fits.fit(name)
    variables = {
        f"p{i}": cga.Real(*ends) for i, ends in enumerate(zip(fit.low, fit.high, strict=True))
    }
    problem = cga.Problem(variables, {"misfit": "minimize"}, derived={"misfit": "sum(errors**2)"})
    excess = (fit.residuals(fit.start) ** 2).sum() - fit.best

    @np.errstate(all="ignore")
    def simulate(design: Mapping[str, float]) -> dict:
        return {"errors": fit.residuals(np.array(list(design.values())))}

    return Task(
        problem,
        lambda _: simulate,
        lambda rows: (rows[0, 0] - fit.best) / excess,
        _FIT_GAPS,
        _MOST_EVALUATIONS,
    )


def _fits() -> Iterator[Entry]:
    return (Entry(name, cutest.family(name), _budgeted(_fit(name))) for name in fits.facts())


def bases() -> dict[str, Case]:
    """CUTEst's problems that suit every feature: noise and rounding would hide an equality."""
    found = {}
    for name, fact in cutest.facts().items():
        if fact["spreads"] and not fact["equalities"] and all(s > 0 for s in fact["spreads"]):
            case = cutest.case(name, fact)
            optimum = dict(zip(case.problem.variables, fact["design"], strict=True))
            found[name] = features.in_ratios(replace(case, optimum=optimum), fact["spreads"])
    return found


def _pairs() -> Iterator[Entry]:
    """Each pair gets bases from both sides in turn."""
    cases = bases()
    sides = [
        sorted(
            (name for name in cases if split.side(cutest.family(name)) == side), key=split.digest
        )
        for side in (split.TUNING, split.REPORTING)
    ]
    for number, pair in enumerate(itertools.combinations(features.FEATURES, 2)):
        for turn in range(_BASES_PER_PAIR):
            names = sides[turn % 2]
            name = names[(number + turn // 2 * len(names) * 2 // _BASES_PER_PAIR) % len(names)]
            task = _budgeted(features.task(cases[name], pair))
            yield Entry(f"{name}/{'+'.join(pair)}", cutest.family(name), task, pair)


def _single(suite: str) -> Iterator[Entry]:
    for name, case in single.SUITES[suite]().items():
        # The capacitor's target is a uniformity, which is at most 1.
        own = case if case.tolerance else replace(case, best=1.0, tolerance=1 - case.best)
        yield Entry(name, name, for_optimum(own, _LADDER))


def _several(suite: str) -> Iterator[Entry]:
    for name, case in several.SUITES[suite]().items():
        task = _front(case, fronts.reference_of(name))
        if name.endswith("/digits"):
            exact = several.classic()[name.removesuffix("/digits")].simulate
            task = replace(task, truth=true_objectives(case.problem, case.simulate, exact))
        yield Entry(name, name, task)


def _noisy(suite: str) -> Iterator[Entry]:
    for name, noise in noisy.SUITES[suite]().items():
        case = replace(noise.case, tolerance=abs(noise.case.best), budget=noise.budget)
        task = with_noise(for_optimum(case, _NOISY_GAPS), noise)
        yield Entry(name, name, replace(task, workers=noise.workers))


def _noisy_fronts() -> Iterator[Entry]:
    """An objective's noise is a share of its range on the front, and a limit's of its size."""
    for name, case in (several.classic() | several.SUITES["held-out"]()).items():
        front = fronts.reference_of(name)
        y = case.outputs(case.values(np.random.default_rng(0).random((200, case.n))))
        sizes = np.nanmedian(np.abs(y), axis=0)
        sizes[: case.objectives] = np.subtract(front["nadir"], front["ideal"])

        def simulator(seed: int, case: fronts.Case = case, sizes: np.ndarray = sizes) -> Simulator:
            random = np.random.default_rng(seed)
            return lambda design: {
                output: value + noisy.LEVEL * size * random.normal()
                for (output, value), size in zip(case.simulate(design).items(), sizes, strict=True)
            }

        if not case.equalities:  # noise would hide one
            task = replace(_front(case, front), simulator=simulator, truth=case.simulate)
            yield Entry(name, name, replace(task, noisy=True, targets=_NOISY_FRONT_GAPS))


def _rules() -> Iterator[Entry]:
    for name, draw in rules.FAMILIES.items():
        case, targets = draw(0), [step * rules.TOLERANCE for step in (100, 10, 1)]
        task = Task(
            case.problem,
            lambda _, case=case: case.simulate,
            lambda rows, case=case: case.gap(rows[0, 0]),
            targets,
            case.budget,
        )
        yield Entry(name, name, task)


def _sixteen_workers() -> Iterator[Entry]:
    for entry in itertools.chain(
        *map(_single, ("clean", "engineering", "large")), _several("classic")
    ):
        yield entry._replace(task=replace(entry.task, workers=16))


_CORPUS = {
    "cutest": Suite(partial(_cutest, loose=False), 80),
    "cutest-loose": Suite(partial(_cutest, loose=True), 40),
    "coco": Suite(partial(_coco, "bbob", _ONE_BASIN, (2, 3, 5, 10, 20)), 24),
    "basins": Suite(partial(_basins, limited=False), None),
    "basins-limited": Suite(partial(_basins, limited=True), 28),
    "coco-integers": Suite(partial(_coco, "bbob-mixint", range(1, 25), (5, 10)), 24),
    "coco-large": Suite(partial(_coco, "bbob-largescale", _ONE_BASIN, (40, 80)), 12),
    "pymoo-fronts": Suite(_trade_offs, 12),
    "pairs": Suite(_pairs, 110),
    "fits": Suite(_fits, 30),
}
_OWN_SINGLE = {
    "clean": (None, 3),
    "flawed": (None, 1),
    "engineering": (None, 4),
    "rugged": (None, 2),
    "other-cec": (None, 2),
    "other-kinds": (None, 2),
    "held-out": (None, 1),
    "bbob": (24, 1),
    "large": (None, 1),
    "large-flawed": (None, 1),
    "narrow": (None, 2),
    "troubled": (None, 1),
    "bbob-tuning": (8, 1),
    "large-tuning": (6, 1),
    "large-flawed-tuning": (4, 1),
    "narrow-tuning": (None, 1),
    "troubled-tuning": (16, 1),
}
SUITES = {
    **{name: suite._replace(is_split=True) for name, suite in _CORPUS.items()},
    **{name: Suite(partial(_single, name), *_OWN_SINGLE[name]) for name in single.SUITES},
    **{f"fronts-{name}": Suite(partial(_several, name), None) for name in several.SUITES},
    **{f"noisy-{name}": Suite(partial(_noisy, name), None) for name in noisy.SUITES},
    "noisy-fronts": Suite(_noisy_fronts, 12),
    "rules": Suite(_rules, None),
    "16-workers": Suite(_sixteen_workers, 24),
}
