"""A Taylor series of the formulas' inputs, to which the formulas are applied exactly: eq. (28)."""

from contextlib import suppress
from functools import partial

import numpy as np

from cga_service.search.auto.models.taylor.surrogate import TaylorSeries
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Floats, Ints
from cga_service.search.formulas.derivatives import Linear, Linearisation
from cga_service.search.formulas.terms import Term
from cga_service.search.numerics.local_values import LocalValues

_HALVINGS = 20  # of the way to a position where a formula is undefined


def series_about(
    state: SearchState, centre: Floats, y: Floats, noise: float, prior_hessian: Floats
) -> TaylorSeries:
    """Composed, if the centre's result has told the inputs, and the formulas are finite there."""
    row = state.archive.find(centre) if state.composition else None
    if row is not None and not np.isnan(state.archive.numbers(row)).any():
        with suppress(np.linalg.LinAlgError):
            return ComposedSeries(state, row, centre, y, noise, prior_hessian)
    return TaylorSeries(state, centre, y, noise, prior_hessian)


class ComposedSeries(TaylorSeries):
    """The plain series gives the other rows, and says which results count, and how much."""

    def __init__(
        self,
        state: SearchState,
        row: int,
        centre: Floats,
        y: Floats,
        noise: float,
        prior_hessian: Floats,
    ) -> None:
        """`row` is the centre's, in the archive."""
        self._centre_row = row
        assert state.composition and state.task.values
        self._composition = composition = state.composition
        self._columns = state.task.values.columns
        self._variables = LocalValues(state.task.values, state.coordinates, centre)
        super().__init__(state, centre, y, noise, prior_hessian)
        inputs = state.archive.inputs[self._archive_rows[self._with_objective]]
        self._fit = self._fit_like_objective(inputs)
        self._latest: tuple[bytes, Floats, Linearisation] | None = None
        self.objectives = max(composition.objectives, 1)
        self.outputs = np.append(np.zeros(self.objectives - 1, dtype=np.int64), self.outputs)
        self.lower, self.upper = self.lower[self.outputs], self.upper[self.outputs]
        constraints = composition.constraints - (state.task.objectives - 1)
        self._rows = np.append(np.arange(composition.objectives), constraints + self.objectives - 1)
        """Those that are composed."""
        self.tops = self.tops + self.objectives - 1
        self.tops[0] = self.linearise(centre)[0][: self.objectives].argmax()

    def values(self, z: Floats) -> Floats:
        rows = self.linearise(z)[0]
        return np.append(rows[: self.objectives].max(), rows[self.objectives :])

    def linearise(self, z: Floats) -> tuple[Floats, Floats]:
        values, jacobian = (part[self.outputs] for part in super().linearise(z))
        s, formulas = self._at(z)
        jacobian[self._rows] = formulas.slopes
        values[self._rows] = formulas.values + jacobian[self._rows] @ (z - self._centre - s)
        return values, jacobian

    def hessian(self, z: Floats, weights: Floats) -> Floats:
        s, formulas = self._at(z)
        hessian, on_leaves = formulas.curvature(weights[self._rows])
        on_inputs, on_variables = self._by_leaf(on_leaves)
        hessian += self._fit.hessian(self._point(s), on_inputs)[: self._n, : self._n]
        if on_variables.any():
            hessian += np.diag(on_variables * self._variables.derivatives(s)[1])
        plain = weights.copy()
        plain[self._rows] = 0.0
        return hessian + super().hessian(z, plain[self.objectives - 1 :])

    def carried_hessian(self, z: Floats, weights: Floats) -> Floats:
        """None for a composed objective, whose curvature comes from its formula and its inputs."""
        if self._composition.objectives:
            return np.zeros((self._n, self._n))
        return self.hessian(z, weights)

    def _outputs(self, state: SearchState, y: Floats, rows: Ints) -> Floats:
        """A result that lacks inputs counts as one without an objective."""
        outputs = super()._outputs(state, y, rows)
        self._archive_rows = np.append(self._centre_row, rows)
        outputs[np.isnan(state.archive.inputs[self._archive_rows]).any(axis=1), 0] = np.nan
        return outputs

    def _at(self, z: Floats) -> tuple[Floats, Linearisation]:
        """At this position's offset or, where a formula is undefined, at a shorter one."""
        if self._latest is None or self._latest[0] != z.tobytes():
            for s in (z - self._centre) * 0.5 ** np.arange(_HALVINGS)[:, None]:
                point = self._point(s)
                inputs = Linear(self._fit.values(point), self._fit.jacobian(point)[:, : self._n])
                formulas = self._linearised(s, inputs)
                if np.isfinite(formulas.values).all() and np.isfinite(formulas.slopes).all():
                    break
            else:
                raise np.linalg.LinAlgError("a formula is undefined beside the centre")
            self._latest = z.tobytes(), s, formulas
        return self._latest[1:]

    def _linearised(self, s: Floats, inputs: Linear) -> Linearisation:
        terms, variables = self._composition.terms, None
        if any(term.kind == "variables" for term in terms):
            values = self._variables.at(s)
            variables = Linear(values, np.zeros((len(values), len(s))))
            variables.slopes[self._columns, np.arange(len(s))] = self._variables.derivatives(s)[0]
        return Linearisation(terms, partial(self._leaf, inputs, variables), len(s))

    def _leaf(self, inputs: Linear, variables: Linear | None, term: Term) -> Linear:
        if variables and term.kind == "variables":
            return Linear(variables.values[term.value], variables.slopes[term.value])
        columns = self._composition.columns[term.value]
        return Linear(inputs.values[columns], inputs.slopes[columns])

    def _by_leaf(self, weights: dict[Term, Floats]) -> tuple[Floats, Floats]:
        """The weights on the inputs, and on the variables that are searched."""
        on_inputs = np.zeros(self._composition.size)
        on_variables = np.zeros(len(self._variables.at_centre))
        for term, own in weights.items():
            if term.kind == "variables":
                on_variables[term.value] += own
            else:
                on_inputs[self._composition.columns[term.value]] += own
        return on_inputs, on_variables[self._columns]

    def _point(self, s: Floats) -> Floats:
        return np.append(s, self._padding)
