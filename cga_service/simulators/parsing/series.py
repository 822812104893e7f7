"""From the values that were found for an output to the one that it takes, without holding them."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any, Self

import pydantic

from cga_service.model.arrays import MOST_ROWS
from cga_service.model.spec import Number, Spec, is_number
from cga_service.simulators.parsing.readings import (
    NotANumber,
    Printed,
    Reading,
    Sample,
    Unreadable,
)

_EXTREMES: dict[str, Callable[[float], float]] = {
    "max": lambda value: value,
    "min": lambda value: -value,
    "max-abs": abs,
}
"""What each one seeks the largest of."""
TAKES = ("last", "first", *_EXTREMES, "sum", "mean", "rms", "all")

_NEARLY_A_STEP = 0.99  # a window that lacks this much has lost a row
_PERCENTAGE = re.compile(r"(\d+(?:\.\d+)?) ?%")

Samples = Callable[[], Iterator[Sample]]
"""Starts a pass over the file. A window of the last values needs two."""


class Window(Spec):
    """Which values count. Without a `column` they are numbered from 1, and that is measured."""

    column: pydantic.StrictStr | pydantic.StrictInt | None = None
    start: Number | None = None
    end: Number | None = None
    last: float | str | None = None

    @pydantic.field_validator("last", mode="plain")
    @classmethod
    def _amount(cls, last: Any) -> Any:
        share = _PERCENTAGE.fullmatch(last) if isinstance(last, str) else None
        if (share and 0 < float(share[1]) <= 100) or (is_number(last) and 0 < last < math.inf):
            return last
        raise ValueError(f'expected a number above 0, or a share such as "50%", not {last!r}')

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.last is not None and (self.start, self.end) != (None, None):
            raise ValueError("give either last, or start and end")
        if self.start is not None and self.end is not None and self.start > self.end:
            raise ValueError(f"start ({self.start}) is above end ({self.end})")
        if self.column is None and is_number(self.last) and float(self.last or 0) % 1:
            raise ValueError('last counts values; for a share, write it as in "50%"')
        return self

    def of(self, samples: Samples) -> Iterator[tuple[Sample, float]]:
        """The samples within it, each with the step in time that leads to it."""
        start = -math.inf if self.start is None else self.start
        end = math.inf if self.end is None else self.end
        if self.last is not None:
            start = self._start_of_last(samples)
        before, inside, waiting = math.nan, False, None
        first, step, latest = math.nan, math.nan, None
        for sample in self._timed(samples):
            if sample.is_aside:
                yield from [(sample, 0.0)] * inside
                continue
            step, before = sample.time - before, sample.time
            if math.isnan(first) and not math.isnan(step):
                first = before - 2 * step  # where the first row's step starts
            if step < 0:
                line = sample.block.line_at(sample.position)[0]
                raise Unreadable(f"line {line}: the window's column, {self.column!r}, falls")
            if waiting:  # the first row has no step that leads to it, and takes the next
                yield waiting, step
            inside, waiting = start <= sample.time <= end, None
            latest = sample if inside else latest
            if inside and math.isnan(step):
                waiting = sample
            elif inside:
                yield sample, step
        if waiting:
            yield waiting, 1.0
        if math.isnan(step):
            step = 0.0 if self.column else 1.0
            first = before - step
        ends_early = self.end is not None and end - before > _NEARLY_A_STEP * step
        starts_late = is_number(self.last) and first - start > _NEARLY_A_STEP * step
        if latest and (ends_early or starts_late):
            doubt = f"has values only up to {before:g}, which do not fill its window"
            short = Printed(NotANumber(doubt), doubt=f"{doubt}; did the solver stop early?")
            yield Sample(latest.block, latest.position, lambda: short, is_aside=True), 0.0

    def _timed(self, samples: Samples) -> Iterator[Sample]:
        count = 0
        for sample in samples():
            if self.column is None and not sample.is_aside:
                sample.time = count = count + 1
            elif math.isnan(sample.time):
                line = sample.block.line_at(sample.position)[0]
                raise Unreadable(f"line {line}: the table {sample.read().value}")
            yield sample

    def _start_of_last(self, samples: Samples) -> float:
        first = second = final = math.nan
        for sample in self._timed(samples):
            if not sample.is_aside:
                second = sample.time if math.isnan(second) and not math.isnan(first) else second
                first, final = sample.time if math.isnan(first) else first, sample.time
        step = 1.0 if math.isnan(second) else second - first
        if isinstance(self.last, str):
            length = (final - first + step) * float(self.last.rstrip(" %")) / 100
        else:
            length = float(self.last or 0)
        # The row at the very start closes the step before the window. Round-off must not let it in.
        return min(final - length * (1 - 1e-9), final)


def reduce(samples: Samples, take: str, window: Window | None) -> Reading | None:
    """One value that is not a number spoils all but a first or a last. `None` if there is none."""
    weighted = window.of(samples) if window else ((sample, 1.0) for sample in samples())
    reduction = _Reduction(take)
    for sample, weight in weighted:
        reduction.add(sample, weight)
    return reduction.reading()


class _Reduction:
    def __init__(self, take: str) -> None:
        self._take = take
        self._count = 0
        self._chosen: Sample | None = None
        self._aside: Sample | None = None
        self._doubt: str | None = None
        self._spoiled = False
        self._largest = -math.inf
        self._total = self._weight = 0.0
        self._values: list[float] = []

    def add(self, sample: Sample, weight: float) -> None:
        take = self._take
        if sample.is_aside:
            # Only what follows a last value, or precedes a first, could have stood in its place.
            if take != "first" or not self._count:
                self._aside = sample
            return
        self._count += 1
        if take == "last" or self._count == 1:
            self._chosen = sample
        if take == "last":
            self._aside = None
        if take in ("first", "last") or self._spoiled:
            return
        value, _, doubt = sample.read()
        self._doubt = self._doubt or doubt
        if isinstance(value, NotANumber) or math.isnan(value):
            self._chosen, self._spoiled = sample, True
        elif take in _EXTREMES:
            if (size := _EXTREMES[take](value)) > self._largest:
                self._chosen, self._largest = sample, size
        elif take == "all":
            self._values += [value] * (self._count <= MOST_ROWS + 1)
        else:
            weight = 1.0 if take == "sum" else weight
            self._total += weight * (value * value if take == "rms" else value)
            self._chosen, self._weight = sample, self._weight + weight

    def reading(self) -> Reading | None:
        if not (sample := self._chosen or self._aside):
            return None
        value, printed, doubt = sample.read()
        line = sample.block.line_at(sample.position)
        if isinstance(value, NotANumber):
            return Reading(value, printed, line, self._count)
        doubt = self._doubt or doubt
        if self._aside:
            doubt = doubt or self._aside.read().doubt
        result = value if self._spoiled else self._result(value)
        return Reading(result, printed, line, self._count, doubt, self._take)

    def _result(self, chosen: float) -> float | list[float] | NotANumber:
        match self._take:
            case "all" if self._count > MOST_ROWS:
                return NotANumber(f"has {self._count:,} values, and an array holds {MOST_ROWS:,}")
            case "all":
                return self._values
            case "max-abs":
                return abs(chosen)
            case "sum":
                return self._total
            case "mean" | "rms" if not self._weight:
                return NotANumber("has a window of no length")
            case "mean":
                return self._total / self._weight
            case "rms":
                return math.sqrt(self._total / self._weight)
        return chosen
