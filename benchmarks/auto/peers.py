"""Other libraries' optimizers, each set up as a careful user would.

All work in the unit cube, restart when they stop, see a catalogue variable through rounding, and
see a failed design as a very poor one. A design that was already simulated costs nothing.
"""

import contextlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

import cga_service as cga
from benchmarks.auto.case import Case, Run
from benchmarks.auto.nomad import run_nomad

_POOR = 1e10
_COBYLA_RADIUS = 0.2
_COBYQA_MARGIN = 1e-4  # it nears a limit from outside, where no design counts
_PENALTY = 5.0  # the objective's spreads, for a violation of one spread
_FEWEST_FOR_EGO = 5  # first designs


class _Over(Exception):
    """The run has succeeded, or spent its budget."""


def _values(variable: cga.Integer | cga.Discrete | cga.Choice) -> Sequence[float]:
    if isinstance(variable, cga.Integer):
        return range(variable.low, variable.high + 1)
    return variable.values if isinstance(variable, cga.Discrete) else variable.choices


class _Meter:
    """Simulates points of the cube, counts them, and ends the run."""

    def __init__(self, case: Case, given: Mapping[str, float] | None = None) -> None:
        """A design of real variables may be `given` to start from."""
        self.case, self.n = case, len(case.problem.variables)
        bounds = np.array([limit.bounds for limit in case.problem.constraints.values()])
        self.low, self.high = bounds.reshape(-1, 2).T
        self.known: dict[bytes, np.ndarray] = {}
        self.calls, self.solved = 0, False
        self.first_feasible: int | None = None
        self._answers: dict[bytes, np.ndarray] = {}
        self._start, self._span, self._tables = np.zeros(self.n), np.zeros(self.n), {}
        for column, variable in enumerate(case.problem.variables.values()):
            if isinstance(variable, cga.Real):
                self._start[column], self._span[column] = variable.low, variable.high - variable.low
            else:
                self._tables[column] = np.array(_values(variable))
        self.given = np.empty((0, self.n))
        if given:
            values = np.array([[given[name] for name in case.problem.variables]])
            self.given = (values - self._start) / self._span

    @property
    def over(self) -> bool:
        budget = self.case.budget
        return self.solved or len(self.known) >= budget or self.calls > 40 * budget

    @property
    def limit_sizes(self) -> np.ndarray:
        """A unit for each margin: its limit, or 1 if that is 0."""
        limits = np.append(self.low[self.low > -np.inf], self.high[self.high < np.inf])
        return np.where(limits != 0, np.abs(limits), 1.0)

    def bounded(self, x: np.ndarray) -> np.ndarray:
        """For a peer that fits a model: a design that fails gets each output's worst value so far.

        So does one past the run's end, as not every peer can pass an exception on.
        """
        found = np.full((len(np.atleast_2d(x)), 1), _POOR)
        with contextlib.suppress(_Over):
            found = self(x)
        rows = np.array(list(self.known.values()))
        worked = rows[rows[:, 0] != _POOR]
        return np.where(found[:, :1] == _POOR, (worked if len(worked) else rows).max(axis=0), found)

    def best_point(self) -> np.ndarray:
        """The least violating of those that were asked for singly, and then the lowest."""
        rows = {key: rows[0] for key, rows in self._answers.items() if len(rows) == 1}
        best = min(rows, key=lambda key: (rows[key][1:].max(initial=0), rows[key][0]))
        return np.frombuffer(best).clip(0, 1)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """For each row, the objective and then the margins, which are met at 0 or below."""
        self.calls += 1
        if self.over:
            raise _Over
        if (key := x.tobytes()) not in self._answers:
            self._answers[key] = self._simulate(np.fmin(np.fmax(np.atleast_2d(x), 0), 1))
        return self._answers[key]

    def _simulate(self, x: np.ndarray) -> np.ndarray:
        variables = self.case.problem.variables
        values = self._start + self._span * x
        for column, table in self._tables.items():
            values[:, column] = table[
                np.minimum(x[:, column] * len(table), len(table) - 1).astype(int)
            ]
        keys = [row.tobytes() for row in values]
        if not all(key in self.known for key in keys):
            outputs = self.case.simulate(dict(zip(variables, values.T, strict=True)))
            f, *c = (outputs[name] for name in self.case.problem.outputs)
            c = np.reshape(c, (-1, len(values))).T
            below, above = (self.low - c)[:, self.low > -np.inf], c - self.high
            rows = np.column_stack([f, below, above[:, self.high < np.inf]])
            rows[~np.isfinite(rows).all(axis=1)] = _POOR
            for key, row in zip(keys, rows, strict=True):
                self.known[key] = row
                if not self.first_feasible and (row[1:] <= 0).all():
                    self.first_feasible = len(self.known)
                self.solved = bool(row[0] <= self.case.target and (row[1:] <= 0).all())
                if self.solved or len(self.known) >= self.case.budget:
                    raise _Over
        return np.array([self.known[key] for key in keys])


