"""A study's description on the wire. The model checks it, in the words that it uses for a file."""

import json
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from cga_service.model.errors import InputError
from cga_service.model.options import Options
from cga_service.model.problem import Problem
from cga_service.model.variables import Choice, Discrete, Integer, Variable
from cga_service.rpc.wire import limits
from cga_service.rpc.wire import study_service_pb2 as pb
from cga_service.rpc.wire.values import EnumWords, get_value, put_values, read_json, text, typed
from cga_service.study.description import StudyDescription

_DIRECTIONS = EnumWords(pb.Direction)


def study_message(description: StudyDescription) -> pb.Study:
    """Without its starting designs, which travel in calls of their own."""
    return pb.Study(
        name=text(description.name),
        problem=_problem_message(description.problem),
        algorithm=json.dumps(description.algorithm) if description.algorithm else None,
        options=options_message(description.options),
    )


def options_message(options: Options) -> pb.Options:
    """Of options that are fitted to their problem."""
    given = options.given()
    targets = given.pop("target") if isinstance(options.target, dict) else {}
    message = pb.Options(**given)
    put_values(message.targets, targets)
    return message


def read_options(message: pb.Options) -> Options:
    given = _set_fields(message)
    if targets := given.pop("targets", None):
        if "target" in given:
            raise InputError("give target or targets, and not both")
        given["target"] = _by_name("targets", targets, get_value)
    return Options.parse(given)


def read_algorithm(message: pb.Study) -> Any:
    """A name, a table of settings, or `None`."""
    given = message.algorithm.strip()
    return read_json(given, "algorithm") if given.startswith("{") else given or None


def read_problem(message: pb.Problem) -> Problem:
    return Problem(
        _by_name("variables", message.variables, _variable_table),
        _by_name(
            "objectives",
            message.objectives,
            lambda item: {
                "direction": _DIRECTIONS.word.get(item.direction, "(unset)"),
                "unit": item.unit,
            },
        ),
        _by_name("constraints", message.constraints, _set_fields),
        rules=list(message.rules),
        derived=_by_name(
            "derived",
            message.derived,
            lambda item: {"expression": item.expression, "unit": item.unit},
        ),
        data=_by_name("data", message.data, lambda item: list(item.values)),
        outputs=_by_name("outputs", message.output_sizes, lambda item: {"size": item.size}),
        variable_sizes=_by_name("variable_sizes", message.variable_sizes, lambda item: item.size),
    )


def keeps_knowledge(answer: pb.Problem, problem: Problem) -> bool:
    """Whether a server kept the fields that an older release drops without a word."""
    steps = any(getattr(variable, "step", None) for variable in problem.variables.values())
    has_arrays = problem.data or problem.output_sizes or problem.variable_sizes
    if not (steps or problem.rules or problem.derived or problem.is_conditional or has_arrays):
        return True
    return problem.difference(read_problem(answer)) is None


def check_size(message: pb.Study) -> None:
    problem = message.problem
    limits.check("variables", sum(item.size or 1 for item in problem.variables), limits.VARIABLES)
    rows = sum(constraint.size or 1 for constraint in problem.constraints)
    limits.check("outputs", len(problem.objectives) + len(problem.derived) + rows, limits.OUTPUTS)
    limits.check("bytes in a study's definition", message.ByteSize(), limits.DEFINITION_BYTES)


def largest_design(problem: Problem) -> int:
    """An upper bound on the bytes that one of its designs takes."""
    size = 0
    for name, variable in problem.variables.items():
        choices = variable.choices if isinstance(variable, Choice) else ()
        size += len(text(name).encode()) + 24
        size += max((len(text(choice).encode()) for choice in choices), default=0)
    return size


def _problem_message(problem: Problem) -> pb.Problem:
    units = problem.output_units
    try:
        return pb.Problem(
            variables=[_variable_message(*item) for item in problem.variables.items()],
            objectives=[
                pb.Objective(
                    name=name, direction=_DIRECTIONS.number[direction], unit=units.get(name)
                )
                for name, direction in problem.objectives.items()
            ],
            constraints=[
                pb.Constraint(name=name, **limit.to_dict())
                for name, limit in problem.constraints.items()
            ],
            rules=problem.rules,
            derived=[
                pb.Derived(name=name, expression=item, unit=units.get(name))
                for name, item in problem.derived.items()
            ],
            data=[pb.Data(name=name, values=values) for name, values in problem.data.items()],
            output_sizes=_size_messages(problem.output_sizes),
            variable_sizes=_size_messages(problem.variable_sizes),
        )
    except ValueError:
        raise InputError(
            "the problem has a name, a unit, a choice or an expression that is not valid Unicode"
        ) from None


def _size_messages(sizes: Mapping[str, int]) -> list[pb.ArraySize]:
    return [pb.ArraySize(name=name, size=size) for name, size in sizes.items()]


def _variable_message(name: str, variable: Variable) -> pb.Variable:
    message = partial(pb.Variable, name=name, when=variable.when, unit=variable.unit)
    if isinstance(variable, Discrete):
        return message(discrete=_value_list(variable.values))
    if isinstance(variable, Choice):
        return message(choice=_value_list(variable.choices))
    domain = variable.model_dump(exclude={"when", "unit", "size"})
    return message(integer=domain) if isinstance(variable, Integer) else message(real=domain)


def _value_list(values: Iterable[Any]) -> pb.ValueList:
    return pb.ValueList(values=[pb.Value(**typed(value)) for value in values])


def _variable_table(message: pb.Variable) -> dict[str, Any]:
    table = _domain_table(message) | {"unit": message.unit}
    steps = (message.real, "step"), (message.integer, "step")
    for part, key in (*steps, (message, "when"), (message, "size")):
        if part.HasField(key):
            table[key] = getattr(part, key)
    return table


def _domain_table(message: pb.Variable) -> dict[str, Any]:
    match message.WhichOneof("domain"):
        case "real":
            return {"low": message.real.low, "high": message.real.high, "log": message.real.log}
        case "integer":
            return {"low": message.integer.low, "high": message.integer.high, "type": "integer"}
        case "discrete":
            return {"values": list(map(get_value, message.discrete.values))}
        case "choice":
            return {"choices": list(map(get_value, message.choice.values))}
    raise InputError(f"variables: {message.name}: expected real, integer, discrete or choice")


def _set_fields(message: Any) -> dict[str, Any]:
    return {field.name: value for field, value in message.ListFields() if field.name != "name"}


def _by_name(part: str, items: Iterable[Any], read: Callable[[Any], Any]) -> dict[str, Any]:
    table = {}
    for item in items:
        if item.name in table:
            raise InputError(f"{part}: {item.name!r} is listed twice")
        table[item.name] = read(item)
    return table
