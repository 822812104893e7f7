"""Copies of a store: a backup of a sound one, and a rescue of a damaged one."""

import math
import os
import shutil
import tempfile
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cga_service.model.errors import ConflictError, Error, InputError, StoreError
from cga_service.model.problem import Problem
from cga_service.model.trial import Attempt
from cga_service.search.base import FOREIGN
from cga_service.study import persistence
from cga_service.study.description import StudyDescription
from cga_service.study.lifecycle.progress import Progress
from cga_service.study.lifecycle.state_machine import StateMachine
from cga_service.study.proposals.driver import AlgorithmDriver
from cga_service.study.proposals.trial_factory import OnlyDesign
from cga_service.study.reader import ReadOnlyStudy
from cga_service.study.scoring import Scorer
from cga_service.study.storage.backends import is_companion, locate
from cga_service.study.storage.base import (
    COMPLETE,
    FAILED,
    PENDING,
    Lease,
    OpenTrial,
    ResultBatch,
    StoredTrial,
)
from cga_service.study.storage.locations import StoreAddress, StoreLocation


class Rescued(NamedTuple):
    lost: list[int]
    """The ids that the trials had which could not be read."""
    is_count_known: bool
    """If not, later trials than any that was read may be lost too."""


def backup(store: StoreAddress | StoreLocation, copy: StoreAddress | StoreLocation) -> None:
    """Copy a store's last commit to a file or a database. It replaces only an earlier copy."""

    def may_replace() -> None:
        if not _is_earlier_copy(target, source):
            raise ConflictError(
                f"exists, and is not an earlier copy of {source}",
                place=target,
                remedy=_elsewhere(target),
            )

    source = locate(store)
    target = locate(copy, source.study_name)
    if str(source.resolved()) == str(target.resolved()):
        raise InputError("that is the store itself", place=target, remedy=_elsewhere(target))
    _check_file(target.file)
    target.copy_from(source, may_replace)


def rescue(store: StoreAddress | StoreLocation, copy: StoreAddress | StoreLocation) -> Rescued:
    """Make a new store of every trial that is whole in a damaged one, which is left as it is."""

    def refuse() -> None:
        raise ConflictError("exists already", place=target, remedy=_elsewhere(target))

    source = locate(store)
    target = locate(copy, source.study_name)
    if target.exists():
        refuse()
    _check_file(target.file)
    found = source.salvage()
    try:
        description = StudyDescription.from_dict(found.documents[persistence.DESCRIPTION])
    except (AttributeError, KeyError, TypeError, ValueError):
        raise StoreError(
            "nothing can be rescued, as no study's description is left in it", place=source
        ) from None
    trials = [trial for trial in found.trials if _fits(trial, description.problem)]
    old = None
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        old = Progress.from_dict(found.documents[persistence.PROGRESS])
    with tempfile.TemporaryDirectory(
        ".part", ".cga-", target.file and target.file.parent
    ) as folder:
        draft = Path(folder, "rescued.cga")
        _rebuild(draft, description, trials, found.attempts, old or Progress())
        if source.file:
            shutil.copymode(source.file, draft)
        # Not a rename: the damaged store may have had this name, and have left its log here.
        target.copy_from(locate(draft), refuse)
    kept = {trial.id for trial in trials}
    last = max(old.trials if old else 0, *kept, 0)
    return Rescued([key for key in range(1, last + 1) if key not in kept], old is not None)


def _elsewhere(target: StoreLocation) -> str:
    return "write to another file" if target.file else "put another #NAME after the URL"


def _check_file(target: Path | None) -> None:
    if target is None:
        return
    if not target.parent.is_dir():
        raise InputError(f"the folder {target.parent} does not exist", place=target)
    if not os.access(target.parent, os.W_OK):
        raise StoreError("no right to write to its folder", place=target)
    if is_companion(target):
        raise InputError(
            "a store uses that name for a file of its own",
            place=target,
            remedy="write to another file",
        )


def _is_earlier_copy(copy: StoreLocation, store: StoreLocation) -> bool:
    """Whether the store has every result of the copy, except failures that were given back since.

    Results are told apart by when they ended, in which two runs of one seed differ.
    """
    with ReadOnlyStudy(store) as study:
        try:
            with ReadOnlyStudy(copy) as old:
                was, now = old.problem.with_units_of(None), study.problem.with_units_of(None)
                if was != now or old.options.seed != study.options.seed:
                    return False
                retries_since = study.reopened() - old.reopened()
                if retries_since < 0:
                    return False
                for block in old.blocks():
                    done = (block.states != FAILED) | (not retries_since)
                    own = study.ended_among(block.ids[done].tolist())
                    if not np.array_equal(block.ended[done], own.ended if own else []):
                        return False
        except Error:
            return False
    return True


def _fits(trial: StoredTrial, problem: Problem) -> bool:
    """A trial of format 1 has no checksum, so this is all that vouches for it."""
    if trial.values is not None and len(trial.values) != len(problem.outputs):
        return False
    try:
        problem.codes(problem.design(trial.codes))
    except (ValueError, IndexError, OverflowError):
        return False
    return True


def _rebuild(
    path: Path,
    description: StudyDescription,
    trials: list[StoredTrial],
    attempts: dict[int, list[Attempt]],
    old: Progress,
) -> None:
    """The state machine takes the trials one by one, so all the counts follow its rules."""
    location, scorer = locate(path), Scorer(description.problem)
    progress = Progress(elapsed=old.elapsed, lost=old.lost, expired=old.expired)
    progress.transient = old.transient
    with closing(location.open_writer(lambda: persistence.first_documents(description))) as store:
        no_search = AlgorithmDriver(OnlyDesign, store, scorer)
        machine = StateMachine(description, scorer, store, progress, no_search)
        for trial in trials:
            codes = np.array([trial.codes])
            (key,) = machine.factory.add(codes, scorer.space.keys(codes), np.array([FOREIGN]), None)
            was_run = trial.state != PENDING and trial.started is not None
            lease = Lease(trial.worker, None, None, trial.started or 0.0) if was_run else None
            store.set_holders([OpenTrial(key, lease, 0, trial.attempt, 0, trial.cost)])
            store.put_attempts([(key, attempt) for attempt in attempts.get(trial.id, ())])
        for key, trial in sorted(enumerate(trials, 1), key=lambda item: item[1].ended or math.inf):
            if trial.state != PENDING:
                extras = {key: trial.extras} if trial.extras else {}
                errors = {key: trial.error or "failed"} if trial.state != COMPLETE else {}
                states, values = np.array([trial.state]), np.array([trial.values])
                batch = ResultBatch([key], states, values, extras, errors, trial.model)
                machine.end(
                    batch,
                    trial.ended or 0.0,
                    simulated=trial.started is not None and trial.cost > 0,
                )
        _shelve_stale(machine, trials)
        progress.reopen(description)
        store.put_document(persistence.PROGRESS, progress.to_dict())
        persistence.resume_from_trials(store, description, scorer)
        store.commit()


def _shelve_stale(machine: StateMachine, trials: list[StoredTrial]) -> None:
    stale: dict[str | None, list[int]] = {}
    for key, trial in enumerate(trials, 1):
        if trial.stale:
            stale.setdefault(trial.model, []).append(key)
    for model, ids in stale.items():
        machine.models.stand_or_shelve(ids, model, stale=True, trusted=False)
    machine.models.carry_on()
