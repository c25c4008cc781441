"""Parses the text of `where`. It is never evaluated as code.

filter     = all-of {"or" all-of}
all-of     = test {"and" test}
test       = "not" test | "(" filter ")" | column comparison value
           | column ["not"] "in" "(" value {"," value} ")"
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from qopula.data.access import FileError
from qopula.data.cells import Mask
from qopula.model import limits
from qopula.model.spelling import shorten

_SPELLINGS = {"==": "=", "<>": "!=", "≠": "!=", "≤": "<=", "≥": ">=", "=<": "<=", "=>": ">="}
_SPELLINGS |= {"&": "and", "&&": "and", "|": "or", "||": "or", "[": "(", "]": ")"}
_COMPARISONS = ("=", "!=", "<", "<=", ">", ">=")
_KEYWORDS = ("and", "or", "not", "in")
_TOKEN = re.compile(
    r"""\s*(?:(?P<quoted>'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`|[\u2018\u201c][^\u2019\u201d]*.)"""
    r"|(?P<symbol>[=!<>]=|<>|=[<>]|&&|\|\||(?:&|\|)(?=[\s(])|[=<>≠≤≥(),\[\]])"
    r"""|(?P<word>[^\s=<>≠≤≥(),\[\]'"`](?:(?!!=)[^\s=<>≠≤≥(),\[\]])*))"""
)
_EXAMPLE = 'write it like `where = "line = Motor and year >= 2020"`'
_QUOTING = "put a heading or a value in single quotation marks if it holds `and`, `or` or a symbol"


class Filter(ABC):
    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The headings that it tests, each once."""

    @abstractmethod
    def keeps(self, compare: Callable[[Comparison], Mask]) -> Mask:
        """The rows that match, given those that match each comparison."""

    @property
    @abstractmethod
    def text(self) -> str:
        """The filter as it was understood, for a result's record."""


@dataclass(frozen=True)
class Comparison(Filter):
    column: str
    operator: str
    value: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    def keeps(self, compare: Callable[[Comparison], Mask]) -> Mask:
        return compare(self)

    @property
    def text(self) -> str:
        return f"{self.column} {self.operator} {self.value}"

    def __str__(self) -> str:
        return f"`{shorten(self.text)}`"


@dataclass(frozen=True)
class _Joined(Filter):
    word: str
    parts: tuple[Filter, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(column for part in self.parts for column in part.columns))

    def keeps(self, compare: Callable[[Comparison], Mask]) -> Mask:
        join = np.logical_and if self.word == "and" else np.logical_or
        return reduce(join, (part.keeps(compare) for part in self.parts))

    @property
    def text(self) -> str:
        texts = (f"({p.text})" if isinstance(p, _Joined) else p.text for p in self.parts)
        return f" {self.word} ".join(texts)


@dataclass(frozen=True)
class _Not(Filter):
    part: Filter

    @property
    def columns(self) -> tuple[str, ...]:
        return self.part.columns

    def keeps(self, compare: Callable[[Comparison], Mask]) -> Mask:
        return ~self.part.keeps(compare)

    @property
    def text(self) -> str:
        return f"not ({self.part.text})"


@dataclass(frozen=True)
class _Token:
    """`kind` is "word", "quoted", "end", or the symbol or keyword itself."""

    kind: str
    text: str


def parse_filter(text: str) -> Filter:
    parser = _Parser(_tokens(text))
    found = parser.any_of(0)
    parser.expect("end", "`and`, `or` or the end")
    return found


def _mistake(problem: str, help: str) -> FileError:
    return FileError(f"cannot read `where`: {problem}", help, "where")


def _tokens(text: str) -> list[_Token]:
    tokens, position, text = [], 0, text.rstrip()
    while position < len(text):
        match = _TOKEN.match(text, position)
        if not match:
            rest = shorten(text[position:].strip())
            raise _mistake(f"the quotation `{rest}` does not end", "close its quotation mark")
        position = match.end()
        if quoted := match["quoted"]:
            tokens.append(_Token("quoted", quoted[1:-1].replace(2 * quoted[0], quoted[0])))
        elif symbol := match["symbol"]:
            tokens.append(_Token(_SPELLINGS.get(symbol, symbol), symbol))
        else:
            word = match["word"]
            tokens.append(_Token(word.lower() if word.lower() in _KEYWORDS else "word", word))
    return [*tokens, _Token("end", "")]


class _Parser:
    def __init__(self, tokens: list[_Token]) -> None:
        self.tokens, self.position, self.comparisons = tokens, 0, 0

    def peek(self, ahead: int = 0) -> _Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def accept(self, kind: str) -> bool:
        found = self.peek().kind == kind
        self.position += found
        return found

    def expect(self, kind: str, what: str) -> None:
        if not self.accept(kind):
            raise self.unexpected(what)

    def unexpected(self, what: str) -> FileError:
        token, last = self.peek(), self.tokens[self.position - 1]
        place = f"after `{shorten(last.text)}`" if self.position else "at the start"
        found = "" if token.kind == "end" else f", but found `{shorten(token.text)}`"
        needs_quotes = self.position > 1 and last.kind == "word"
        help = f"{_EXAMPLE}; {_QUOTING}" if needs_quotes or token.kind == "(" else _EXAMPLE
        return _mistake(f"expected {what} {place}{found}", help)

    def any_of(self, depth: int) -> Filter:
        return self.joined("or", lambda: self.joined("and", lambda: self.test(depth)))

    def joined(self, word: str, part: Callable[[], Filter]) -> Filter:
        parts = [part()]
        while self.accept(word):
            parts.append(part())
        return _Joined(word, tuple(parts)) if len(parts) > 1 else parts[0]

    def test(self, depth: int) -> Filter:
        if depth > limits.BRACKET_DEPTH:
            raise _mistake(f"it is nested more than {limits.BRACKET_DEPTH} deep", "simplify it")
        if self.accept("not"):
            return _Not(self.test(depth + 1))
        if self.accept("("):
            inner = self.any_of(depth + 1)
            self.expect(")", "`)`")
            return inner
        column = self.phrase("a column's heading", is_value=False)
        if (operator := self.peek().kind) in _COMPARISONS:
            self.position += 1
            return self.comparison(column, operator)
        is_negated = self.accept("not")
        self.expect("in", "a comparison, such as `=` or `>=`,")
        self.expect("(", "a list in brackets")
        operator = "!=" if is_negated else "="
        parts = [self.comparison(column, operator)]
        while self.accept(","):
            parts.append(self.comparison(column, operator))
        self.expect(")", "`,` or `)`")
        return _Joined("and" if is_negated else "or", tuple(parts))

    def comparison(self, column: str, operator: str) -> Filter:
        self.comparisons += 1
        if self.comparisons > limits.COMPARISONS:
            raise _mistake(f"it has more than {limits.COMPARISONS:,} comparisons", "simplify it")
        return Comparison(column, operator, self.phrase("a value", is_value=True))

    def phrase(self, what: str, *, is_value: bool) -> str:
        """A quoted text, or the words up to the next symbol, `and` or `or`."""
        if self.accept("quoted"):
            return self.peek(-1).text
        words: list[str] = []
        while self.continues_phrase(is_value, is_first=not words):
            words.append(self.peek().text)
            self.position += 1
        if not words:
            raise self.unexpected(what)
        return " ".join(words)

    def continues_phrase(self, is_value: bool, *, is_first: bool) -> bool:
        kind, following = self.peek().kind, self.peek(1).kind
        if kind == "word":
            return True
        if is_value:
            # `OR` is Oregon where no value has come yet and none follows.
            is_code = is_first and kind == "or" and following in ("end", ")", ",", "and", "or")
            return kind in ("in", "not") or is_code
        # `in` is part of a heading such as `Loss in EUR`, unless a list follows.
        return kind == "in" and following == "word" and self.has_comparison_ahead()

    def has_comparison_ahead(self) -> bool:
        kinds = (token.kind for token in self.tokens[self.position + 1 :])
        return next(kind for kind in kinds if kind != "word") in (*_COMPARISONS, "in", "not")
