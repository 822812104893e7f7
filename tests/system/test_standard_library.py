"""A Python has only those of Linux's names that the headers had where it was built."""

import re

from tests.runners.support import ROOT

# What Debian 12 gives Python 3.11 and conda-forge's 3.11.9 and 3.12.4 lack, less exotic sockets.
SOMETIMES_MISSING = re.compile(
    r"""(?<![\w"])(?:
        F_OFD_\w+ | F_\w*SEAL\w* | F_[GS]ETPIPE_SZ | MADV_(?:FREE|\w*HUGEPAGE)
        | (?:GRND|MFD|RWF)_\w+ | O_PATH | O_TMPFILE | P_PIDFD | SEEK_DATA | SEEK_HOLE
        | copy_file_range | getrandom | memfd_create | pidfd_\w+ | prlimit | RLIMIT_RTTIME
        | EPOLLEXCLUSIVE | TCP_(?:FASTOPEN|NOTSENT_LOWAT|USER_TIMEOUT) | CLOCK_(?:BOOTTIME|TAI)
    )\b""",
    re.VERBOSE,
)


def test_no_name_is_used_that_common_builds_lack():
    assert SOMETIMES_MISSING.search("fcntl.fcntl(file, fcntl.F_OFD_SETLK)")
    assert not SOMETIMES_MISSING.search('getattr(time, "CLOCK_BOOTTIME", None)')
    used = {
        (file.name, name)
        for folder in ("cga_service", "problems", "clients/python")
        for file in (ROOT / folder).rglob("*.py")
        for name in SOMETIMES_MISSING.findall(file.read_text("utf-8"))
    }
    assert not used
