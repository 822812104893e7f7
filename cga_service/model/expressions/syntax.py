"""From an expression's text to its tree. Precedence is Python's, from the loosest:

or;  and;  not;  < <= > >= == != in;  + -;  * /;  a sign;  **
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cga_service.model.errors import InputError
from cga_service.model.spec import unknown

MOST_CHARACTERS = 20_000
MOST_NESTING = 30
"""Of brackets, calls, signs, powers and `not`. A long sum or product is not nested."""

_REDUCING = ("sum", "mean", "std", "min", "max")
FUNCTIONS = ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", *_REDUCING, "interp")
_INTERP_ARGUMENTS = ("x", "xs", "ys")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_TRUTHS = {"true": True, "True": True, "false": False, "False": False}
_KEYWORDS = ("and", "or", "not", "in", *_TRUTHS)
_NAME = r"[^\W\d]\w*(?:\[[0-9]+\])?"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<symbol>(?:and|or|not|in)\b|\*\*|[<>=!]=|[-+*/<>()\[\],])"
    rf"|(?P<name>{_NAME}|`[^`]+`)"
    r"""|(?P<text>"[^"]*"|'[^']*')"""
    r"|(?P<space>\s+)"
    r"|(?P<other>.)",
    re.DOTALL,
)
_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_REMEDIES = {
    "^": "a power is written **",
    "=": "an equality is written ==",
    "&": "write and",
    "|": "write or",
    "!": "write not, or !=",
    "≤": "write <=",
    "≥": "write >=",
    "≠": "write !=",
    "%": "there is no remainder or percentage: give a variable a step, or write a fraction",
    # What a word processor makes of a formula.
    **dict.fromkeys("\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}", "write a plain -"),
    **dict.fromkeys("\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}", "write *"),
    **dict.fromkeys("\u2018\u2019\u201c\u201d", "write straight quotes"),
    **dict.fromkeys("{}$", "write a name bare, as in a + b"),
    ".": "a name with a dot in it goes in backquotes, as in `a.b`",
    **dict.fromkeys("\"'`", "the quote is never closed"),
}
_OTHER_FUNCTIONS = {
    "ln": "write log",
    "log10": "write log(x) / log(10)",
    "log2": "write log(x) / log(2)",
    "pow": "a power is written **",
    "average": "write mean",
    "rms": "write sqrt(mean(x**2))",
    **dict.fromkeys(("asin", "acos", "atan", "sinh", "cosh", "tanh"), ""),
}
"""With their remedies. The function that is spelt most alike would give a wrong number."""
_HABITS = {
    r"=<|=>": "write <= or >=",
    r"~=|(?<=<)>": "write !=",
    r"(?<=[0-9]),[0-9]": "a number has a decimal point, and no comma",
    r"(?<=[0-9])[dD][-+]?[0-9]": "an exponent is written with e",
    r"(?:AND|OR|NOT|IN|And|Or|Not)\b": "write it in lower case",
    r"(?:if|then)\b": 'write a condition with or, as in kind != "fin" or a <= b',
    r"\[|:[-0-9]*\]": "a row is named by its number from 0, as in force[3]",
    r"[\w(]": "a product needs its *, and a number takes no unit",
}
"""From other languages and from paper: the text where an operator belongs, and the remedy."""


