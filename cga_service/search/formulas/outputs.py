"""The outputs that are modelled: those declared, with each kink in a formula taken apart."""

from dataclasses import replace

import numpy as np

from cga_service.search.base import Floats, Results, State, Task
from cga_service.search.formulas.inputs import Inputs
from cga_service.search.formulas.layout import Composition, Layout
from cga_service.search.numerics.outputs import outputs_of
from cga_service.search.state import Stateful, own_names


class ModelledOutputs(Stateful):
    """The first result that tells a formula's inputs gives their sizes and signs.

    If an input's size changes, as with a new mesh, its rows do not correspond from one design to
    the next, and the formulas that use it are modelled as they are. If a sign changes that some
    pieces rely on, that formula is left whole. Both are for good.
    """

    stored = own_names("_first_variables", "_first_inputs", "_varies", "_is_whole", "_gaps")
    fixed = ("layout",)

    def __init__(self, task: Task) -> None:
        self._task, formulas = task, task.formulas
        self._first_variables: Floats | None = None
        self._first_inputs: Inputs = [None] * (formulas.count if formulas else 0)
        self._varies = np.zeros(len(self._first_inputs), dtype=bool)
        self._is_whole = np.zeros(len(formulas.formulas) if formulas else 0, dtype=bool)
        self.layout: Layout | None = None
        """Nothing, while the declared outputs are modelled as they are."""
        self._gaps = np.zeros(task.objectives + task.m)
        """How far each piece lay from the one that set its output, in the latest result that told.
        They stand in where a result comes without its inputs."""

    def load(self, state: State) -> None:
        super().load(state)
        self._lay_out()

    @property
    def composition(self) -> Composition | None:
        return self.layout.composition if self.layout else None

    def task(self, task: Task) -> Task:
        """With a constraint for each piece."""
        if not self.layout:
            return task
        return task.with_constraints(self.layout.places[task.objectives :] - task.objectives)

    def take(self, x: Floats, inputs: Inputs) -> None:
        """Learn from a result, which may give another `layout`."""
        if not self._task.values:
            return
        variables, resized = self._task.values.exact_values(x), self._of_other_sizes(inputs)
        for i in resized:
            self._varies[i] = self._first_inputs[i] is not None
        wrong = self.layout.contradicted_by(variables, inputs) if self.layout else []
        self._is_whole[wrong] = True
        if resized or wrong or self._first_variables is None:
            self._first_variables = variables
            self._first_inputs = [
                None if varies else first if rows is None else rows
                for varies, first, rows in zip(
                    self._varies, self._first_inputs, inputs, strict=True
                )
            ]
            self._lay_out()
            self._gaps = np.zeros(self._task.objectives + self.task(self._task).m)
            self.modelled(x, np.zeros(self._task.objectives + self._task.m), inputs)  # for its gaps

    def modelled(self, x: Floats, y: Floats, inputs: Inputs) -> tuple[Floats, Floats]:
        """From a result's declared outputs: those that are modelled, and the composed inputs."""
        if not ((layout := self.layout) and self._task.values):
            return y, y[:0]
        if (rows := layout.modelled(y, self._task.values.exact_values(x), inputs)) is None:
            return y[layout.places] + self._gaps, layout.packed(inputs)
        self._gaps = np.nan_to_num(rows - layout.declared(rows)[layout.places])
        return rows, layout.packed(inputs)

    def carried(
        self, old: Layout | None, x: Floats, y: Floats, packed: Floats
    ) -> tuple[Floats, Floats]:
        """What `modelled` gave under an earlier layout, under this one."""
        if not old:
            return self.modelled(x, y, [None] * len(self._varies))
        rows, inputs = self.modelled(x, old.declared(y), old.unpacked(packed))
        if new := self.layout:
            is_same = np.bincount(old.places) == np.bincount(new.places)
            rows[is_same[new.places]] = y[is_same[old.places]]
        return rows, inputs

    def of_pieces(self, results: Results) -> Results:
        """These results, which come with their inputs, as those of `task`."""
        if not (self.layout and results.inputs):
            return results
        task = self.task(self._task)
        each = zip(results.x, outputs_of(results), results.inputs, strict=True)
        c = np.array([self.modelled(*result)[0][task.objectives :] for result in each])
        v = np.maximum(np.maximum(task.lower - c, c - task.upper), 0.0)
        return replace(results, c=c, v=np.nan_to_num(v, nan=np.inf))

    def _of_other_sizes(self, inputs: Inputs) -> list[int]:
        pairs = enumerate(zip(self._first_inputs, inputs, strict=True))
        return [
            i
            for i, (first, rows) in pairs
            if rows is not None
            and not self._varies[i]
            and (first is None or len(first) != len(rows))
        ]

    def _lay_out(self) -> None:
        self.layout = None
        if self._first_variables is not None:
            layout = Layout(self._task, self._first_variables, self._first_inputs, self._is_whole)
            self.layout = None if layout.changes_nothing else layout
