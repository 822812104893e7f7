"""One embedded Ray for all the tests of a process, as starting one takes seconds.

Import the fixture into a test module, or call `shared_ray()`. While it runs, `backend="ray"` and
`ray_cluster()` use it.
"""

import atexit
from contextlib import ExitStack
from functools import cache

import pytest

from cga_service.runners.ray.cluster import ray_cluster

SEATS = 2
"""How much it has of the custom resource `seat`."""


@cache
def shared_ray():
    stack = ExitStack()
    cluster = stack.enter_context(ray_cluster(cpus=2, resources={"seat": SEATS}))
    atexit.register(stack.close)
    return cluster


@pytest.fixture(scope="session")
def embedded_ray():
    return shared_ray()
