"""Which given results are new to a study. The same ones come again at each resume."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from cga_service.study.proposals.space import Space
from cga_service.study.starts import CheckedStart
from cga_service.study.storage.base import Store, ended_pages

_Identity = tuple[bytes, int, bytes]
"""A result's design, state and declared outputs."""


def new_results(
    starts: Sequence[CheckedStart],
    store: Store,
    space: Space,
    *,
    takes_repeats: bool,
    has_stale: bool,
    is_own: Callable[[str | None], bool],
) -> list[CheckedStart]:
    """Those of these starts that bring a result which the study does not have.

    A study that `takes_repeats` tells results apart by their outputs, and any other by their
    design. A stale trial stands in the way only of the very result that it holds, and not even of
    that if it now comes from a model that `is_own`.
    """
    if not (starts := [start for start in starts if start.result]):
        return []
    keys = space.keys(np.array([start.codes for start in starts]))
    twins = store.find_designs(keys)
    standing, stale = Counter[_Identity](), Counter[_Identity]()
    if has_stale or (takes_repeats and any(twins)):
        standing, stale = _results_of(set(keys), store, space)
    new, taken = [], set[tuple[bytes, object]]()
    for start, key, twin in zip(starts, keys, twins, strict=True):
        result = start.result
        assert result
        identity = _identity(key, result.state, result.values)
        source = None if is_own(result.model) else (result.model, result.stale)
        if standing[identity]:
            standing[identity] -= 1
        elif stale[identity] and source:
            stale[identity] -= 1
        elif takes_repeats or not (twin or (key, source) in taken):
            new.append(start)
        taken.add((key, source))
    return new


def _results_of(
    keys: set[bytes], store: Store, space: Space
) -> tuple[Counter[_Identity], Counter[_Identity]]:
    """The stored results of these designs: those that stand, and the stale ones."""
    standing, stale = Counter[_Identity](), Counter[_Identity]()
    for page in ended_pages(store):
        for row, key in enumerate(space.keys(page.codes)):
            if key in keys:
                identity = _identity(key, int(page.states[row]), page.values[row].tolist())
                (stale if page.stale[row] else standing)[identity] += 1
    return standing, stale


def _identity(key: bytes, state: int, values: list[float]) -> _Identity:
    row = np.array(values)
    return key, state, np.where(np.isnan(row), np.nan, row).tobytes()  # NaNs differ in their bits
