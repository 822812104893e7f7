"""Settings for the whole suite."""

import logging
import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from tests.postgres import Postgres

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A developer's own CGA_SERVER, CGA_TOKEN or PGHOST must reach neither a test nor its processes.
for _name in [name for name in os.environ if name.startswith(("CGA_", "PG"))]:
    del os.environ[_name]

# A shell starts a background job with SIGINT ignored, and children inherit that, so a test that
# sends Ctrl-C would wait for ever. A handler is not inherited: children get the default action.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def unconfigured_log():
    """A command that is run in this process sets the log up, which later tests would capture."""
    logger = logging.getLogger("cga_service")
    handlers, level, propagate = list(logger.handlers), logger.level, logger.propagate
    yield
    logger.handlers, logger.propagate = handlers, propagate
    logger.setLevel(level)


@pytest.fixture(scope="session")
def postgres():
    """One server, for the tests that leave it running."""
    if reason := Postgres.why_not():
        pytest.skip(reason)
    with Postgres() as server:
        yield server


@pytest.fixture
def database(postgres):
    """The URL of an empty place for studies."""
    return postgres.new_url()


def pytest_itemcollected(item):
    """A contract suite's tests are quick with one store, and slow with a database's."""
    if "postgres" in item.fixturenames:
        item.add_marker(pytest.mark.slow)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _forbid_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _forbid_skip((yield))


def _forbid_skip(report):
    """CI installs every tool, so a skip there hides a test that should have run."""
    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report