@dataclass(slots=True, eq=False, repr=False)
class Node:
    """An operation on its `operands`, or a leaf with a `value`.

    A sum holds all its terms, with `negative` round those that are subtracted, and a product all
    its factors, with `divisor` round those that divide.
    """

    kind: str
    operands: tuple["Node", ...] = ()
    value: Any = None
    rows: int = 0
    """In a bound tree, if data or variables make it an array. Outputs may make it one too."""
    source: str = ""
    """The array that it has those rows from, as a message names it."""
    size: int = field(init=False)
    """The operations that it takes to compute."""
    depth: int = field(init=False)

    def __post_init__(self) -> None:
        self.size = self.depth = 1
        for operand in self.operands:
            self.size += operand.size
            self.depth = max(self.depth, operand.depth + 1)

    def walk(self) -> Iterator["Node"]:
        """This node and all below it, from left to right."""
        stack = [self]
        while stack:
            yield (node := stack.pop())
            stack += reversed(node.operands)

    def values_of(self, kind: str) -> list[Any]:
        """The values of its leaves of one kind, each once."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == kind))


def parse(text: object) -> Node:
    """The tree of an expression. Its names mean nothing yet."""
    if not isinstance(text, str):
        raise InputError(f"expected an expression as a text, not {text!r:.80}")
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"it has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}")
    return _Parser(text).whole()


def spelled(name: str) -> str:
    """A name as an expression must write it."""
    return name if re.fullmatch(_NAME, name) and name not in _KEYWORDS else f"`{name}`"


def lacking_backquotes(text: str, names: Iterable[str]) -> str | None:
    """One of these names that the text has bare, though it cannot be read so, as `wall-t`."""
    outside_quotes = _QUOTED.sub("`", text)
    for name in names:
        needs_them = name[0].isalpha() and not re.fullmatch(_NAME, name)
        if needs_them and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", outside_quotes):
            return name
    return None


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        token = _Token(str(match.lastgroup), match.group(), match.start() + 1)
        if token.kind == "other":
            reason = f"unexpected {token.text!r} at character {token.position}"
            raise InputError(reason, remedy=_habit(text, token) or _REMEDIES.get(token.text, ""))
        if token.kind != "space":
            yield token
    yield _Token("end", "", len(text) + 1)


def _habit(text: str, token: _Token) -> str:
    found = (key for key in _HABITS if re.compile(key).match(text, token.position - 1))
    return _HABITS.get(next(found, ""), "")


class _Parser:
    """Recursive descent, with a method for each level of precedence."""

    def __init__(self, text: str) -> None:
        self._text, self._tokens = text, list(_tokens(text))[::-1]
        self._nesting = 0

    def whole(self) -> Node:
        node = self._either()
        if self._tokens[-1].kind != "end":
            raise self._expected("an operator")
        return node

    def _take(self, *symbols: str) -> str | None:
        token = self._tokens[-1]
        return self._tokens.pop().text if token.kind == "symbol" and token.text in symbols else None

    def _expected(self, what: str) -> InputError:
        token = self._tokens[-1]
        if token.kind == "end":
            return InputError(f"it ends where {what} is expected")
        reason = f"expected {what} at character {token.position}, not {token.text!r:.40}"
        after_value = what in ("an operator", "')'") or token.text == ">"
        return InputError(reason, remedy=_habit(self._text, token) if after_value else "")

    def _nested(self, part: Callable[[], Node]) -> Node:
        self._nesting += 1
        if self._nesting > MOST_NESTING:
            raise InputError(f"it is nested more than {MOST_NESTING} deep")
        node = part()
        self._nesting -= 1
        return node

    def _series(self, kind: str, part: Callable[[], Node], symbols: dict[str, str | None]) -> Node:
        """Parts between these symbols, each of which may put a node round the part after it."""
        operands = [part()]
        while symbol := self._take(*symbols):
            wrapper, operand = symbols[symbol], part()
            operands.append(Node(wrapper, (operand,)) if wrapper else operand)
        return Node(kind, tuple(operands)) if len(operands) > 1 else operands[0]

    def _either(self) -> Node:
        return self._series("or", self._both, {"or": None})

    def _both(self) -> Node:
        return self._series("and", self._negation, {"and": None})

    def _negation(self) -> Node:
        if self._take("not"):
            return Node("not", (self._nested(self._negation),))
        return self._comparison()

    def _comparison(self) -> Node:
        left = self._sum()
        if word := self._take("in", "not"):
            if word == "not" and not self._take("in"):
                raise self._expected("in")
            if not (opening := self._take("(", "[")):
                raise self._expected("a list in brackets")
            options = self._list(")" if opening == "(" else "]")
            node = Node("or", tuple(Node("==", (left, option)) for option in options))
            return node if word == "in" else Node("not", (node,))
        links = []
        while symbol := self._take(*_COMPARISONS):
            right = self._sum()
            links.append(Node(symbol, (left, right)))
            left = right
        return Node("and", tuple(links)) if len(links) > 1 else links[0] if links else left

    def _sum(self) -> Node:
        return self._series("sum", self._product, {"+": None, "-": "negative"})

    def _product(self) -> Node:
        return self._series("product", self._signed, {"*": None, "/": "divisor"})

    def _signed(self) -> Node:
        if sign := self._take("+", "-"):
            operand = self._nested(self._signed)
            return Node("negative", (operand,)) if sign == "-" else operand
        base = self._primary()
        return Node("power", (base, self._nested(self._signed))) if self._take("**") else base

    def _primary(self) -> Node:
        if self._take("("):
            node = self._nested(self._either)
            if not self._take(")"):
                raise self._expected("')'")
            return node
        if self._tokens[-1].kind in ("symbol", "end"):
            raise self._expected("a number, a name or a text")
        kind, text, _ = self._tokens.pop()
        if kind == "number":
            return _number(text)
        if kind == "text":
            return Node("text", value=text[1:-1])
        if text in _TRUTHS:
            return Node("number", value=_TRUTHS[text])
        return self._call(text) if self._take("(") else Node("name", value=text.strip("`"))

    def _call(self, name: str) -> Node:
        if name.lower() in _OTHER_FUNCTIONS:
            remedy = _OTHER_FUNCTIONS[name.lower()] or f"there are {', '.join(FUNCTIONS)}"
            raise InputError(f"unknown function {name!r}", remedy=remedy)
        if name not in FUNCTIONS:
            raise InputError(unknown("function", name[:80], FUNCTIONS))
        arguments = self._list(")")
        if name == "interp":
            if len(arguments) != len(_INTERP_ARGUMENTS):
                raise InputError(f"write interp({', '.join(_INTERP_ARGUMENTS)}), with all three")
        elif len(arguments) == 1:
            return Node(f"{name}_of" if name in _REDUCING else name, arguments)
        elif name not in ("min", "max"):
            what = "array" if name in _REDUCING else "number"
            remedy = "write the terms out, with +" * (name == "sum")
            raise InputError(f"{name} takes one {what}, not {len(arguments)}", remedy=remedy)
        return Node(name, arguments)

    def _list(self, closing: str) -> tuple[Node, ...]:
        items = [self._nested(self._either)]
        while self._take(",") and self._tokens[-1].text != closing:
            items.append(self._nested(self._either))
        if not self._take(closing):
            raise self._expected(f"',' or {closing!r}")
        return tuple(items)


def _number(text: str) -> Node:
    if math.isinf(value := float(text)):
        raise InputError(f"the number {text:.40} is too large")
    return Node("number", value=int(value) if text.isdigit() else value)
