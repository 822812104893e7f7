"""A campaign's folder: the runs that have finished, and the plan that each row had.

`journal.jsonl` is only ever appended to. Its first line gives its format. Each other line is a
row's plan or a run, which is filed under its plan's key, so results of two plans cannot mix.
"""

import dataclasses
import json
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

from cga_service.bench.campaign import Campaign
from cga_service.bench.row import CampaignRow, RowPlan, key_of
from cga_service.bench.run import RunRecord
from cga_service.model.errors import ConflictError, InputError, StoreError
from cga_service.search.stored_settings import corrections, kept_settings_warning, with_corrections
from cga_service.study.storage.base import NotWriterError
from cga_service.study.storage.lock import WriterLock
from cga_service.system.files import sync_to_disk

_FORMAT = 1
_FILE_NAME = "journal.jsonl"


class CampaignJournal:
    """The journal of a campaign's folder. One process has it open at a time."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._path = folder, folder / _FILE_NAME
        self._runs: dict[str, dict[int, RunRecord]] = {}
        self._plans: dict[tuple[str, ...], dict[str, Any]] = {}
        if folder.exists() and not folder.is_dir():
            raise InputError("is a file, and the results need a folder", place=folder)
        if not self._path.exists() and any(folder.glob("[!.]*")):
            raise InputError(
                "holds other files", place=folder, remedy="give the results a folder of their own"
            )
        folder.mkdir(parents=True, exist_ok=True)
        self._path.touch()
        try:
            self._lock = WriterLock(self._path)
        except NotWriterError:
            raise StoreError("another `cga bench` is writing here", place=folder) from None
        try:
            self._read()
        except BaseException:
            self._lock.release()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._lock.release()

    def runs(self, row: CampaignRow) -> list[RunRecord]:
        """The row's finished runs, in the order of its seeds."""
        known = self._runs.get(row.plan.key, {})
        return [known[seed] for seed in row.seeds if seed in known]

    def has(self, plan: RowPlan, seed: int) -> bool:
        return seed in self._runs.get(plan.key, ())

    def store(self, row: CampaignRow, seed: int) -> Path:
        """Where a run of a study file keeps its trials."""
        return (
            self.folder / "studies" / f"{row.definition.description.name}-{row.plan.key}-{seed}.cga"
        )

    def continued(self, campaign: Campaign, renewed: Iterable[CampaignRow]) -> Campaign:
        """The campaign, in which a row that has results keeps its algorithm's stored settings.

        Only the `renewed` rows take up the corrections that their preset has had since.
        """
        names = {row.name for row in renewed}
        rows = [self._continued(row, row.name in names) for row in campaign.rows]
        return dataclasses.replace(campaign, rows=rows)

    def _continued(self, row: CampaignRow, renew: bool) -> CampaignRow:
        old = self._plans.get(row.name)
        if not old or not self._has_results(key_of(old)):
            return row
        corrected = corrections(old["algorithm"], row.plan.description.algorithm)
        if corrected is None or (corrected and renew):
            return row
        if corrected:
            warning = kept_settings_warning(old["algorithm"], corrected)
            warnings.warn(f"{row} {warning}. --replace runs it anew", stacklevel=2)
        description = dataclasses.replace(row.plan.description, algorithm=old["algorithm"])
        return dataclasses.replace(row, plan=dataclasses.replace(row.plan, description=description))

    def record_plans(self, rows: Iterable[CampaignRow], *, replace: bool) -> None:
        """Note each row's plan. Unless `replace`, refuse to change one that has results."""
        new = [row for row in rows if key_of(self._plans.get(row.name, {})) != row.plan.key]
        for row in new:
            if (
                not replace
                and (old := self._plans.get(row.name))
                and self._has_results(key_of(old))
            ):
                plan = row.plan.to_dict()
                algorithm = with_corrections(old["algorithm"], plan["algorithm"])
                change = next(_changes(old | {"algorithm": algorithm}, plan), "its settings")
                raise ConflictError(
                    f"holds results of a different campaign: in {row}, {change}. "
                    "Undo the change, use another --output, or run changed rows anew with "
                    "--replace",
                    place=self.folder,
                )
        for row in new:
            self._plans[row.name] = row.plan.to_dict()
        self._append(*({"row": row.name, "plan": self._plans[row.name]} for row in new))

    def add(self, plan: RowPlan, run: RunRecord) -> None:
        self._append({"key": plan.key, "run": vars(run)})
        self._runs.setdefault(plan.key, {})[run.seed] = run

    def _has_results(self, key: str) -> bool:
        return key in self._runs or any(self.folder.glob(f"studies/*-{key}-*.cga"))

    def _read(self) -> None:
        *lines, torn = (data := self._path.read_bytes()).split(b"\n")
        for number, line in enumerate(lines, 1):
            try:
                entry = json.loads(line)
                if number == 1:
                    if entry["format"] > _FORMAT:
                        raise StoreError(
                            "written by a newer release", place=self._path, remedy="upgrade"
                        )
                elif "run" in entry:
                    run = RunRecord(**entry["run"])
                    self._runs.setdefault(entry["key"], {})[run.seed] = run
                else:
                    self._plans[tuple(entry["row"])] = entry["plan"]
            except (ValueError, KeyError, TypeError):
                raise StoreError(
                    f"line {number} is damaged",
                    place=self._path,
                    remedy="without it, its run is done again",
                ) from None
        if torn:  # by a kill or a full disk, so its run was never counted
            os.truncate(self._path, len(data) - len(torn))
        if not lines:
            self._append({"format": _FORMAT})

    def _append(self, *entries: dict[str, Any]) -> None:
        try:
            with self._path.open("ab") as file:
                file.writelines(json.dumps(entry).encode() + b"\n" for entry in entries)
                file.flush()
                sync_to_disk(file.fileno())
        except OSError as error:
            raise StoreError(error.strerror, place=self._path) from None


def _changes(old: Any, new: Any, path: str = "") -> Iterator[str]:
    """How two plans differ, in words."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _changes(old.get(key), new.get(key), f"{path}.{key}" if path else key)
    elif old != new:
        before, after = ("not set" if value is None else repr(value) for value in (old, new))
        yield f"{path} was {before} and is now {after}"
