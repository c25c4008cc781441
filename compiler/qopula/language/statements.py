"""Cuts a model into statements, so that a mistake in one does not hide those in the rest."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from qopula.language.diagnostics import Diagnostic, Source, Span
from qopula.model import limits

# What word processors put in place of plain characters. One for one, so that columns hold.
_PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u00a0\u1680\u202f\u205f\u3000\u2060\ufeff\x1a\u202a\u202c", " ")
    | dict.fromkeys(map(chr, range(0x2000, 0x200C)), " ")
    | dict.fromkeys("\u200e\u200f", " ")
    | dict.fromkeys("\u02dc\u223c", "~")
    | {"\u00d7": "*", "\u2217": "*", "\u00f7": "/"}
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
)
_DOUBLE = '"\u201c\u201d\u201e\u00ab\u00bb'
_SINGLE = "'\u2018\u2019\u201a"
_PIECE = re.compile(
    rf"""(?P<comment>\#[^\n]*)
    |(?P<text>"(?:[^"\n]++|"")*+"|'[^'\n]*+')
    |(?P<curly>[{_DOUBLE}][^{_DOUBLE}\n]*+[{_DOUBLE}]|[{_SINGLE}][^{_SINGLE}\n]*+[{_SINGLE}])
    |(?P<quote>[{_DOUBLE}{_SINGLE}][^\n]*)
    |(?P<open>[(\[\uff08])|(?P<close>[)\]\uff09])
    |(?P<end>\n\s*+|\Z)
    |[^\#{_DOUBLE}{_SINGLE}()\[\]\uff08\uff09\n]++""",
    re.VERBOSE,
)
_NEW_STATEMENT = re.compile(
    r"(?:let|risk|report|set|copula)[ \t]++\w|total[ \t]*+=|model[ \t]++\"", re.IGNORECASE
)


@dataclass(frozen=True)
class Piece:
    """A statement's text without comments or typographic characters, and where it starts."""

    start: int
    text: str
    fault: Diagnostic | None


def split(source: Source) -> Iterator[Piece]:
    text = source.text
    start = 0
    parts: list[str] = []
    brackets: list[int] = []
    fault: Diagnostic | None = None

    def at(position: int, message: str, help: str) -> Diagnostic:
        return fault or Diagnostic(Span(source, position, position + 1), message, help)

    for count, match in enumerate(_PIECE.finditer(text)):
        kind, part = match.lastgroup, match.group()
        if count > limits.TOKENS:
            message = f"the model has more than {limits.TOKENS:,} words and symbols"
            yield Piece(start, "", at(match.start(), message, "move long lists to data files"))
            return
        if kind == "comment":
            part = " " * len(part)
        elif kind == "curly":
            quote = '"' if part[0] in _DOUBLE else "'"
            part = quote + part[1:-1] + quote
        elif kind == "quote":
            fault = at(
                match.start(),
                "this quotation mark is never closed",
                "end the text on the same line; in a number, group digits as 50_000",
            )
        elif kind != "text" and not part.isascii():
            part = part.translate(_PLAIN)
        elif kind is None:
            part = part.replace("\x1a", " ")

        if kind == "open":
            brackets.append(match.start())
            if len(brackets) > limits.BRACKET_DEPTH:
                message = f"brackets are nested more than {limits.BRACKET_DEPTH} deep"
                fault = at(match.start(), message, "remove the brackets that are not needed")
        elif kind == "close" and brackets:
            brackets.pop()
        elif kind == "end" and (
            not brackets or not part or _NEW_STATEMENT.match(text, match.end())
        ):
            if brackets:
                closing = "]" if text[brackets[-1]] == "[" else ")"
                fault = at(brackets[-1], "this bracket is never closed", f"add `{closing}`")
            statement = "".join(parts).rstrip().removesuffix(";")
            if statement:
                yield Piece(start, statement, fault)
            start, parts, brackets, fault = match.end(), [], [], None
            continue
        parts.append(part)
