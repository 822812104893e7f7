"""Driving an algorithm with no study."""

import numpy as np

from cga_service.search.base import Results, Task
from cga_service.search.settings import create, resolve


def make_task(levels=(0, 0), m=1, unordered=(), budget=1000):
    """A task whose m outputs must be at most 0."""
    return Task(
        levels=np.array(levels, dtype=np.int64),
        unordered=np.isin(np.arange(len(levels)), unordered),
        catalogues={},
        lower=np.full(m, -np.inf),
        upper=np.zeros(m),
        equality=np.zeros(m, dtype=bool),
        budget=budget,
    )


def make_results(x, f, c, failed=None):
    """Results as a study gives them, read-only."""
    x, f, c = np.array(x, float), np.array(f, float), np.array(c, float)
    failed = np.zeros(len(f), dtype=bool) if failed is None else np.array(failed)
    f[failed], c[failed] = np.nan, np.nan
    v = np.where(failed[:, None], np.inf, np.maximum(c, 0))
    arrays = (x, f, c, v, ~failed & ~v.any(axis=1), failed)
    for array in arrays:
        array.flags.writeable = False
    return Results(*arrays)


def build(spec, task, seed=1):
    return create(resolve(spec), task, seed)