def _slsqp(meter: _Meter, random: np.random.Generator, step: float) -> None:
    """Forward differences, outputs scaled by their first gradients, and a slight margin."""
    from scipy.optimize import minimize

    def slopes(x: np.ndarray) -> np.ndarray:
        steps = np.where(x + step > 1, -step, step)
        return (meter(x + np.diag(steps)) - meter(x)).T / steps

    start = random.random(meter.n)
    scale = np.linalg.norm(slopes(start), axis=1)
    scale[scale == 0] = 1
    margin = min(1e-10, 0.01 * meter.case.tolerance / scale[0])
    limits = {
        "type": "ineq",
        "fun": lambda x: -meter(x)[0, 1:] / scale[1:] - margin,
        "jac": lambda x: -slopes(x)[1:] / scale[1:, None],
    }
    minimize(
        lambda x: meter(x)[0, 0] / scale[0],
        start,
        jac=lambda x: slopes(x)[0] / scale[0],
        bounds=[(0, 1)] * meter.n,
        constraints=limits,
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 100},
    )


def _scales(meter: _Meter, start: np.ndarray) -> np.ndarray:
    """Each output's change over the designs with which COBYLA starts, so these cost nothing."""
    steps = np.where(start + _COBYLA_RADIUS > 1, -_COBYLA_RADIUS, _COBYLA_RADIUS)
    rows = meter(np.vstack([start, start + np.diag(steps)]))
    rows = rows[rows[:, 0] != _POOR]
    scales = np.linalg.norm(rows - rows[:1], axis=0)
    return np.where(scales > 0, scales, 1.0)


def _cobyla(meter: _Meter, random: np.random.Generator) -> None:
    """NLopt's COBYLA, with scaled outputs and a slight margin."""
    import nlopt

    start = random.uniform(_COBYLA_RADIUS, 1 - _COBYLA_RADIUS, meter.n)
    scale = _scales(meter, start)
    margin = min(1e-6, 0.01 * meter.case.tolerance / scale[0])
    search = nlopt.opt(nlopt.LN_COBYLA, meter.n)

    def scaled(x: np.ndarray) -> np.ndarray:
        try:
            return meter(x)[0] / scale
        except _Over:
            search.force_stop()
            return np.zeros(len(scale))

    def limits(out: np.ndarray, x: np.ndarray, _: np.ndarray) -> None:
        out[:] = scaled(x)[1:] + margin

    search.set_min_objective(lambda x, _: float(scaled(x)[0]))
    search.add_inequality_mconstraint(limits, np.zeros(len(scale) - 1))
    search.set_lower_bounds(0)
    search.set_upper_bounds(1)
    search.set_initial_step(_COBYLA_RADIUS)
    search.set_xtol_abs(1e-9)
    with contextlib.suppress(nlopt.RoundoffLimited, nlopt.ForcedStop):
        search.optimize(start)


