"""Linear algebra that repeats itself, and does not fail by chance.

BLAS rounds differently when it splits a product among threads, so a seeded search would depend on
the number of cores. Its threads also spin while they wait, on cores that simulations need.
"""

import functools
from contextlib import AbstractContextManager
from typing import Any


def one_blas_thread() -> AbstractContextManager[object]:
    """The limit is the whole process's, and ends when the first thread to have set it leaves.

    So a program that runs several studies at once sets it around them all.
    """
    limit: AbstractContextManager[object] = _libraries().limit(limits=1)
    return limit


@functools.cache
def _libraries() -> Any:
    """Finding them takes milliseconds, so it is done once."""
    import scipy.linalg  # noqa: F401 - it loads a BLAS of its own, beside numpy's
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def eigh(matrix: Any) -> tuple[Any, Any]:
    """As numpy's, whose divide and conquer now and then fails on a sound matrix of over 25 rows."""
    import numpy as np
    import scipy.linalg

    try:
        values, vectors = np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:
        if not np.isfinite(matrix).all():
            raise
        values, vectors = scipy.linalg.eigh(matrix, driver="ev")
    return values, vectors
