"""Trials as rows of the store's table: doubles as blobs, and the checksum over them."""

from collections.abc import Iterable, Sequence
from hashlib import blake2b
from typing import Any
from zlib import crc32

import numpy as np

from cga_service.model.trial import Attempt
from cga_service.search.base import Floats, Ints
from cga_service.study.storage.base import StoredColumns, StoredTrial

DESIGN_BITS = 2**32 - 1
"""The part of a trial's checksum that covers its design. The bits above cover its outputs."""

CHECKED_FIELDS = "id, design, outputs, checksum"
TRIAL_FIELDS = (
    f"{CHECKED_FIELDS}, state, extras, error, worker, started, ended, attempt, cost, model, stale"
)
COLUMN_FIELDS = f"{CHECKED_FIELDS}, state, evaluation, started, ended, worker, error, stale"
ATTEMPT_FIELDS = "trial, number, worker, started, ended, outcome, error"

ADDED_IN_FORMAT_3 = {
    "cost": "CAST(1 AS float8)",
    "model": "NULL",
    "stale": "0",
    "load_case": "NULL",
    "fidelity": "NULL",
    "scatter": "NULL",
}
"""Columns of a trial, each with its value in SQL for a row of an older format."""


class DamagedRow(Exception):
    """A trial's numbers are not those that were written."""


def design_checksum(design: bytes) -> int:
    return crc32(design)


def outputs_checksum(outputs: bytes | None) -> int:
    return (crc32(outputs or b"") >> 1) << 32  # 31 bits, as databases' integers are signed


def is_intact(design: object, outputs: object, checksum: object) -> bool:
    """A database checks its pages' shape, and not what they hold. Format 1 wrote no checksum."""
    if not (isinstance(design, bytes) and isinstance(outputs, bytes | None)):
        return False
    return checksum is None or checksum == design_checksum(design) + outputs_checksum(outputs)


def check(rows: Iterable[Sequence[Any]]) -> None:
    """Of rows that start with `CHECKED_FIELDS`."""
    for row in rows:
        if not is_intact(row[1], row[2], row[3]):
            raise DamagedRow(f"trial {row[0]} does not match its checksum")


def stored_trials(rows: list[Any]) -> list[StoredTrial]:
    """From rows of `TRIAL_FIELDS`."""
    trials = []
    for key, design, outputs, _, state, extras, error, worker, *rest in rows:
        rest[-1] = bool(rest[-1])  # `stale`, which is stored as a number
        codes, values = floats(design), floats(outputs) if outputs else None
        trials.append(StoredTrial(key, state, codes, values, extras, error, worker or "", *rest))
    return trials


def attempts_by_trial(rows: list[Any]) -> dict[int, list[Attempt]]:
    """From rows of `ATTEMPT_FIELDS`, in any order."""
    attempts: dict[int, list[Attempt]] = {}
    for trial_id, *fields in sorted(rows):
        attempts.setdefault(trial_id, []).append(Attempt(*fields))
    return attempts


def stored_columns(rows: list[Any]) -> StoredColumns | None:
    """From rows of `COLUMN_FIELDS`."""
    if not rows:
        return None
    ids, designs, outputs, _, states, counts, started, ended, workers, errors, stale = zip(
        *rows, strict=True
    )
    return StoredColumns(
        np.array(ids),
        np.array(states),
        np.array(counts),
        _matrix(designs),
        _matrix(outputs),
        np.array(started, dtype=float),
        np.array(ended, dtype=float),
        workers,
        errors,
        np.array(stale, dtype=bool),
    )


def matrix_and_numbers(rows: list[Any]) -> tuple[Floats, Ints]:
    """Rows that end with a blob and a whole number, as two arrays."""
    return _matrix([row[-2] for row in rows]), np.array([row[-1] for row in rows], dtype=np.int64)


def blobs(rows: Floats) -> list[bytes]:
    """Each row as little-endian doubles."""
    doubles = np.ascontiguousarray(rows, "<f8")
    listed: list[bytes] = doubles.view(f"V{8 * rows.shape[1]}").ravel().tolist()
    return listed


def floats(blob: bytes) -> list[float]:
    values: list[float] = np.frombuffer(blob, "<f8").tolist()
    return values


def digest(key: bytes) -> int:
    """A design's key as a signed 64-bit integer, which keeps the table `known` small."""
    return int.from_bytes(blake2b(key, digest_size=8).digest(), "little", signed=True)


def _matrix(listed: Sequence[bytes]) -> Floats:
    flat = np.frombuffer(b"".join(listed), "<f8").astype(float)
    return flat.reshape(len(listed), len(listed[0]) // 8 if listed else 0)
