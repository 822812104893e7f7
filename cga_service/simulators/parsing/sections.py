"""A file as a series of blocks, whole or only the parts between two headings."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, Self

from cga_service.simulators.parsing.logs import open_log, plain
from cga_service.simulators.parsing.readings import Block

BLOCK = 2_000_000
"""Characters that are read at a time."""
LONGEST_MATCH = 250_000
"""A match up to this long is found, wherever a block ends."""

_CONTEXT = 1000  # characters kept before a block, for what looks behind
_TEXT = re.compile(r"^[^\S\n]*+\S", re.MULTILINE)
_UNDERLINE = re.compile(r"[^\S\n]*+\*{3,}+[^\S\n]*+\n")
_MID_LINE = "\0"  # leads a section that starts within a line, so that ^ does not match there

# These are matched against the user's expression itself.
_FLAGS = re.compile(r"\A(?:\(\?[a-z]+\))+")
_TOKEN = re.compile(
    r"(?P<any>\.|\[(?:\\s\\S|\\S\\s|\\d\\D|\\w\\W)\]|\(\?s:\.\)|\(\?:\.\|\\n\))"
    r"(?P<count>[*+])(?P<mode>[?+]?)|\\.|\[\^?\]?(?:\\.|[^\]\\])*+\]|[()|]"
)
_OPEN_ENDED = re.compile(r"(?<!\\)[*+?}]\.?\Z")  # it might have to give characters back to a gap
_REPEATED_LINES = re.compile(r"\\n[^()]*\)[*+]")


def blocks(path: Path) -> Iterator[Block]:
    """The whole file. A block ends with a line, unless that line is longer than a block."""
    line = 1
    with open_log(path) as file:
        while text := file.read(BLOCK):
            text += "" if text.endswith("\n") else file.readline(BLOCK)
            yield Block(plain(text), line)
            line += text.count("\n")


def sections(
    whole: Iterable[Block],
    after: re.Pattern[str] | None,
    before: re.Pattern[str] | None,
    *,
    with_title: bool,
) -> Iterator[Block]:
    """What lies between each `after` and the next `before` or `after`, numbered from 1.

    `before` is not looked for in the title's line, or in the asterisks and blank lines under it.
    So a blank line can end a table that has one above it too.
    """
    number, inside, begun = int(after is None), after is None, after is None
    for block in whole:
        text, line = block.text, block.first_line
        start = body = counted = 0
        titles = after.finditer(text) if after else iter(())
        while True:
            title = next(titles, None)
            end = text.rfind("\n", start, title.start()) + 1 if title else len(text)
            end = title.start() if title and end <= start and not with_title else max(end, start)
            if inside and not begun and (underline := _UNDERLINE.match(text, body, end)):
                body = underline.end()
            if inside and not begun and (first := _TEXT.search(text, body, end)):
                begun, body = True, first.start()
            if inside and begun and before and (stop := before.search(text, body, end)):
                # At the very end of a block, ^$ matches though no blank line is there.
                inside = stop.start() == len(text)
                end = stop.start()
                found = True
            else:
                found = inside
            if found:
                line, counted = line + text.count("\n", counted, start), start
                lead = _MID_LINE if start and text[start - 1] != "\n" else ""
                yield Block(lead + text[start:end], line, number)
            if not title:
                break
            number, inside, begun = number + 1, True, False
            line_start = max(text.rfind("\n", start, title.start()) + 1, start)
            start = line_start if with_title else title.end()
            body = text.find("\n", max(title.end() - 1, title.start())) + 1 or len(text)


class Overlapping:
    """Joins each section's blocks so that a match across their border is found, and only once.

    It yields a block, and the span in which that block's matches start. Whoever finds a match
    that ends beyond the span sets `resume`.
    """

    def __init__(self, parts: Iterable[Block], *, hold_all: bool = False) -> None:
        self._parts, self._hold_all = parts, hold_all
        self.resume = 0

    def __iter__(self) -> Iterator[tuple[Block, int, int]]:
        held: list[Block] = []
        start = 0
        for part in self._parts:
            if held and part.section != held[0].section:
                block = _joined(held)
                yield block, start, len(block.text) + 1
                held, start = [], 0
            elif held and not self._hold_all and len(held[-1].text) > 2 * LONGEST_MATCH:
                block, self.resume = _joined(held), 0
                stop = len(block.text) - LONGEST_MATCH
                yield block, start, stop
                cut = max(stop - _CONTEXT, 0)
                line = block.first_line + block.text.count("\n", 0, cut)
                held = [Block(block.text[cut:], line, block.section)]
                start = max(stop, self.resume) - cut
            held.append(part)
        if held:
            block = _joined(held)
            yield block, start, len(block.text) + 1


class Stretch(NamedTuple):
    """Where a chain's last piece was sought in vain, and the match that follows, if one does."""

    block: Block
    start: int
    stop: int
    match: re.Match[str] | None