def _cobyqa(meter: _Meter, random: np.random.Generator) -> None:
    """scipy's COBYQA, with scaled outputs and a slight margin.

    It starts again from the best design if it was given one, and else from a random one.
    """
    from scipy.optimize import NonlinearConstraint, minimize

    start = random.uniform(_COBYLA_RADIUS, 1 - _COBYLA_RADIUS, meter.n)
    if len(meter.given):
        start = meter.best_point() if meter.known else meter.given[0]
    radius = _COBYLA_RADIUS * (random.uniform(0.5, 1) if meter.known else 1)
    first = meter(start)[0]
    scale = np.where((first != 0) & (first != _POOR), np.abs(first), 1.0)
    scale[1:] = meter.limit_sizes

    def scaled(x: np.ndarray) -> np.ndarray:
        meter(x)  # which ends the run in time
        return meter.bounded(x)[0] / scale

    limits = NonlinearConstraint(lambda x: scaled(x)[1:], -np.inf, -_COBYQA_MARGIN)
    minimize(
        lambda x: scaled(x)[0],
        start,
        method="COBYQA",
        bounds=[(0, 1)] * meter.n,
        constraints=[limits] * (len(first) > 1),
        options={"initial_tr_radius": radius, "final_tr_radius": 1e-5},
    )


def _dycors(meter: _Meter, random: np.random.Generator) -> None:
    """pySOT's DYCORS with a cubic radial basis. It is told the budget.

    It has no constraints, so it gets a penalty that is scaled by its first designs.
    """
    from poap.controller import SerialController
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import OptimizationProblem
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import RBFInterpolant

    np.random.seed(random.integers(2**31))
    n, problem = meter.n, OptimizationProblem()
    problem.dim, problem.lb, problem.ub = n, np.zeros(n), np.ones(n)
    problem.int_var, problem.cont_var = np.array([], dtype=int), np.arange(n)
    design = SymmetricLatinHypercube(n, 2 * (n + 1))
    first = np.vstack(
        [meter.given, design.generate_points(problem.lb, problem.ub, problem.int_var)]
    )
    rows = meter(first)
    spreads = rows[rows[:, 0] != _POOR].std(axis=0)
    weights = _PENALTY * spreads[0] / np.where(spreads[1:] > 0, spreads[1:], 1.0)

    def penalised(x: np.ndarray) -> float:
        row = meter.bounded(x)[0]
        return float(row[0] + weights @ np.maximum(row[1:], 0))

    design.generate_points = lambda *_, **__: first  # which have been simulated
    design.num_pts = len(first)
    surrogate, controller = RBFInterpolant(n, problem.lb, problem.ub), SerialController(penalised)
    controller.strategy = DYCORSStrategy(meter.case.budget, problem, design, surrogate)
    controller.run()


def _ego(meter: _Meter, random: np.random.Generator) -> None:
    """egobox's efficient global optimization, with its defaults and a model of each constraint."""
    import egobox
    from scipy.stats import qmc

    count = max(meter.n + 1, _FEWEST_FOR_EGO)
    first = np.vstack([meter.given, qmc.LatinHypercube(meter.n, seed=random).random(count)])
    y = meter.bounded(first)
    limits = [egobox.CstrSpec.leq(0.0, tol=1e-12) for _ in range(y.shape[1] - 1)]
    search = egobox.Egor([[0, 1]] * meter.n, cstr_specs=limits or None, x_doe=first, y_doe=y)
    left = meter.case.budget - len(meter.known)
    search.minimize(meter.bounded, max_iters=left, seed=int(random.integers(2**31)))


