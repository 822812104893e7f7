import sys
import tomllib
import unicodedata

import pytest

from cga_service.system.text import (
    blank_controls,
    first_escape,
    printable,
    printable_line,
    visible,
    without_passwords,
)

EVERY_CHARACTER = "".join(map(chr, range(sys.maxunicode + 1)))
REORDERING = {"LRE", "RLE", "PDF", "LRO", "RLO", "LRI", "RLI", "FSI", "PDI"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("escape", "kept"),
    [(printable, "\t\n"), (visible, "\t\n"), (printable_line, ""), (blank_controls, "")],
)
def test_no_control_or_reordering_character_gets_through(escape, kept):
    acting = {
        letter
        for letter in escape(EVERY_CHARACTER)
        if unicodedata.category(letter) == "Cc" or unicodedata.bidirectional(letter) in REORDERING
    }
    assert acting == set(kept)


@pytest.mark.parametrize("escape", [printable, printable_line, visible, blank_controls])
def test_writing_in_any_language_is_left_alone(escape):
    text = "größe 応力\u3000می\u200cخ 5\u00a0µm C:\\new"
    assert escape(text) == text


def test_how_each_shows_what_it_cannot_pass_on():
    text = "a\x1b[2J\r\n\u202e\u200b"
    assert printable(text + "\udcff") == "a\\x1b[2J\\r\n\\u202e\u200b\\udcff"
    assert printable_line(text) == "a\\x1b[2J\\r\\n\\u202e\u200b"
    assert visible(text) == "a\\x1b[2J\n\\u202e\\u200b"
    assert blank_controls(text) == "a [2J   \u200b"


@pytest.mark.parametrize("typed", [r"\t", r"\n", r"\b", r"\f", r"\r"])
def test_a_windows_path_shows_the_escape_that_was_typed(typed):
    assert first_escape(tomllib.loads(f'path = "C:{typed}x\\u0001"')["path"]) == typed


def test_other_texts_have_a_numbered_escape_or_none():
    assert (first_escape("a\x01"), first_escape(r"C:\temp")) == (r"\u", None)


@pytest.mark.parametrize("form", ["me:{}@db/a", "db/a?password={}", "db/a?user=me;pwd={}"])
@pytest.mark.parametrize("odd", "#&@/?:;=")
def test_no_part_of_a_quoted_password_is_left(form, odd):
    shown = without_passwords(f"no such postgresql://{form.format(f'SECRET{odd}SECRET')} here")
    assert shown == f"no such postgresql://{form.format('***')} here"
