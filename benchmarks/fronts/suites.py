"""The sets of cases, by name. `auto` was never tuned on those that are held out."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.auto.flaws import scatter
from benchmarks.fronts import designs, jumps
from benchmarks.fronts.case import Case

Suite = dict[str, Case]


def from_pymoo(name: str, **options: Any) -> Case:
    from pymoo.problems import get_problem

    source = get_problem(name, **options)

    def formula(x: np.ndarray) -> np.ndarray:
        return np.hstack(source.evaluate(x.T, return_values_of=["F", "G"])).T

    bounds = list(zip(source.xl.tolist(), source.xu.tolist(), strict=True))
    return Case(formula, bounds, source.n_obj)


def classic() -> Suite:
    names = ("bnh", "srn", "tnk", "osy", "welded_beam", "truss2d", "carside")
    return {name: from_pymoo(name) for name in names} | {"zdt1": from_pymoo("zdt1", n_var=10)}


def mixed() -> Suite:
    """Integers, catalogues, choices, an equality, many variables, and up to five objectives."""
    return {
        "disc-brake": designs.DISC_BRAKE,
        "speed-reducer": designs.SPEED_REDUCER,
        "gear-train": designs.GEAR_TRAIN,
        "stepped-beam": designs.STEPPED_BEAM,
        "long-beam": designs.LONG_BEAM,
        "materials": designs.MATERIALS,
        "on-a-sphere": designs.ON_A_SPHERE,
        "water": designs.WATER,
        "zdt3": from_pymoo("zdt3", n_var=6),
        "dtlz2": from_pymoo("dtlz2", n_var=7, n_obj=3),
        "ctp1": from_pymoo("ctp1", n_var=4),
    }


def flawed() -> Suite:
    """Three of the classic problems, under flaws of their outputs."""
    flaws = (_digits, _failures, _clipped, _fatal)
    cases = {name: classic()[name] for name in ("srn", "welded_beam", "osy")}
    return {
        f"{name}/{flaw.__name__[1:]}": replace(case, formula=_flawed(case, flaw))
        for name, case in cases.items()
        for flaw in flaws
    }


def held_out() -> Suite:
    """First run once the settings were fixed."""
    return {
        "four-bar-truss": designs.FOUR_BAR_TRUSS,
        "concrete-beam": designs.CONCRETE_BEAM,
        "vessel": designs.VESSEL,
        "coil-spring": designs.COIL_SPRING,
        "i-beam": designs.I_BEAM,
        "ten-bar-truss": designs.TEN_BAR_TRUSS,
        "heat-sink": designs.HEAT_SINK,
        "drive-shaft": designs.DRIVE_SHAFT,
        "zdt2": from_pymoo("zdt2", n_var=8),
        "kursawe": from_pymoo("kursawe"),
        "c2dtlz2": from_pymoo("c2dtlz2", n_var=5, n_obj=3),
        "dtlz7": from_pymoo("dtlz7", n_var=6, n_obj=3),
    }


def jumpy() -> Suite:
    """A gear drive, and three smooth problems whose outputs are made to jump."""
    smooth = {name: classic()[name] for name in ("osy", "carside")}
    smooth["zdt1-20"] = from_pymoo("zdt1", n_var=20)
    return {"gear-drive": jumps.GEAR_DRIVE} | _with_jumps(smooth)


def jumpy_held_out() -> Suite:
    smooth = {name: held_out()[name] for name in ("ten-bar-truss", "heat-sink", "i-beam")}
    smooth["zdt2-20"], smooth["wfg4-12"] = (
        from_pymoo("zdt2", n_var=20),
        from_pymoo("wfg4", n_var=12, n_obj=2),
    )
    return _with_jumps(smooth)


def _with_jumps(smooth: Suite) -> Suite:
    return {f"{name}-jumpy": jumps.with_jumps(case) for name, case in smooth.items()}


def _flawed(case: Case, flaw: Callable[..., np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    return lambda x: flaw(case, x, np.array(case.formula(x), dtype=float))


def _digits(_: Case, __: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Outputs are printed to 4 significant digits."""
    return np.char.mod("%.3e", y).astype(float)


def _failures(_: Case, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A scattered tenth of all designs fail."""
    return np.where(scatter(dict(enumerate(x)), 0) < 0.1, np.nan, y)


def _clipped(case: Case, _: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each constraint reports its violation, which is 0 wherever it is met."""
    return np.vstack([y[: case.objectives], np.maximum(y[case.objectives :], 0)])


def _fatal(case: Case, _: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Every infeasible design fails."""
    return np.where(case.feasible(y.T), y, np.nan)


SUITES: dict[str, Callable[[], Suite]] = {
    suite.__name__.replace("_", "-"): suite
    for suite in (classic, mixed, flawed, jumpy, held_out, jumpy_held_out)
}
