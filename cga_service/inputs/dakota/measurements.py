"""The files in which Dakota finds a calibration's data: one table, or a file for each term."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from cga_service.inputs.dakota.syntax import Keyword
from cga_service.simulators.parsing.logs import read_log
from cga_service.simulators.parsing.numbers import parse_number

KEYS = (
    *("calibration_data", "calibration_data_file", "scalar_data_file", "data_directory"),
    *("annotated", "custom_annotated", "header", "exp_id", "freeform"),
    *("experiments", "experiment_variance_type", "interpolate"),
)


class Measurement(NamedTuple):
    """Of one term in one experiment."""

    values: list[float]
    variances: list[float]
    """One for all values, or one for each."""
    coordinates: list[float] | None = None
    """Where the values were measured, if the simulated field is to be interpolated."""


class Measurements:
    """`lengths` has each term's, and 0 for a scalar."""

    def __init__(
        self, keys: Mapping[str, Keyword], lengths: Mapping[str, int], folder: Path
    ) -> None:
        self._keys, self._lengths, self._folder = keys, lengths, folder
        self.files: list[str] = []
        """Those that were read."""
        self.by_term: dict[str, list[Measurement]] = {}
        """One for each experiment. Empty if the terms are residuals already."""
        self.grids: dict[str, list[float]] = {}
        """The coordinates of each simulated field that is interpolated."""
        table = keys.get("calibration_data_file") or keys.get("scalar_data_file")
        if not (source := keys.get("calibration_data") or table):
            return
        self._source, self._directory = source, ""
        if directory := keys.get("data_directory"):
            self._directory = f"{directory.texts(1)[0]}/"
        experiments = keys["experiments"].counts(1)[0] if "experiments" in keys else 1
        if not experiments:
            raise keys["experiments"].refusal("expected at least 1")
        if any(lengths.values()) and "calibration_data" not in keys:
            raise source.refusal("it holds only scalar terms", "give fields with calibration_data")
        kinds = self._variance_kinds()
        if table and (scalars := [name for name, length in lengths.items() if not length]):
            self._read_table(table, scalars, kinds[scalars[0]] == "scalar", experiments)
        for name in [name for name in lengths if name not in self.by_term]:
            if lengths[name] and "interpolate" in keys:
                self.grids[name] = self._column(f"{name}.coords", lengths[name])
            numbers = range(1, experiments + 1)
            self.by_term[name] = [self._read_term(name, n, kinds[name]) for n in numbers]

    def _variance_kinds(self) -> dict[str, str]:
        if not (keyword := self._keys.get("experiment_variance_type")):
            return dict.fromkeys(self._lengths, "none")
        kinds = dict(zip(self._lengths, keyword.words(len(self._lengths)), strict=True))
        if "matrix" in kinds.values():
            raise keyword.refusal("'matrix' cannot be converted", "give its 'diagonal'")
        of_scalars = {kind for name, kind in kinds.items() if not self._lengths[name]}
        if len(of_scalars) > 1 or of_scalars - {"none", "scalar"}:
            raise keyword.refusal("expected 'none' for all scalar terms, or 'scalar' for all")
        if {*kinds.values()} - {"none", "scalar", "diagonal"}:
            raise keyword.refusal("expected 'none', 'scalar' or 'diagonal' for a field")
        return kinds

    def _read_table(
        self, keyword: Keyword, names: list[str], has_variances: bool, experiments: int
    ) -> None:
        (file,), keys = keyword.texts(1), self._keys
        text = self._text(file)
        is_annotated = not keys.keys() & {"freeform", "custom_annotated"}
        if is_annotated or "header" in keys:
            text = text.lstrip().partition("\n")[2]
        words, first = text.split(), int(is_annotated or "exp_id" in keys)
        width = first + len(names) * (1 + has_variances)
        if len(words) != width * experiments:
            raise keyword.refusal(
                f"{file} holds {len(words):,} values, not {experiments:,} times {width:,}",
                "see to num_experiments, and say freeform if it has no header and no exp_id",
            )
        for column, name in enumerate(names, first):
            values, variances = self._numbers(file, words[column::width]), [1.0] * experiments
            if has_variances:
                variances = self._numbers(file, words[column + len(names) :: width])
            pairs = zip(values, self._positive(file, variances), strict=True)
            self.by_term[name] = [Measurement([value], [variance]) for value, variance in pairs]

    def _read_term(self, name: str, experiment: int, kind: str) -> Measurement:
        stem, grid = f"{name}.{experiment}", self.grids.get(name)
        values = self._column(f"{stem}.dat", None if grid else self._lengths[name] or 1)
        variances, coordinates = [1.0], None
        if kind != "none":
            variances = self._column(f"{stem}.sigma", len(values) if kind == "diagonal" else 1)
        if grid:
            coordinates = self._column(f"{stem}.coords", len(values))
            if min(coordinates) < min(grid) or max(coordinates) > max(grid):
                raise self._keys["interpolate"].refusal(
                    f"{stem}.coords reaches beyond {name}.coords", "leave those measurements out"
                )
        return Measurement(values, self._positive(f"{stem}.sigma", variances), coordinates)

    def _column(self, file: str, count: int | None) -> list[float]:
        numbers = self._numbers(file, self._text(file).split())
        if not numbers or count not in (None, len(numbers)):
            expected = f", not {count:,}" if count else ""
            raise self._source.refusal(f"{file} holds {len(numbers):,} values{expected}")
        return numbers

    def _text(self, file: str) -> str:
        path = Path(self._directory.replace("\\", "/"), file.replace("\\", "/"))
        self.files.append(path.as_posix())
        try:
            return read_log(self._folder / path)
        except (OSError, ValueError) as error:
            raise self._source.refusal(f"cannot read {path}: {error}") from None

    def _numbers(self, file: str, words: list[str]) -> list[float]:
        numbers = []
        for word in words:
            if (number := parse_number(word)) is None or not math.isfinite(number):
                raise self._source.refusal(f"{word!r:.60} in {file} is no number")
            numbers.append(number)
        return numbers

    def _positive(self, file: str, variances: list[float]) -> list[float]:
        if min(variances) <= 0:
            raise self._source.refusal(f"{file} has a variance that is not above 0")
        return variances
