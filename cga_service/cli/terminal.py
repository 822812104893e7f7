"""Users' text, made safe for a terminal."""

import re

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """Spell out the characters that would move the cursor, recolour or reorder a terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text))
