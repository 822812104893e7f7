"""An explanation on the wire."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from cga_service.model.explanation import Explanation, Fit, Numbers
from cga_service.model.problem import Problem
from cga_service.rpc.wire import study_service_pb2 as pb
from cga_service.rpc.wire.trials import put_trial, read_trial
from cga_service.rpc.wire.values import EnumWords, get_values, put_values, text

_VERDICTS = EnumWords(pb.Verdict)


def explanation_message(explanation: Explanation) -> pb.ExplainResponse:
    message = pb.ExplainResponse(
        verdict=_VERDICTS.number[explanation.verdict], reason=text(explanation.reason)
    )
    if explanation.best:
        put_trial(message.best, explanation.best)
    put_values(message.prices, explanation.prices)
    put_values(message.bound_prices, explanation.bound_prices)
    put_values(message.exchange_rates, explanation.exchange_rates)
    put_values(message.moves, explanation.moves)
    _put_table(message.sensitivities, explanation.sensitivities)
    _put_table(message.importances, explanation.importances)
    if explanation.fit:
        _put_fit(message.fit, explanation.fit)
    return message


def read_explanation(message: pb.ExplainResponse, problem: Problem) -> Explanation:
    return Explanation(
        _VERDICTS.word[message.verdict],
        message.reason,
        read_trial(message.best[0], problem) if message.best else None,
        get_values(message.prices),
        get_values(message.bound_prices),
        _read_table(message.sensitivities, problem),
        _read_table(message.importances, problem),
        get_values(message.exchange_rates),
        [item.name for item in message.moves],
        get_values(message.moves),
        _read_fit(message.fit) if message.HasField("fit") else None,
    )


def _put_fit(message: pb.Fit, fit: Fit) -> None:
    message.reason, message.residuals = text(fit.reason), fit.residuals
    message.scatter = math.nan if fit.scatter is None else fit.scatter
    groups = {name: number for number, group in enumerate(fit.inseparable, 1) for name in group}
    for name, error in fit.standard_errors.items():
        message.parameters.add(
            name=text(name),
            standard_error=math.nan if error is None else error,
            interval=fit.intervals[name],
            inseparable_group=groups.get(name, 0),
            without_effect=name in fit.without_effect,
            held=text(fit.held.get(name, "")),
        )


def _read_fit(message: pb.Fit) -> Fit:
    items = message.parameters
    groups = sorted({item.inseparable_group for item in items} - {0})
    return Fit(
        message.reason,
        message.residuals,
        _known(message.scatter),
        {item.name: _known(item.standard_error) for item in items},
        {item.name: list(item.interval) or None for item in items},
        [[item.name for item in items if item.inseparable_group == group] for group in groups],
        [item.name for item in items if item.without_effect],
        {item.name: item.held for item in items if item.held},
    )


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


def _put_table(field: Any, table: Mapping[str, Numbers]) -> None:
    for output, numbers in table.items():
        values = [math.nan if value is None else value for value in numbers.values()]
        field.add(output=text(output), values=[] if all(map(math.isnan, values)) else values)


def _read_table(field: Iterable[pb.ByVariable], problem: Problem) -> dict[str, Numbers]:
    table = {}
    for row in field:
        pairs = zip(problem.variables, row.values, strict=False)
        known = {name: value for name, value in pairs if not math.isnan(value)}
        table[row.output] = dict.fromkeys(problem.variables) | known
    return table
