"""Dakota's calibration terms as one objective: the sum of their squares, a derived value.

As its manual has it: each term less its datum, over its deviation, then over its scale, and each
square times its weight.
"""

import math
import re
from pathlib import Path

from cga_service.inputs.dakota.draft import Draft
from cga_service.inputs.dakota.syntax import Block, Keyword, by_name, spelled_out
from cga_service.model.errors import InputError
from cga_service.simulators.parsing.logs import read_log
from cga_service.simulators.parsing.numbers import parse_number

_OBJECTIVE = "sum_of_squares"
_TERMS_IN_A_FORMULA = 100  # to stay within an expression's length
_UNSUPPORTED = {
    "calibration_data": "give scalar data in a calibration_data_file",
    "config_variables": "have the driver simulate each configuration, and return all residuals",
    "std_deviations": "give variances, with experiment_variance_type 'scalar'",
}
_KEYS = (
    *("weights", "primary_scales", "primary_scale_types", "calibration_data_file", "experiments"),
    *("annotated", "custom_annotated", "header", "exp_id", "freeform", "experiment_variance_type"),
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
_PLAIN_NAME = re.compile(r"[A-Za-z]+[0-9_]\w*", re.ASCII)  # and so no word of the language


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
    weights = keys["weights"].numbers(len(terms)) if "weights" in keys else [1.0] * len(terms)
    if not all(0 <= weight < math.inf for weight in weights):
        raise keys["weights"].refusal("a weight cannot be negative or infinite")
    scales = _scales(keys, len(terms), methods, draft)
    squares = [
        _square(name, datum, math.sqrt(variance) * scale, weight)
        for data, variances in _experiments(keys, len(terms), folder, draft)
        for name, datum, variance, scale, weight in zip(
            terms, data, variances, scales, weights, strict=True
        )
    ]
    objective, taken = _OBJECTIVE, [*draft.variables, *draft.simulator["responses"]]
    while any(name.startswith(objective) for name in taken):
        objective = f"the_{objective}"
    if len(squares) > _TERMS_IN_A_FORMULA:
        for n, start in enumerate(range(0, len(squares), _TERMS_IN_A_FORMULA), 1):
            part = squares[start : start + _TERMS_IN_A_FORMULA]
            draft.derived[f"{objective}_{n}"] = " + ".join(part)
        squares = list(draft.derived)
    draft.derived[objective] = " + ".join(squares)
    draft.objectives[objective] = "minimize"
    return others


def _modern(keyword: Keyword) -> Keyword:
    old = None if keyword.word in _KEYS else spelled_out(keyword.word, _ALIASES)
    return Keyword(_ALIASES[old], keyword.line, keyword.values) if old else keyword


def _square(name: str, datum: float, divisor: float, weight: float) -> str:
    term = name if _PLAIN_NAME.fullmatch(name) else f"`{name}`"
    if datum:
        term = f"({term} {'-' if datum > 0 else '+'} {abs(datum)!r})"
    if divisor != 1:
        term = f"({term} / {abs(divisor)!r})"
    return f"{term}**2" if weight == 1 else f"{weight!r} * {term}**2"


def _scales(
    keys: dict[str, Keyword], count: int, methods: list[Block], draft: Draft
) -> list[float]:
    """They count only under a method that asks for `scaling`."""
    given = keys.get("primary_scales") or keys.get("primary_scale_types")
    asked = {any(spelled_out(key.word, ["scaling"]) for key in method) for method in methods}
    if not given or True not in asked:
        if given:
            draft.notes.append(f"{given.word}: as in Dakota, unused, since no method has scaling")
        return [1.0] * count
    if len(asked) > 1:
        raise given.refusal("only some methods have scaling", "keep the one method that is meant")
    scales, types = [1.0] * count, ["value"] * count
    if keyword := keys.get("primary_scale_types"):
        types = keyword.words(count)
        if {*types} - {"none", "value"}:
            raise keyword.refusal("calibration terms can only be scaled by 'value'")
    if keyword := keys.get("primary_scales"):
        scales = keyword.numbers() * count if len(keyword.values) == 1 else keyword.numbers(count)
        if not all(0 < abs(scale) < math.inf for scale in scales):
            raise keyword.refusal("a scale cannot be 0 or infinite")
    return [scale if kind == "value" else 1.0 for scale, kind in zip(scales, types, strict=True)]


def _experiments(
    keys: dict[str, Keyword], count: int, folder: Path, draft: Draft
) -> list[tuple[list[float], list[float]]]:
    """For each, its data and their variances. With no file, the terms are residuals already."""
    if not (keyword := keys.get("calibration_data_file")):
        return [([0.0] * count, [1.0] * count)]
    (name,) = keyword.texts(1)
    try:
        text = read_log(folder / name.replace("\\", "/"))
    except (OSError, ValueError) as error:
        raise keyword.refusal(f"cannot read {name}: {error}") from None
    is_annotated = not keys.keys() & {"freeform", "custom_annotated"}
    if is_annotated or "header" in keys:
        text = text.lstrip().partition("\n")[2]
    kinds = {"none"}
    if types := keys.get("experiment_variance_type"):
        kinds = {*types.words(count)}
        if kinds not in ({"none"}, {"scalar"}):
            raise types.refusal("expected 'none' for all terms, or 'scalar' for all")
    first = int(is_annotated or "exp_id" in keys)
    width = first + count * (2 if "scalar" in kinds else 1)
    experiments = keys["experiments"].counts(1)[0] if "experiments" in keys else 1
    words = text.split()
    if not words or len(words) != width * experiments:
        raise keyword.refusal(
            f"{name} holds {len(words):,} values, not {experiments:,} times {width:,}",
            "see to num_experiments, and say freeform if it has no header and no exp_id",
        )
    rows = []
    for start in range(0, len(words), width):
        numbers = [_datum(word, keyword) for word in words[start + first : start + width]]
        rows.append((numbers[:count], numbers[count:] or [1.0] * count))
    if any(variance <= 0 for _, variances in rows for variance in variances):
        raise keyword.refusal(f"{name} has a variance that is not above 0")
    draft.notes.append(f"{name}: its numbers are now in [derived]; convert again if they change")
    return rows


def _datum(word: str, file: Keyword) -> float:
    if (number := parse_number(word)) is None or not math.isfinite(number):
        raise file.refusal(f"{word!r:.60} in {file.values[0]} is no number")
    return number
