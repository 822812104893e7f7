"""Dakota's calibration terms as one objective: the sum of their squares, a derived value.

As its manual has it: each term less its datum, over its deviation, then over its scale, and each
square times its weight.
"""

import math
from collections.abc import Iterator
from pathlib import Path

from cga_service.inputs.dakota import measurements
from cga_service.inputs.dakota.draft import Draft, in_formula
from cga_service.inputs.dakota.measurements import Measurement, Measurements
from cga_service.inputs.dakota.syntax import Block, Keyword, by_name, spelled_out
from cga_service.model.errors import InputError

_OBJECTIVE = "sum_of_squares"
_TERMS_IN_A_FORMULA = 100  # to stay within an expression's length
_FILES_NAMED = 3
_UNSUPPORTED = {
    "config_variables": "have the driver simulate each configuration, and return all residuals",
    "std_deviations": "give variances, with experiment_variance_type 'scalar'",
}
_KEYS = (
    *("weights", "primary_scales", "primary_scale_types", "scalar_calibration_terms"),
    *("field_calibration_terms", "lengths", "coordinates_per_field", "read_field_coordinates"),
    *measurements.KEYS,
    *_UNSUPPORTED,
)
_ALIASES = {
    "calibration_weights": "weights",
    "least_squares_weights": "weights",
    "calibration_term_scales": "primary_scales",
    "least_squares_term_scales": "primary_scales",
    "calibration_term_scale_types": "primary_scale_types",
    "least_squares_term_scale_types": "primary_scale_types",
    "least_squares_data_file": "calibration_data_file",
    "variance_type": "experiment_variance_type",
}


def convert_calibration(
    terms: list[str], keywords: Block, methods: list[Block], folder: Path, draft: Draft
) -> Block:
    """Gives back the keywords that are not about the terms."""
    keys, others = by_name([_modern(keyword) for keyword in keywords], _KEYS)
    for name, remedy in _UNSUPPORTED.items():
        if name in keys and keys[name].values != [0]:
            raise keys[name].refusal("it cannot be converted", remedy)
    for name in sorted({*terms} & {*draft.variables}):
        raise InputError(f"responses: {name!r} names a variable too", remedy="rename one of them")
    lengths = _lengths(keys, terms)
    weights = keys["weights"].numbers(len(terms)) if "weights" in keys else [1.0] * len(terms)
    if not all(0 <= weight < math.inf for weight in weights):
        raise keys["weights"].refusal("a weight cannot be negative or infinite")
    scales, data = _scales(keys, lengths, methods, draft), Measurements(keys, lengths, folder)
    draft.outputs |= {name: {"size": length} for name, length in lengths.items() if length}
    squares = [
        square if weight == 1 else f"{weight!r} * {square}"
        for name, scale, weight in zip(lengths, scales, weights, strict=True)
        for square in _squares(name, data, scale, draft)
    ]
    if len(squares) > _TERMS_IN_A_FORMULA:
        for n, start in enumerate(range(0, len(squares), _TERMS_IN_A_FORMULA), 1):
            part = squares[start : start + _TERMS_IN_A_FORMULA]
            draft.derived[draft.free_name(f"{_OBJECTIVE}_{n}")] = " + ".join(part)
        squares = list(draft.derived)
    draft.derived[objective := draft.free_name(_OBJECTIVE)] = " + ".join(squares)
    draft.objectives[objective] = "minimize"
    if data.files:
        files = ", ".join(data.files[:_FILES_NAMED]) + ", ..." * (len(data.files) > _FILES_NAMED)
        draft.notes.append(f"{files}: now in the study file, so convert again after a change")
    return others


def _modern(keyword: Keyword) -> Keyword:
    old = None if keyword.word in _KEYS else spelled_out(keyword.word, _ALIASES)
    return Keyword(_ALIASES[old], keyword.line, keyword.values) if old else keyword


