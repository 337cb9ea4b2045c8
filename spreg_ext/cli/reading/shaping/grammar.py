"""The text of `--where` as a tree. It is never given to Python or to pandas."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

from ....exceptions import InputError

MOST_CHARACTERS = 100_000  # room for a list of 10,000 codes
MOST_DEPTH = 40  # of brackets, which keeps the parser within Python's recursion limit
_TOKEN = re.compile(
    r"""\s*(?:(?P<text>'(?:[^']|'')*')|(?P<quoted>"(?:[^"]|"")*")|(?P<column>`[^`]+`)"""
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?(?![\w.]))"
    r"|(?P<word>\w[\w.]*)|(?P<sign>[=!<>]=|<>|&&|\|\||%in%|\S))"
)
_SPELLINGS = {"=": "==", "<>": "!=", "[": "(", "]": ")", "%in%": "in", "!": "not"}
_SPELLINGS |= {"&": "and", "&&": "and", "|": "or", "||": "or", "~": "not"}
_TESTS = ("is", "in", "between", "like")
_VALUES = ("text", "quoted", "column", "number")
_KEYWORDS = (*_TESTS, "and", "or", "not", "null", "true", "false")
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")


@dataclass(frozen=True)
class Node:
    """An operator with its operands, or else a column or a constant with its value."""

    kind: str
    parts: tuple["Node", ...] = ()
    value: Any = None

    def walk(self) -> Iterator["Node"]:
        """This node and all below it."""
        yield self
        for part in self.parts:
            yield from part.walk()


def parse(text: str) -> Node:
    """Read a condition, written as in Python, R or SQL."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"--where may have {MOST_CHARACTERS:,} characters at most.")
    if re.search("[\ud800-\udfff]", text):
        raise InputError("--where holds bytes that are not text. Type it again.")
    parser = _Parser(text)
    tree = parser.either()
    parser.expect("end")
    return tree


def _token(found: re.Match[str]) -> Node:
    kind = str(found.lastgroup)
    text = found[kind]
    if kind in ("text", "quoted", "column"):
        return Node(kind, value=text[1:-1].replace(text[0] * 2, text[0]))
    if kind == "number":
        is_whole = text.isdigit() and len(text) < 40
        return Node(kind, value=int(text) if is_whole else float(text))
    if kind == "word" and text.lower() not in _KEYWORDS:
        return Node("column", value=text)
    return Node(_SPELLINGS.get(text, text.lower()), value=text)


class _Parser:
    """A method for each level of precedence, from the loosest."""

    def __init__(self, text: str) -> None:
        tokens = map(_token, _TOKEN.finditer(text.strip()))
        self.waiting = [Node("end"), *reversed(list(tokens))]
        self.depth = 0

    def either(self) -> Node:
        return self._series("or", lambda: self._series("and", self._negation))

    def expect(self, kind: str) -> None:
        if not self._takes(kind):
            self._refuse()

    def _series(self, kind: str, operand: Callable[[], Node]) -> Node:
        parts = [operand()]
        while self._takes(kind):
            parts.append(operand())
        return Node(kind, tuple(parts)) if len(parts) > 1 else parts[0]

    def _negation(self) -> Node:
        if self._takes("not"):
            return Node("not", (self._deeper(self._negation),))
        left = self._sum()
        if self.waiting[-1].kind not in (*COMPARISONS, *_TESTS, "not"):
            return left
        self._require_value(left)
        links = []
        while sign := self._takes(*COMPARISONS):
            links.append(Node(sign, (left, left := self._value())))
        if links:
            return Node("and", tuple(links)) if len(links) > 1 else links[0]
        negated = self._takes("not")
        match self._takes(*_TESTS):
            case "is":
                negated = self._takes("not")
                self.expect("null")
                test = Node("null", (left,))
            case "in":
                self.expect("(")
                members = [self._value()]
                while self._takes(",") and self.waiting[-1].kind != ")":
                    members.append(self._value())
                self.expect(")")
                test = Node("in", (left, *members))
            case "between":
                above = Node(">=", (left, self._value()))
                self.expect("and")
                test = Node("and", (above, Node("<=", (left, self._value()))))
            case "like":
                test = Node("like", (left, self._value()))
            case _:
                self._refuse()
        return Node("not", (test,)) if negated else test

    def _value(self) -> Node:
        return self._require_value(self._sum())

    def _require_value(self, node: Node) -> Node:
        if node.kind not in (*_VALUES, "arithmetic"):
            raise InputError("In --where, join comparisons with 'and' or with 'or'.")
        return node

    def _sum(self) -> Node:
        return self._arithmetic("+-", lambda: self._arithmetic("*/%", self._atom))

    def _arithmetic(self, signs: str, operand: Callable[[], Node]) -> Node:
        parts, between = [operand()], ""
        while sign := self._takes(*signs):
            parts.append(operand())
            between += sign
        if not between:
            return parts[0]
        return Node("arithmetic", tuple(map(self._require_value, parts)), between)

    def _atom(self) -> Node:
        if self._takes("("):
            inner = self._deeper(self.either)
            self.expect(")")
            return inner
        if self._takes("-"):
            inner = self._require_value(self._deeper(self._atom))
            if inner.kind == "number":
                return Node("number", value=-inner.value)
            return Node("arithmetic", (Node("number", value=0), inner), "-")
        if truth := self._takes("true", "false"):
            return Node("number", value=truth == "true")
        if self.waiting[-1].kind not in _VALUES:
            self._refuse()
        return self.waiting.pop()

    def _deeper(self, part: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > MOST_DEPTH:
            raise InputError("--where is too deeply nested.")
        node = part()
        self.depth -= 1
        return node

    def _takes(self, *kinds: str) -> str:
        return self.waiting.pop().kind if self.waiting[-1].kind in kinds else ""

    def _refuse(self) -> NoReturn:
        token = self.waiting[-1]
        place = "it ends too soon" if token.kind == "end" else f"at {token.value!r}"
        advice = "Put text in quotes, and odd column names between backticks."
        if token.kind == "(":
            advice = "It has no functions."
        elif token.kind == "null":
            advice = "For empty cells, write 'x is null' or 'x is not null'."
        raise InputError(
            f"Cannot read --where: {place}. It compares columns with values, as in "
            f"\"year == 2020 and state in ('AL', 'GA')\". {advice}"
        )
