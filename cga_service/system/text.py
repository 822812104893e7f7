"""Users' text, made safe to show. Control characters are spelt out or blanked, never acted on."""

import re

_TAB_AND_NEWLINE = "\t\n"
_ASCII_CONTROLS = "\x00-\x1f"
_CONTROLS = f"{_ASCII_CONTROLS}\x7f-\x9f"
_LINE_SEPARATORS = "\u2028\u2029"
_REORDERING = "\u202a-\u202e\u2066-\u2069"  # they switch the direction of the text that follows
_SURROGATES = "\ud800-\udfff"  # they stand for undecodable bytes, and UTF-8 cannot hold them
_PAGE_SPACES = f"{_TAB_AND_NEWLINE}\u00a0\u200c\u200d\u3000"  # unprintable, yet part of writing

_ASCII_CONTROL = re.compile(f"[{_ASCII_CONTROLS}]")
_UNSAFE_IN_TERMINAL = re.compile(f"(?![{_TAB_AND_NEWLINE}])[{_CONTROLS}{_REORDERING}{_SURROGATES}]")
_UNSAFE_IN_LINE = re.compile(f"[{_CONTROLS}{_LINE_SEPARATORS}{_REORDERING}]")
# A Path makes one slash of a URL's two. Up to the last @, as the password may hold another.
# After a key, to the URL's end, as it may hold an & or a #.
# The word PASSWORD in a message's pattern of a URL stays.
_PASSWORD_IN_URL = re.compile(
    r"(\b[a-z][\w+]+:/{1,2}[^\s:/@]*:)(?!(?-i:PASSWORD@HOST))\S*@"
    r"|([?&;]\w*(?:pass(?:word|wd)?|pwd|secret)=)\S+",
    re.I,
)
_SHORT_ESCAPES = {"\a": r"\a", "\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"}


def printable(text: object) -> str:
    """For a terminal: spell out what would move its cursor, recolour it or reorder it."""
    return _UNSAFE_IN_TERMINAL.sub(lambda match: _spelt_out(match[0]), str(text))


def printable_line(text: object) -> str:
    """As `printable`, with tabs and line ends spelt out too."""
    return printable(text).replace("\n", r"\n").replace("\t", r"\t")


def visible(text: object) -> str:
    """For a page: spell out what shows as nothing, or would reorder the text around it."""
    return "".join(
        letter if letter.isprintable() or letter in _PAGE_SPACES else _spelt_out(letter)
        for letter in str(text).replace("\r\n", "\n")
    )


def blank_controls(text: str) -> str:
    """For a cell of a text table: put a space for whatever would break or reorder its line."""
    return _UNSAFE_IN_LINE.sub(" ", text)


def first_escape(text: str) -> str | None:
    r"""How the first control character would be typed between double quotes, such as `\t`.

    One that has no letter of its own gives `\u`. A text without any gives `None`.
    """
    control = _ASCII_CONTROL.search(text)
    return _SHORT_ESCAPES.get(control[0], r"\u") if control else None


def without_passwords(text: str) -> str:
    """For a message that may quote a URL which was typed in the wrong place."""
    return _PASSWORD_IN_URL.sub(lambda url: f"{url[1]}***@" if url[1] else f"{url[2]}***", text)


def _spelt_out(letter: str) -> str:
    return ascii(letter)[1:-1]