def _nomad(meter: _Meter, random: np.random.Generator) -> None:
    """NOMAD 4 with its defaults and the progressive barrier. It is told which designs fail."""
    start = random.random(meter.n)
    first = meter(start)[0]
    if first[0] == _POOR:  # it cannot start there
        return

    settings = [
        "BB_OUTPUT_TYPE OBJ" + " PB" * (len(first) - 1),
        f"MAX_BB_EVAL {meter.case.budget - len(meter.known) + 1}",
        f"SEED {random.integers(10_000)}",
    ]
    run_nomad(lambda x: meter(x)[0], start, settings, failure=_POOR)


def _pycma(meter: _Meter, random: np.random.Generator) -> None:
    """CMA-ES with its augmented Lagrangian."""
    import cma

    options = {"bounds": [0, 1], "seed": int(random.integers(1, 2**31)), "verbose": -9}
    search = cma.CMAEvolutionStrategy(random.random(meter.n), 0.25, options)
    rows: dict[bytes, np.ndarray] = {}
    fitness = cma.ConstrainedFitnessAL(
        lambda x: rows[x.tobytes()][0], lambda x: rows[x.tobytes()][1:], logging=0, archives=()
    )
    while not search.stop():
        points = search.ask()
        rows.update(zip((x.tobytes() for x in points), meter(np.array(points)), strict=True))
        search.tell(points, [fitness(x) for x in points])
        fitness.update(search)


def _differential_evolution(meter: _Meter, random: np.random.Generator) -> None:
    """scipy's defaults, a generation at a time, without the polish."""
    from scipy.optimize import NonlinearConstraint, differential_evolution

    differential_evolution(
        lambda x: meter(x.T)[:, 0] if x.size else np.empty(0),
        [(0, 1)] * meter.n,
        constraints=NonlinearConstraint(
            lambda x: meter(x.T)[:, 1:].T.reshape(-1, *x.shape[1:]), -np.inf, 0
        ),
        seed=random,
        tol=1e-10,
        polish=False,
        vectorized=True,
        updating="deferred",
    )


def _pymoo(meter: _Meter, random: np.random.Generator) -> None:
    """The genetic algorithm, with its defaults."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Wrapped(Problem):
        def _evaluate(self, x: np.ndarray, out: dict, *_: object, **__: object) -> None:
            rows = meter(x)
            out["F"], out["G"] = rows[:, 0], rows[:, 1:]

    limits = int(np.isfinite([meter.low, meter.high]).sum())
    problem = Wrapped(n_var=meter.n, n_obj=1, n_ieq_constr=limits, xl=0.0, xu=1.0)
    minimize(problem, GA(), ("n_gen", 1000), seed=int(random.integers(2**31)))


PEERS: dict[str, Callable[[_Meter, np.random.Generator], None]] = {
    "slsqp": partial(_slsqp, step=1e-8),
    "slsqp-wide": partial(_slsqp, step=1e-3),
    "cobyla": _cobyla,
    "cobyqa": _cobyqa,
    "dycors": _dycors,
    "ego": _ego,
    "nomad": _nomad,
    "pycma": _pycma,
    "scipy-de": _differential_evolution,
    "pymoo-ga": _pymoo,
}


def _metered(name: str, case: Case, seed: int, given: Mapping[str, float] | None) -> _Meter:
    meter, random = _Meter(case, given), np.random.default_rng(seed)
    with contextlib.suppress(_Over), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        while not meter.over:
            PEERS[name](meter, random)
    return meter


def run_peer(name: str, case: Case, seed: int) -> Run:
    meter = _metered(name, case, seed, None)
    spent = len(meter.known) if meter.solved else case.budget
    return Run(spent, meter.solved, first_feasible=meter.first_feasible)


def peer_objectives(
    name: str, case: Case, seed: int, start: Mapping[str, float] | None
) -> list[float]:
    """That of each design in turn, or infinity if it is not feasible."""
    rows = _metered(name, case, seed, start).known.values()
    return [float(row[0]) if (row[1:] <= 0).all() and row[0] != _POOR else np.inf for row in rows]
