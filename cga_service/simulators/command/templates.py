"""Text with `{name}` in it. Names are replaced, once, and nothing is ever evaluated."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from cga_service.model.errors import InputError
from cga_service.model.spec import nearest_name, unknown
from cga_service.simulators.command.formats import FORMAT, PLAIN_WIDTH, written
from cga_service.simulators.parsing.numbers import NUMBER

Delimiters = tuple[str, str]
BRACES: Delimiters = ("{", "}")

_IN_BRACES = re.compile(r"\\([{}])|\{([^{}\r\n]*)\}")
_WORD = re.compile(r"[^\W\d]\w*")
_ANY_ROW = re.compile(r"(\w+)\[[^\]]*\](:\S*)?")
_ARITHMETIC = re.compile(r"[\w\s.,()]*+(?:[-+*/^=][\w\s.,()]*+)*+")
_OPERATOR = re.compile(r"[-+*/^=(]")
_WITH_DEFAULT = re.compile(rf"([^=]*+)=\s*+(?:{NUMBER}|'[^']*'|\"[^\"]*\")")
_ESCAPE_ADVICE = r"for a literal brace write \{"
_DELIMITERS_ADVICE = 'or if the solver has braces of its own, set delimiters = ["<<", ">>"]'
_SEPARATORS = {"": " ", "commas": ", ", "lines": "\n"}
"""Between the rows of an array, by the word that follows a bar in its field."""
_MOST_LISTED = 20  # different faults in one message
_NEIGHBOURS = 40  # characters kept on each side of a field


class Field(NamedTuple):
    name: str
    format: str
    text: str = ""
    """As the template has it, with its delimiters."""
    line: int = 1
    before: str = ""
    """The text before it on its line. So too `after`."""
    after: str = ""
    separator: str = ""

    def fill(self, value: Any, line_end: str = "\n") -> str:
        if isinstance(value, list):
            return _SEPARATORS[self.separator].replace("\n", line_end).join(map(self.fill, value))
        # A sign in the template, as in -{depth}, counts towards the number's length.
        room = PLAIN_WIDTH - self.before.endswith(("-", "+"))
        try:
            return written(value, self.format, room)
        except (ValueError, TypeError, OverflowError):
            raise InputError(
                f"that format does not suit the value {value!r}", place=self.text
            ) from None


class Template:
    r"""`{name}` and `{name:format}` are fields, `\{` is a brace, and other braces are left alone.

    What looks like a field and is none, a misspelt name or arithmetic, is refused: the solver
    would otherwise run on something that the user did not mean. A file has `delimiters`, which
    may be the braces. Only there is dprepro's `{name = default}` a field.

    An array's rows are written with spaces between them, or as in `{name:format|commas}` and
    `{name|lines}`.
    """

    def __init__(
        self, text: str, names: Collection[str], delimiters: Delimiters | None = None
    ) -> None:
        self._names, self._delimiters = names, delimiters
        self._line_end = "\r\n" if "\r\n" in text else "\n"
        self._parts: list[str | Field] = []
        faults: dict[str, list[int]] = {}
        pairs = _IN_BRACES if delimiters in (None, BRACES) else _between(delimiters or BRACES)
        done = position = counted = 0
        line = 1
        while match := pairs.search(text, position):
            line, counted = line + text.count("\n", counted, match.start()), match.start()
            try:
                part = match[1] or self._field(match, line)
            except InputError as error:
                faults.setdefault(str(error), []).append(line)
                part = match[0]
            if part:
                self._parts += [text[done : match.start()], part]
                done = match.end()
            # With one mark for both ends, what seemed to close this pair may open a field.
            position = match.end() if part else match.start() + 1
        if faults:
            raise self._refusal(faults, has_lines="\n" in text)
        self._parts.append(text[done:])
        self.fields = [part for part in self._parts if isinstance(part, Field)]
        self.names = {field.name for field in self.fields}
        """The names that it uses."""

    def fill(self, values: Mapping[str, Any]) -> str:
        return "".join(
            part if isinstance(part, str) else part.fill(values[part.name], self._line_end)
            for part in self._parts
        )

    def words(self, values: Mapping[str, Any]) -> list[str]:
        """As a command's arguments. An array that stands alone gives one for each row."""
        first, *others = [part for part in self._parts if part] or [""]
        is_alone = isinstance(first, Field) and not (others or first.separator)
        if isinstance(first, Field) and is_alone and isinstance(rows := values[first.name], list):
            return list(map(first.fill, rows))
        return [self.fill(values)]

    def _field(self, match: re.Match[str], line: int) -> Field | None:
        """The field that a pair of delimiters holds, or `None` if they are the solver's own."""
        text, inside, names = match.string, match[2].strip(), self._names
        before = text[max(match.start() - _NEIGHBOURS, 0) : match.start()].rpartition("\n")[2]
        after = text[match.end() : match.end() + _NEIGHBOURS].partition("\n")[0].rstrip("\r")
        after_dollar = before.endswith("$") and match[0].startswith("{")
        if "seed" in names and (after_dollar or not re.fullmatch(r"seed(:\S*)?", inside)):
            # Scripts often have a seed of their own, as in ${seed} or awk's {seed = 1}. So the
            # trial's is only a plain {seed}. A variable of that name is listed too, and stays.
            names = list(names)
            names.remove("seed")
        separator, (field, bar, word) = "", inside.rpartition("|")
        if bar and self._is_array(field.partition(":")[0].strip()):
            inside, separator = field.strip(), word.strip()
            if separator not in _SEPARATORS:
                raise InputError(unknown("separator", separator, filter(None, _SEPARATORS)))
        if inside in names:
            return Field(inside, "", match[0], line, before, after, separator)
        name, colon, style = inside.rpartition(":")
        if colon and name in names and FORMAT.fullmatch(style):
            return Field(name, style, match[0], line, before, after, separator)
        if after_dollar:  # a shell's ${HOME}
            return None
        given = _WITH_DEFAULT.fullmatch(inside) if self._delimiters else None
        if given and given[1].strip() in names:
            return Field(given[1].strip(), "", match[0], line, before, after)
        if colon and name in names and style[:1] != " ":
            raise InputError(
                f"{style!r} is not a format such as .6e, 10.4f or fit8", place=match[0]
            )
        if (row := _ANY_ROW.fullmatch(inside)) and self._is_array(row[1]):
            raise InputError(f"{row[1]} has no such row; they are numbered from 0", place=match[0])
        if _WORD.fullmatch(word := name if colon and FORMAT.fullmatch(style) else inside):
            near = nearest_name(word, names) or not self._delimiters
            raise InputError(unknown("name", word, names) if near else f"unknown name {word!r}")
        is_arithmetic = _ARITHMETIC.fullmatch(inside) and _OPERATOR.search(inside)
        if is_arithmetic and any(word in names for word in _WORD.findall(inside)):
            raise InputError("only names are replaced, and nothing is computed", place=match[0])
        return None

    def _is_array(self, name: str) -> bool:
        return name in self._names and f"{name}[0]" in self._names

    def _refusal(self, faults: dict[str, list[int]], has_lines: bool) -> InputError:
        listed = []
        for fault, (line, *more) in list(faults.items())[:_MOST_LISTED]:
            place = f"line {line}{f' and {len(more)} more' if more else ''}: " * has_lines
            listed.append(place + fault)
        if len(faults) > _MOST_LISTED:
            listed.append(f"and {len(faults) - _MOST_LISTED} others")
        advice = {None: _ESCAPE_ADVICE, BRACES: f"{_ESCAPE_ADVICE}, {_DELIMITERS_ADVICE}"}
        remedy = advice.get(
            self._delimiters, "if that is the solver's own, choose other delimiters"
        )
        return InputError("; ".join(listed), remedy=remedy)


def _between(delimiters: Delimiters) -> re.Pattern[str]:
    """As `_IN_BRACES`. Nothing needs an escape, as the user chose marks that the file lacks."""
    opening, closing = map(re.escape, delimiters)
    return re.compile(rf"(){opening}((?:(?!{opening}|{closing})[^\r\n]){{1,200}}+){closing}")
