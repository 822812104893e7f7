import json
import logging
import math
import warnings

import pytest

from cga_service.cli.logs import LogFormat, configure_logs

LOG = logging.getLogger("cga_service.rpc")


@pytest.fixture(autouse=True)
def restored(monkeypatch):
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)


def test_a_json_record_is_one_strict_line_with_its_fields(capsys):
    configure_logs(LogFormat.json)
    fields = {"event": "e", "best": math.nan, "counts": {1: [math.inf]}, "_private": 1}
    LOG.error("a\n%s", "b", extra=fields, exc_info=ValueError("why"))
    (line,) = capsys.readouterr().err.splitlines()
    record = json.loads(line, parse_constant=pytest.fail)
    assert record.pop("time").endswith("+00:00")
    assert record == {
        "level": "error",
        "message": "a\nb",
        "event": "e",
        "best": None,
        "counts": {"1": [None]},
        "traceback": "ValueError: why",
    }


def test_a_workers_text_cannot_act_on_the_terminal_or_pass_for_a_record(capsys):
    configure_logs(LogFormat.text)
    LOG.warning("%s", "cause\x1b[2J\n2026-01-01 00:00:00 stopped")
    first, second = capsys.readouterr().err.splitlines()
    assert first.endswith(r" warning: cause\x1b[2J")
    assert second.startswith("    2026")
