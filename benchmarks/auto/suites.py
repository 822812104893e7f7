"""The sets of cases, by name."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from benchmarks.auto import coco, flaws, further, reference, sizing, troubles
from benchmarks.auto import held_out as unseen
from benchmarks.auto.case import Case
from cga_problems import capacitor, cec2006, deb, pressure_vessel, truss
from cga_service import BuiltinProblem

Suite = dict[str, Case]

# The problems that get flaws are those with no equality, g02 apart. These are their optima,
# but for g06 and g10: with half of the variables held at those, a single point would be feasible.
# Theirs are the designs with the most room, within 0.5% of the optimum.
_OPTIMA = {
    "g01": [1] * 9 + [3, 3, 3, 1],
    "g04": [78, 33, 29.9952560256816, 45, 36.7758129057882],
    "g06": [14.11, 0.874],
    "g07": [
        *(2.171996371, 2.363682974, 8.773925739, 5.095984487, 0.990654765),
        *(1.430573979, 1.321644208, 9.828725808, 8.280091670, 8.375926664),
    ],
    "g08": [1.227971353, 4.245373366],
    "g09": [2.33049935, 1.95137237, -0.4775414, 4.36572625, -0.62448696, 1.03813099, 1.59422668],
    "g10": [580.068, 1364.151, 5140.275, 181.931, 295.472, 217.908, 286.203, 395.191],
    "g12": [5, 5, 5],
}


def _within(share: float, builtin: BuiltinProblem, budget: int = 5000) -> Case:
    best = builtin.best_known
    return Case(builtin.problem, builtin.simulate, best, share * abs(best), budget)


def _cec(name: str) -> BuiltinProblem:
    return getattr(cec2006, name.upper())


def clean() -> Suite:
    """g01 and g03 to g13, to within 1e-4."""
    names = [f"g{number:02}" for number in (1, *range(3, 14))]
    return {name: replace(_within(0, _cec(name)), tolerance=1e-4) for name in names}


def flawed() -> Suite:
    """Eight of them under each of five flaws, to within 1%."""
    suite = {}
    for name, optimum in _OPTIMA.items():
        case = _within(0.01, _cec(name))
        suite |= {f"{name}/{flaw.__name__}": flaw(case) for flaw in flaws.OF_OUTPUTS}
        suite[f"{name}/catalogue"] = flaws.catalogue(case, optimum)
    return suite


def engineering() -> Suite:
    """The built-in designs, to within 0.1%."""
    return {
        "welded-beam": _within(0.001, deb.WELDED_BEAM, 2000),
        "pressure-vessel": _within(0.001, pressure_vessel.PRESSURE_VESSEL, 2000),
        "truss-10": _within(0.001, truss.TRUSS_10, 2000),
        "truss-10-catalogue": _within(0.001, truss.TRUSS_10_CATALOGUE),
    }


def rugged() -> Suite:
    """g02 to within 1%, and the capacitor to a uniformity of 0.990."""
    electrode = capacitor.CAPACITOR
    return {
        "g02": _within(0.01, cec2006.G02, 50_000),
        "capacitor": Case(electrode.problem, electrode.simulate, 0.990, 0, 10_000),
    }


def other_cec() -> Suite:
    """g14 to g24, to within 1e-4, except g20 and g22, which next to no method has solved."""
    return {f"g{number}": further.cec(number) for number in range(14, 25) if number not in (20, 22)}


def other_kinds() -> Suite:
    """Further designs and kinds of trouble, to within 0.1%, or 1% at a kink or a failing edge."""
    makers = (
        *(further.spring, further.speed_reducer, further.stepped_cantilever),
        *(further.long_cantilever, further.valley, further.worst_stress),
        *(further.materials, further.failing_side),
    )
    return {make.__name__.replace("_", "-"): make() for make in makers}


def held_out() -> Suite:
    """New designs, shifted boxes, and flaws on problems that were only ever tuned without."""
    makers = (unseen.three_bar_truss, unseen.hollow_cantilever, unseen.i_beam, unseen.gear_train)
    suite = {make.__name__.replace("_", "-"): make() for make in makers}
    suite |= {f"{name}/shifted": unseen.shifted(clean()[name]) for name in ("g09", "g11", "g12")}
    others = engineering() | other_kinds()
    for name in ("welded-beam", "pressure-vessel", "truss-10", "spring", "speed-reducer"):
        case = replace(others[name], tolerance=0.01 * others[name].best, budget=5000)
        suite |= {f"{name}/{flaw.__name__}": flaw(case) for flaw in flaws.OF_OUTPUTS}
    return suite


def bbob(instances: Sequence[int] = (1, 2, 3)) -> Suite:
    """bbob-constrained. The settings were tuned on other instances than these three."""
    return {f"f{f}/{i}": coco.bbob(f, i) for f in coco.FUNCTIONS for i in instances}


def bbob_tuning() -> Suite:
    return bbob([7])


def _sizing(makers: Sequence[Callable[[int], sizing.Structure]]) -> Suite:
    return {
        f"{make.__name__}-{n}/{kind}": sizing.sized(make, n, catalogue=kind == "catalogue")
        for make in makers
        for n in sizing.SIZES
        for kind in ("real", "catalogue")
    }


def large() -> Suite:
    """Sizing problems of 50, 120 and 220 variables."""
    return _sizing(sizing.HELD_OUT)


def large_tuning() -> Suite:
    return _sizing(sizing.TUNING)


def _flawed_sizing(makers: Sequence[Callable[[int], sizing.Structure]]) -> Suite:
    flaws = {"rough": sizing.with_rough_limits, "worst": sizing.with_worst_limit}
    return {
        f"{make.__name__}-{n}/{kind}": flaw(sizing.sized(make, n))
        for make in makers
        for n in sizing.SIZES[1:]
        for kind, flaw in flaws.items()
    }


def large_flawed() -> Suite:
    """Those of 120 and 220 reals, with rough limits, or with only the worst one."""
    return _flawed_sizing(sizing.HELD_OUT)


def large_flawed_tuning() -> Suite:
    return _flawed_sizing(sizing.TUNING)


def narrow(make: Callable[[int], sizing.Structure] = sizing.NARROW_HELD_OUT) -> Suite:
    """Large problems whose feasible region is tiny, and not convex."""
    return {f"{make.__name__}-{n}": sizing.any_feasible(make, n) for n in sizing.SIZES}


def narrow_tuning() -> Suite:
    return narrow(sizing.NARROW_TUNING)


def _troubled(smooth: Suite) -> Suite:
    """Each problem under each trouble, to within 1% in 2,000 evaluations.

    Where infeasible designs fail, only chance finds the first feasible one. So that trouble goes
    only with the problems of which a random design is feasible at least once in 300 times.
    """
    suite = {}
    for name, given in smooth.items():
        case = replace(given, tolerance=0.01 * abs(given.best), budget=2000)
        feasible = (reference.margins(case, reference.sample(case)).max(axis=0) <= 0).mean()
        for trouble in troubles.ALL:
            if trouble is not troubles.crashing or feasible >= 1 / 300:
                suite[f"{name}/{trouble.__name__.replace('_', '-')}"] = trouble(case)
    return suite


def troubled() -> Suite:
    """Six troubles, on problems that were never run under them while the settings were tuned."""
    makers = (
        unseen.three_bar_truss,
        unseen.tubular_column,
        unseen.car_side,
        unseen.short_cantilever,
    )
    smooth = {make.__name__.replace("_", "-"): make() for make in makers}
    return _troubled(
        smooth | {"g16": further.cec(16), "g19": further.cec(19), "g24": further.cec(24)}
    )


def troubled_tuning() -> Suite:
    smooth = {name: clean()[name] for name in ("g04", "g07", "g09")}
    smooth |= {name: engineering()[name] for name in ("welded-beam", "truss-10")}
    return _troubled(smooth | {"spring": further.spring()})


SUITES: dict[str, Callable[[], Suite]] = {
    suite.__name__.replace("_", "-"): suite
    for suite in (
        *(clean, flawed, engineering, rugged, other_cec, other_kinds, held_out),
        *(bbob, large, large_flawed, narrow, troubled),
        *(bbob_tuning, large_tuning, large_flawed_tuning, narrow_tuning, troubled_tuning),
    )
}
