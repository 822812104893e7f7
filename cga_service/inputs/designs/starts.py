"""Starting designs from a file: a table, JSON Lines, or another study's store."""

import json
import logging
import os
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from cga_service.inputs.designs.carrying import carry
from cga_service.inputs.designs.files import parse_file
from cga_service.inputs.designs.rows import of_model, start_of
from cga_service.inputs.designs.table import read_table
from cga_service.model.errors import InputError, within
from cga_service.model.problem import Problem
from cga_service.study.description import Start
from cga_service.study.storage.backends import is_store, locate
from cga_service.study.storage.locations import StoreLocation
from cga_service.system.events import EventLog

_log = EventLog(__name__)

_JSON = re.compile(r'\s*(\[\s*)?\{\s*["}]')


def read_starts(
    path: str | os.PathLike[str],
    problem: Problem,
    assume: Mapping[str, Any] | None = None,
    given: Collection[str] = (),
) -> list[Start]:
    """Every design of a file, checked, with its result where it has one.

    The content tells the file's kind. A fault anywhere in a table refuses the whole file, naming
    the row. Of a store, the trials that do not fit are passed over, as in `carry_over`,
    unless none fits. `given` are the derived values that the simulator takes.
    """
    if is_store(path):
        with within(store := locate(path)):
            return _from_store(store, problem, assume, given)
    return parse_file(path, lambda text: _from_text(text, problem))


def _from_store(
    store: StoreLocation, problem: Problem, assume: Mapping[str, Any] | None, given: Collection[str]
) -> list[Start]:
    carried = carry(store, problem, assume, given)
    skipped = carried.passed_over.total()
    if skipped and not carried.starts:  # the budget would go on a fresh start that no one asked for
        reasons = (f"{count:,} {reason}" for reason, count in carried.passed_over.most_common())
        raise InputError(f"none of its trials fits this study: {'; '.join(reasons)}")
    level = logging.WARNING if skipped else logging.INFO
    fields = {"results": carried.results, "passed_over": dict(carried.passed_over)}
    _log.log(level, "carried_over", f"{store}: {carried}", **fields)
    return carried.starts


def _from_text(text: str, problem: Problem) -> list[Start]:
    if not _JSON.match(text):
        return read_table(text, problem)
    starts = []
    for place, record in _json_records(text):
        with within(place):
            starts += [_from_record(each, problem) for each in _trials_in(record)]
    return starts


def _trials_in(record: Any) -> list[Any]:
    """What `cga run --json` prints stands for its front or, without one, for its best trial."""
    if not isinstance(record, dict) or not isinstance(record.get("best"), dict):
        return [record]
    front = record.get("front")
    return front if front and isinstance(front, list) else [record["best"]]


def _json_records(text: str) -> Iterator[tuple[str, Any]]:
    """Objects one after another, however they are spread over lines, or a list of them."""
    decoder, gap = json.JSONDecoder(), re.compile(r"[\s\ufeff]*")
    line, counted, position = 1, 0, 0
    while (blank := gap.match(text, position)) and (start := blank.end()) < len(text):
        line, counted = line + text.count("\n", counted, start), start
        try:
            value, position = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            raise InputError(f"line {line}: not valid JSON: {error}") from None
        if isinstance(value, list):
            yield from ((f"item {number}", item) for number, item in enumerate(value, 1))
        else:
            yield f"line {line}", value


def _from_record(record: Any, problem: Problem) -> Start:
    """A trial as `cga export` writes it, or values by name."""
    if not isinstance(record, dict):
        raise InputError(f"expected a JSON object, not {record!r:.80}")
    if isinstance(record.get("design"), dict):
        outputs = record.get("outputs") or {}
        if not isinstance(outputs, dict):
            raise InputError(f"outputs must be an object, not {outputs!r:.80}")
        start = start_of(
            problem, record["design"], outputs, record.get("state"), record.get("error")
        )
        return of_model(start, record.get("model"), record.get("stale") or False, outputs)
    design = {
        name: record[name]
        for name in (*problem.variables, *problem.variable_sizes)
        if name in record
    }
    wanted = (*problem.outputs, *problem.arrays, *problem.simulated_outputs)
    told = [name for name in wanted if name in record]
    echoed = set(told) <= design.keys()
    return start_of(problem, design, {} if echoed else {name: record[name] for name in told})