def _lengths(keys: dict[str, Keyword], terms: list[str]) -> dict[str, int]:
    """Each term's. The scalars come first, and have 0."""
    if len({*terms}) < len(terms):
        raise InputError("responses: two calibration terms have one descriptor")
    fields = keys.get("field_calibration_terms")
    count = fields.counts(1)[0] if fields else 0
    scalars = keys.get("scalar_calibration_terms")
    for keyword in filter(None, (scalars, fields)):
        if count > len(terms) or (scalars and scalars.counts(1)[0] + count != len(terms)):
            raise keyword.refusal(f"the scalar and field terms must add up to {len(terms):,}")
    lengths = keys["lengths"].counts(count) if "lengths" in keys else []
    if fields and (len(lengths) != count or 0 in lengths):
        raise fields.refusal("each field needs a length above 0, under lengths")
    axes = keys.get("coordinates_per_field")
    if axes and "interpolate" in keys and {*axes.counts(count)} != {1}:
        raise axes.refusal("only a field of one coordinate can be interpolated")
    return dict(zip(terms, [0] * (len(terms) - count) + lengths, strict=True))


def _squares(name: str, data: Measurements, scales: list[float], draft: Draft) -> Iterator[str]:
    """One term's. Its data are an array if it is a field, or has more experiments than terms."""
    measured = data.by_term.get(name, [Measurement([0.0], [1.0])])
    if name not in draft.outputs and len(measured) > max(len(data.by_term), 1):
        draft.outputs[name] = {"size": 1}
        values, variances = ([m.values[0] for m in measured], [m.variances[0] for m in measured])
        measured = [Measurement(values, variances)]

    def written(numbers: list[float], label: str) -> str:
        if len(numbers) == 1:
            return repr(numbers[0])
        draft.data[key := draft.free_name(f"{name}_{label}")] = numbers
        return in_formula(key)

    grid = written(data.grids[name], "coordinates") if name in data.grids else ""
    scale = "" if {*scales} == {1} else f" / {written(scales, 'scale')}"
    for number, (values, variances, coordinates) in enumerate(measured, 1):
        term, suffix = in_formula(name), f"_{number}" * (len(measured) > 1)
        if coordinates:
            term = f"interp({written(coordinates, f'measured_at{suffix}')}, {grid}, {term})"
        if values != [0]:
            term = f"({term} - {written(values, f'measured{suffix}')})".replace(" - -", " + ")
        square = f"({term}{scale})**2" if scale else f"{term}**2"
        if {*variances} != {1}:
            square += f" / {written(variances, f'variance{suffix}')}"
        is_array = draft.outputs.get(name, {"size": 1})["size"] > 1 and not coordinates
        yield f"sum({square})" if is_array or len(values) > 1 else square


def _scales(
    keys: dict[str, Keyword], lengths: dict[str, int], methods: list[Block], draft: Draft
) -> list[list[float]]:
    """For each term, one scale or one for each row. They count only under a method's `scaling`."""
    given, count = keys.get("primary_scales") or keys.get("primary_scale_types"), len(lengths)
    asked = {any(spelled_out(key.word, ["scaling"]) for key in method) for method in methods}
    scales, types = [[1.0]] * count, ["value"] * count
    if not given or True not in asked:
        if given:
            draft.notes.append(f"{given.word}: as in Dakota, unused, since no method has scaling")
        return scales
    if len(asked) > 1:
        raise given.refusal("only some methods have scaling", "keep the one method that is meant")
    if keyword := keys.get("primary_scale_types"):
        types = keyword.words(count)
        if {*types} - {"none", "value"}:
            raise keyword.refusal("calibration terms can only be scaled by 'value'")
    if keyword := keys.get("primary_scales"):
        numbers = keyword.numbers() * (count if len(keyword.values) == 1 else 1)
        sizes = [length or 1 for length in lengths.values()]
        if len(numbers) != sum(sizes) or "interpolate" in keys:
            sizes = [1] * count
        if len(numbers) != sum(sizes):
            raise keyword.refusal(f"expected 1 number, or one for each of the {count:,} terms")
        if not all(0 < abs(number) < math.inf for number in numbers):
            raise keyword.refusal("a scale cannot be 0 or infinite")
        left = iter(numbers)
        scales = [[abs(next(left)) for _ in range(size)] for size in sizes]
    return [scale if kind == "value" else [1.0] for scale, kind in zip(scales, types, strict=True)]
