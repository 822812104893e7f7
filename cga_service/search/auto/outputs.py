"""The outputs that are searched: those declared, with each kink in a formula taken apart."""

from dataclasses import replace

import numpy as np

from cga_service.search.base import Floats, State, Task
from cga_service.search.formulas.inputs import Inputs
from cga_service.search.formulas.layout import Composition, Layout
from cga_service.search.state import Stateful, own_names


class Outputs(Stateful):
    """The first result that tells a formula's inputs gives their sizes.

    If an input's size changes, as with a new mesh, its rows do not correspond from one design to
    the next. The formulas that use it are then modelled as they are, for good.
    """

    stored = own_names("_first_variables", "_first_inputs", "_varies", "_gaps")
    fixed = ("_layout",)

    def __init__(self, task: Task) -> None:
        self._task, count = task, task.formulas.count if task.formulas else 0
        self._first_variables: Floats | None = None
        self._first_inputs: Inputs = [None] * count
        self._varies = np.zeros(count, dtype=bool)
        self._layout: Layout | None = None
        self._gaps = np.zeros(task.objectives + task.m)
        """How far each piece lay from the one that set its output, in the latest result that told.
        They stand in where a result comes without its inputs."""

    def load(self, state: State) -> None:
        super().load(state)
        self._lay_out()

    @property
    def composition(self) -> Composition | None:
        return self._layout.composition if self._layout else None

    def task(self, task: Task) -> Task:
        """With a constraint for each piece."""
        if not self._layout:
            return task
        rows = self._layout.places[task.objectives :] - task.objectives
        limits = {key: getattr(task, key)[rows] for key in ("lower", "upper", "equality")}
        return replace(task, **limits)

    def is_news(self, inputs: Inputs) -> bool:
        """Whether a result is the first, or shows an input's size for the first time or anew."""
        is_first = self._task.values is not None and self._first_variables is None
        return is_first or bool(self._of_other_sizes(inputs))

    def changed_by(self, x: Floats, inputs: Inputs) -> bool:
        """Take such a result, and say whether other outputs are searched from now on."""
        assert self._task.values
        for i in self._of_other_sizes(inputs):
            self._varies[i] = self._first_inputs[i] is not None
            self._first_inputs[i] = None if self._varies[i] else inputs[i]
        self._first_variables, before = self._task.values.exact_values(x), self._layout
        self._lay_out()
        self._gaps = np.zeros(self._task.objectives + self.task(self._task).m)
        return bool(before or self._layout)

    def searched(self, x: Floats, y: Floats, inputs: Inputs) -> tuple[Floats, Floats]:
        """From a result's declared outputs: those that are searched, and the inputs to model."""
        if not (self._layout and self._task.values):
            return y, y[:0]
        layout = self._layout
        if (rows := layout.searched(y, self._task.values.exact_values(x), inputs)) is None:
            return y[layout.places] + self._gaps, layout.packed(inputs)
        self._gaps = np.nan_to_num(rows - layout.declared(rows)[layout.places])
        return rows, layout.packed(inputs)

    def declared(self, y: Floats, inputs: Floats) -> tuple[Floats, Inputs]:
        """The reverse of `searched`, as far as it kept the inputs."""
        if not self._layout:
            return y, [None] * len(self._varies)
        return self._layout.declared(y), self._layout.unpacked(inputs)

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
        self._layout = None
        if self._first_variables is not None:
            layout = Layout(self._task, self._first_variables, self._first_inputs)
            self._layout = None if layout.changes_nothing else layout
