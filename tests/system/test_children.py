"""The helper on which the other tests rely not to hang."""

import signal
import sys

import pytest

from tests.system.children import PATIENCE, child, read_lines

pytestmark = pytest.mark.slow


def test_a_child_obeys_a_signal_that_the_tests_ignore():
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with child("sh", "-c", "echo ready; exec sleep 600") as process:
            read_lines(process.stdout)
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE) == -signal.SIGINT
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_silent_child_fails_the_wait_and_is_killed():
    silent = child(sys.executable, "-c", "import time; time.sleep(600)")
    with pytest.raises(AssertionError, match="no whole line"), silent as process:
        read_lines(process.stdout, seconds=0.1)
    assert process.returncode == -signal.SIGKILL
