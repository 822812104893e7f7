"""Which problems are for tuning, and which for reporting."""

import hashlib

TUNING, REPORTING = "tuning", "reporting"


def digest(*words: object) -> int:
    """A number below 2**32 that depends only on the words, in every process and every Python."""
    return int.from_bytes(hashlib.sha256(" ".join(map(str, words)).encode()).digest()[:4])


def side(family: str) -> str:
    """A family is a problem with all its variants, sizes and instances."""
    return REPORTING if digest(family) % 2 else TUNING
