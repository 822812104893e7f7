"""The blocks, keywords and values of a Dakota input file."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from cga_service.model.errors import InputError
from cga_service.simulators.parsing.numbers import parse_number

Value = float | str

MOST_VALUES = 100_000  # in one list, however it is abbreviated

_BLOCKS = ("environment", "strategy", "method", "model", "variables", "interface", "responses")
_TOKEN = re.compile(
    r"""(?P<gap>[\s,=\\\ufeff]+|\#[^\n]*)
    | '(?P<single>[^']*)' | "(?P<double>[^"]*)"
    | (?P<word>[^\s,='"\#\\*:]+(?:[ \t]*[*:][ \t]*[^\s,='"\#\\*:]*)*)""",
    re.VERBOSE,
)
_KEYWORD = re.compile(r"[A-Za-z]\w*", re.ASCII)
_SHORTEST_ABBREVIATION = 3


@dataclass
class Keyword:
    word: str
    line: int
    values: list[Value] = field(default_factory=list)

    def refusal(self, reason: str, remedy: str = "") -> InputError:
        return InputError(reason, place=self.word, remedy=remedy).at(f"line {self.line}")

    def numbers(self, count: int | None = None) -> list[float]:
        numbers = [value for value in self.values if isinstance(value, float)]
        self._expect(len(numbers), count, "number")
        return numbers

    def texts(self, count: int | None = None) -> list[str]:
        texts = [value for value in self.values if isinstance(value, str)]
        self._expect(len(texts), count, "quoted text")
        return texts

    def words(self, count: int) -> list[str]:
        """One for each of `count` things, in lower case. A single one stands for all."""
        texts = self.texts() * count if len(self.values) == 1 else self.texts(count)
        return [text.lower() for text in texts]

    def counts(self, count: int) -> list[int]:
        numbers = self.numbers(count)
        if not all(0 <= number <= MOST_VALUES and number.is_integer() for number in numbers):
            raise self.refusal(f"expected a whole number from 0 to {MOST_VALUES:,}")
        return [int(number) for number in numbers]

    def _expect(self, found: int, count: int | None, kind: str) -> None:
        if found != len(self.values) or not found or count not in (None, found):
            amount = f"{kind}s" if count is None else f"{count} {kind}{'s' * (count != 1)}"
            raise self.refusal(f"expected {amount}, not {self.values!r:.80}")


Block = list[Keyword]


def read_blocks(text: str) -> dict[str, list[Block]]:
    """For each kind of block, those that the file has."""
    blocks: dict[str, list[Block]] = {name: [] for name in _BLOCKS}
    current: Block | None = None
    for keyword in _keywords(text):
        if (name := spelled_out(keyword.word, _BLOCKS)) and not keyword.values:
            blocks[name].append(current := [])
        elif current is None:
            raise keyword.refusal(f"expected a block: {', '.join(_BLOCKS)}")
        else:
            current.append(keyword)
    return blocks


def spelled_out(word: str, known: Collection[str]) -> str | None:
    """The keyword that is meant. Dakota takes any start of one that fits no other."""
    if word in known:
        return word
    fitting = [name for name in known if name.startswith(word)]
    return fitting[0] if len(fitting) == 1 and len(word) >= _SHORTEST_ABBREVIATION else None


def by_name(
    keywords: Sequence[Keyword], known: Collection[str]
) -> tuple[dict[str, Keyword], Block]:
    """The known keywords by their full names, and the others."""
    found: dict[str, Keyword] = {}
    others = []
    for keyword in keywords:
        if (name := spelled_out(keyword.word, known)) is None:
            others.append(keyword)
        elif name in found:
            raise keyword.refusal(f"it is given twice, first in line {found[name].line}")
        else:
            found[name] = keyword
    return found, others


def _keywords(text: str) -> Iterator[Keyword]:
    keyword, position, line, repeats = None, 0, 1, 1
    while position < len(text):
        if not (token := _TOKEN.match(text, position)):
            is_quote = text[position] in "'\""
            fault = (
                "a quotation mark is never closed" if is_quote else f"unexpected {text[position]}"
            )
            raise InputError(fault, place=f"line {line}")
        word, quoted = token["word"], token["single"] or token["double"] or ""
        if word and _KEYWORD.fullmatch(word) and parse_number(word) is None:
            yield from [keyword] if keyword else []
            keyword = Keyword(word.lower(), line)
        elif not token["gap"]:
            if keyword is None:
                raise InputError(f"expected a keyword, not {token[0]!r:.60}", place=f"line {line}")
            if word and (times := re.fullmatch(r"([0-9]{1,5})\s*\*\s*", word)):  # as in 3*'log'
                repeats = int(times[1])
            else:
                keyword.values += (_numbers(word, line) if word else [quoted]) * repeats
                repeats = 1
            if len(keyword.values) > MOST_VALUES:
                raise keyword.refusal(f"it has more than {MOST_VALUES:,} values")
        position, line = token.end(), line + token[0].count("\n")
    yield from [keyword] if keyword else []


def _numbers(word: str, line: int) -> list[Value]:
    """One number, `3*0.5` for three of them, or `1:2:9` for a sequence."""
    times, star, rest = word.rpartition("*")
    parts = [parse_number(part) for part in rest.split(":")]
    numbers = [part for part in parts if part is not None and not math.isnan(part)]
    if len(numbers) == len(parts) <= 3 and (not star or re.fullmatch(r"[0-9]{1,5}\s*", times)):
        first, step, last = numbers[0], numbers[1] if len(numbers) == 3 else 1.0, numbers[-1]
        steps = 0.0 if len(numbers) == 1 else (last - first) / step if step else math.nan
        if 0 <= steps * int(times or 1) < MOST_VALUES:
            later = (float(f"{first + n * step:.15g}") for n in range(1, int(steps + 1e-9) + 1))
            return [first, *later] * int(times or 1)
    remedy = ""
    if re.search("[\u2018\u2019\u201c\u201d]", word):
        remedy = "Dakota needs straight quotes"
    elif "{" in word:
        remedy = "run the file through its preprocessor first"
    raise InputError(
        f"{word!r:.60} is no keyword, number or quoted text", place=f"line {line}", remedy=remedy
    )