class Chain(NamedTuple):
    """An expression such as (?s)TITLE.*?total (\\S+), as the pieces between its gaps.

    A gap can be as long as the file. So each piece is sought from where the one before it ended,
    and no gap is held. After a greedy gap, the rest counts where it matches last in its section.
    """

    pieces: list[re.Pattern[str]]
    greedy: int | None
    """The piece that follows the last greedy gap."""

    @classmethod
    def of(cls, expression: re.Pattern[str]) -> Self | None:
        """`None` if it has no gap, or if its pieces cannot be sought one by one."""
        text, flags = _FLAGS.sub("", expression.pattern), expression.flags
        sources: list[str] = []
        depth, done, greedy = 0, 0, None
        for token in _TOKEN.finditer(text):
            depth += (token[0] == "(") - (token[0] == ")")
            is_gap = bool(token["any"]) and (token["any"] != "." or bool(flags & re.DOTALL))
            if (is_gap and (depth or token["mode"] == "+")) or (token[0] == "|" and not depth):
                return None
            if is_gap:
                sources.append(text[done : token.start()] + token["any"] * (token["count"] == "+"))
                done, greedy = token.end(), greedy if token["mode"] else len(sources)
        if not sources or flags & re.VERBOSE or len(sources) - (greedy or len(sources)) > 1:
            return None
        try:
            pieces = [re.compile(source, flags) for source in (*sources, text[done:])]
        except re.error:  # one refers to another's group
            return None
        if any(piece.groups or _OPEN_ENDED.search(piece.pattern) for piece in pieces[:-1]):
            return None
        is_bounded = not any(_REPEATED_LINES.search(piece.pattern) for piece in pieces)
        return cls(pieces, greedy) if is_bounded and not pieces[-1].match("") else None

    def search(self, parts: Iterable[Block]) -> Iterator[Stretch]:
        """With a greedy gap, each match replaces those before it in its section."""
        joined, last = Overlapping(parts), len(self.pieces) - 1
        section, sought = None, 0
        for block, position, stop in joined:
            if block.section != section:
                section, sought = block.section, 0
            while position < stop:
                match = self.pieces[sought].search(block.text, position)
                match = match if match and match.start() < stop else None
                if sought == last:
                    yield Stretch(block, position, match.start() if match else stop, match)
                if not match:
                    break
                position = joined.resume = match.end()
                if sought == last and (self.greedy == last or match.start() == position):
                    position = joined.resume = match.start() + 1
                sought = sought + 1 if sought < last else self.greedy or 0


def first_match(path: Path, expression: re.Pattern[str]) -> str | None:
    """The first line in which the expression matches, or in which its last piece does."""
    if chain := Chain.of(expression):
        found = (each for each in chain.search(blocks(path)) if each.match)
        return next((each.block.line_at(each.stop)[1] for each in found), None)
    for block, start, stop in Overlapping(blocks(path), hold_all=spans_lines(expression)):
        if (match := expression.search(block.text, start)) and match.start() < stop:
            return block.line_at(match.start())[1]
    return None


def spans_lines(expression: re.Pattern[str]) -> bool:
    r"""Whether it can match any number of lines of text, as (?s).* and (?:.*\n)* do."""
    anything = rf"\(\?[a-z]*s|\[\\([sdw])\\(?i:\1)\][*+]|{_REPEATED_LINES.pattern}"
    return bool(re.search(anything, expression.pattern, re.IGNORECASE))


def _joined(parts: list[Block]) -> Block:
    return parts[0]._replace(text="".join(part.text for part in parts))
