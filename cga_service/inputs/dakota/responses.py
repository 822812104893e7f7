"""Dakota's responses block: the objectives, the limits, and the order in which a driver writes."""

import math
from pathlib import Path

from cga_service.inputs.dakota.calibration import convert_calibration
from cga_service.inputs.dakota.draft import Draft
from cga_service.inputs.dakota.syntax import Block, Keyword, by_name, spelled_out
from cga_service.inputs.dakota.variables import UNBOUNDED
from cga_service.model.declaring.tables import MOST_OBJECTIVES
from cga_service.model.errors import InputError

_CALIBRATIONS = ("calibration_terms", "least_squares_terms")
_PRIMARY = {
    "objective_functions": "obj_fn",
    **dict.fromkeys(_CALIBRATIONS, "least_sq_term"),
    "response_functions": "response_fn",
}
"""With the stem of the names that Dakota gives them."""
_INEQUALITIES, _EQUALITIES = "nonlinear_inequality_constraints", "nonlinear_equality_constraints"
_KEYS = (
    *_PRIMARY,
    *(_INEQUALITIES, _EQUALITIES, "descriptors", "sense", "lower_bounds", "upper_bounds"),
    *("targets", "no_gradients", "no_hessians", "id_responses"),
)
_OLD_PREFIXES = ("nonlinear_inequality_", "nonlinear_equality_", "response_")
_TOLERANCE, _TOLERANCE_OF_TARGET = 1e-4, 1e-3


def convert_responses(block: Block, draft: Draft, methods: list[Block], folder: Path) -> None:
    keys, others = by_name([_modern(keyword) for keyword in block], _KEYS)
    for keyword in others:
        if keyword.word.startswith(("field_o", "field_r", "metadata")):
            raise keyword.refusal("only scalar responses and calibration fields can be converted")
    kind = next((name for name in _PRIMARY if name in keys), None)
    counts = [
        keys[key].counts(1)[0] if key in keys else 0 for key in (kind, _INEQUALITIES, _EQUALITIES)
    ]
    if kind is None or not counts[0]:
        raise InputError("responses: there are no objective_functions")
    stems = (_PRIMARY[kind], "nln_ineq_con", "nln_eq_con")
    names = [
        f"{stem}_{n + 1}" for stem, count in zip(stems, counts, strict=True) for n in range(count)
    ]
    names[0] = "obj_fn" if (kind, counts[0]) == ("objective_functions", 1) else names[0]
    names = keys["descriptors"].texts(len(names)) if "descriptors" in keys else names
    draft.simulator["responses"] = names
    if kind in _CALIBRATIONS:
        others += [keys["sense"]] if "sense" in keys else []
        others = convert_calibration(names[: counts[0]], others, methods, folder, draft)
    else:
        _convert_objectives(kind, names[: counts[0]], keys.get("sense"), draft)

    def numbers(key: str, count: int, default: float) -> list[float]:
        return keys[key].numbers(count) if key in keys else [default] * count

    lows, highs = (
        numbers("lower_bounds", counts[1], -math.inf),
        numbers("upper_bounds", counts[1], 0),
    )
    for name, low, high in zip(names[counts[0] :], lows, highs, strict=False):
        limits = {"at_least": low, "at_most": high}
        if limits := {key: limit for key, limit in limits.items() if abs(limit) < UNBOUNDED}:
            draft.constraints[name] = limits
    for name, target in zip(
        names[sum(counts[:2]) :], numbers("targets", counts[2], 0), strict=True
    ):
        tolerance = min(_TOLERANCE, _TOLERANCE_OF_TARGET * abs(target)) or _TOLERANCE
        draft.constraints[name] = {"equals": target, "tolerance": tolerance}
    draft.leave_out("responses", others)


def _convert_objectives(kind: str, names: list[str], sense: Keyword | None, draft: Draft) -> None:
    taken = len(names) if kind == "objective_functions" and len(names) <= MOST_OBJECTIVES else 1
    senses = sense.words(len(names)) if sense else ["min"] * len(names)
    for name, way in zip(names[:taken], senses, strict=False):
        draft.objectives[name] = "maximize" if way.startswith("max") else "minimize"
    if taken > 1:
        draft.notes.append(f"{kind}: the search is for their whole front, and takes no weights")
    elif len(names) > 1 or kind != "objective_functions":
        rest = f", and {', '.join(names[1:])} only recorded" * (len(names) > 1)
        draft.notes.append(f"{kind}: {names[0]} is taken as the one objective{rest}")


def _modern(keyword: Keyword) -> Keyword:
    """Older files write num_objective_functions, and nonlinear_inequality_upper_bounds."""
    word = keyword.word.removeprefix("num_")
    for prefix in _OLD_PREFIXES if not spelled_out(word, _KEYS) else ():
        if spelled_out(word.removeprefix(prefix), _KEYS):
            word = word.removeprefix(prefix)
    return Keyword(word, keyword.line, keyword.values)
