import itertools

import pytest

from tests.rpc.server_fixture import Server

_NUMBERS = itertools.count(1)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """One for a whole module: for the tests that leave it running."""
    with Server(tmp_path_factory.mktemp("server") / "data", "--log-format", "json") as shared:
        yield shared


@pytest.fixture
def service(server):
    with server.connect() as connected:
        yield connected


@pytest.fixture
def name():
    return f"study-{next(_NUMBERS)}"


@pytest.fixture
def make(service):
    return lambda *a, **k: service.create_study(f"study-{next(_NUMBERS)}", *a, **k)
