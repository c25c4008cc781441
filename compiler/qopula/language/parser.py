"""From text to statements, with syntax errors put in a modeller's words."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from lark import Lark, Token, Transformer_NonRecursive, UnexpectedInput, v_args

from qopula.language import syntax
from qopula.language.diagnostics import Findings, ModelError, Source, Span, mistake
from qopula.language.statements import Piece, split
from qopula.language.syntax import KEYWORDS, Argument, Chain, Name, Node, Statement
from qopula.model import limits
from qopula.model.spelling import listing, shorten, suggestion

FORMS = {
    "model": 'model "Title"',
    "let": "let growth = 1.05",
    "risk": "risk Motor ~ lognormal(mean = 100, cv = 0.3)",
    "copula": "copula gaussian(rho = 0.5)",
    "total": "total = Motor + Property",
    "report": "report capital = var(99.5%)",
    "set": "set tolerance = 1%",
}
_HEAD = re.compile(r"\s*(\w*)\s*(\w*)")
_WORD = re.compile(r"[\w.]+|\*\*|[=!]=|//|&&|\|\||\S")
_HINTS = {
    "**": "write a power with `^`",
    "//": "a comment starts with `#`",
    "%": "`%` follows a number, as in 99.5%",
    ";": "separate arguments with commas, and put each statement on its own line",
    "{": "write a list in square brackets",
    "==": "compare with `>`, `>=`, `<` or `<=`",
    "!=": "compare with `>`, `>=`, `<` or `<=`",
    **dict.fromkeys(("&", "&&"), "join comparisons with the word `and`"),
    **dict.fromkeys(("|", "||"), "join comparisons with the word `or`"),
}
# The terminals that a message may name, in the order that it names them.
_EXPECTED = {
    "TILDE": "`~`",
    "COMMA": "`,`",
    "CLOSE": "`)`",
    "CLOSE_LIST": "`]`",
    "PLUS": "an operator",
    "$END": "the end of the line",
}


@cache
def _grammar(start: str) -> Lark:
    return Lark.open("grammar.lark", rel_to=__file__, parser="lalr", start=start)


@v_args(inline=True)
class _Builder(Transformer_NonRecursive[Token, Any]):
    """Turns Lark's tree of one statement into nodes, and notes mistakes without stopping."""

    def __init__(self, source: Source, offset: int, findings: Findings) -> None:
        super().__init__()
        self.source, self.offset, self.findings = source, offset, findings
        self.faults: list[ModelError] = []

    def _span(self, token: Token) -> Span:
        start = self.offset + (token.start_pos or 0)
        return Span(self.source, start, start + len(token))

    def _broken(self, span: Span, message: str, help: str) -> Node:
        self.faults.append(mistake(span, message, help))
        return syntax.Broken(span)

    def named(self, keyword: Token, name: Name, value: Node) -> Statement:
        return Statement(self._span(keyword).through(value.span), keyword.lower(), name, value)

    def unnamed(self, keyword: Token, value: Node) -> Statement:
        return Statement(self._span(keyword).through(value.span), keyword.lower(), None, value)

    def name(self, token: Token) -> Name:
        if not token.isidentifier():
            odd = next(c for i, c in enumerate(token) if not ("_" * bool(i) + c).isidentifier())
            self._broken(
                self._span(token),
                f"`{shorten(odd)}` (U+{ord(odd):04X}) cannot be part of a name or a number",
                "a name has letters, digits and `_`; a number has no unit or currency sign",
            )
        return Name(self._span(token), str(token))

    def text(self, token: Token) -> Node:
        inner = token[1:-1].replace('""', '"') if token[0] == '"' else token[1:-1]
        return syntax.Text(self._span(token), inner)

    def number(self, token: Token) -> Node:
        digits, span = token.rstrip("% "), self._span(token)
        if re.match(r"0\d", digits) and self.source.text[span.start - 1 : span.start] == ",":
            help = "write thousands as 50_000, and decimals with a point, as 0.05"
            return self._broken(span, "a comma separates values, and is no part of a number", help)
        value = float(digits)
        if token.endswith("%"):
            # Moving the point in the text keeps 99.9% the same number as 0.999.
            value = value / 100 if "e" in digits.lower() else float(digits + "e-2")
        if math.isinf(value):
            return self._broken(span, "this number is too large", "numbers go up to 1e308")
        return syntax.Literal(span, value)

    def numbers(self, token: Token) -> Node:
        span = self._span(token)
        values = np.fromstring(token[1:-1].rstrip().rstrip(","), sep=",")
        if not np.isfinite(values).all():
            return self._broken(span, "a number here is too large", "numbers go up to 1e308")
        return syntax.Numbers(span, values)

    def comparison(self, left: Node, operator: Token, right: Node) -> Node:
        plain = {"≤": "<=", "≥": ">="}.get(str(operator), str(operator))
        return syntax.Comparison(left.span.through(right.span), left, plain, right)

    def both(self, *parts: Any) -> Node:
        return syntax.Junction(parts[0].span.through(parts[-1].span), parts[::2], parts[1].lower())

    either = both

    def sum(self, *parts: Any) -> Node:
        span = parts[0].span.through(parts[-1].span)
        return Chain(span, parts[::2], tuple(map(str, parts[1::2])))

    product = sum

    def signed(self, sign: Token, operand: Node) -> Node:
        span = self._span(sign).through(operand.span)
        if sign == "+":
            return replace(operand, span=span)
        return Chain(span, (syntax.Literal(span, 0.0), operand), ("-",))

    def power(self, base: Node, exponent: Node) -> Node:
        return Chain(base.span.through(exponent.span), (base, exponent), ("^",))

    def group(self, opening: Token, inner: Node, closing: Token) -> Node:
        return replace(inner, span=self._span(opening).through(self._span(closing)))

    def argument(self, name: Name | None, value: Node) -> Argument:
        return Argument((name or value).span.through(value.span), name, value)

    def items(self, *nodes: Node) -> tuple[Node, ...]:
        """Warns of a list like `[1,500, 2,500]`, whose spacing suggests other numbers."""
        text = self.source.text
        joints = [(a, b, text[a.span.end : b.span.start]) for a, b in pairwise(nodes)]
        if any(joint.startswith(", ") for _, _, joint in joints):
            for a, b, joint in joints:
                if joint == "," and text[a.span.end - 1].isdigit() and text[b.span.start].isdigit():
                    self.findings.warn(
                        f"`{shorten(a.span.through(b.span).text)}` is read as two values; "
                        "if it is one number, write it like 1_500 or 0.5"
                    )
                    break
        return nodes

    arguments = items

    def call(self, name: Name, _: Token, arguments: Any, closing: Token) -> Node:
        return syntax.Call(name.span.through(self._span(closing)), name, arguments or ())

    def sequence(self, opening: Token, items: Any, closing: Token) -> Node:
        return syntax.Items(self._span(opening).through(self._span(closing)), items or ())


class _Parser:
    def __init__(self, source: Source, findings: Findings) -> None:
        self.source, self.findings = source, findings
        self.tokens = 0

    def parse(self, piece: Piece, start: str) -> Any:
        if piece.fault:
            raise ModelError([piece.fault])
        parser: Any = _grammar(start).parse_interactive(piece.text, start)
        position = 0
        try:
            for token in parser.iter_parse():
                position = token.start_pos or 0
                self.tokens += 1
                if self.tokens > limits.TOKENS:
                    raise mistake(
                        self.span(piece, position, len(token)),
                        f"the model has more than {limits.TOKENS:,} words and symbols",
                        "move long lists to data files",
                    )
            position = len(piece.text)
            tree = parser.feed_eof()
        except UnexpectedInput as error:
            position = max(position, error.pos_in_stream or 0)
            raise self._syntax_error(piece, position, parser.accepts(), start) from None
        builder = _Builder(self.source, piece.start, self.findings)
        result = builder.transform(tree)
        if builder.faults:
            raise builder.faults[0]
        return result

    def span(self, piece: Piece, position: int, length: int) -> Span:
        return Span(self.source, piece.start + position, piece.start + position + length)

    def _syntax_error(self, piece: Piece, at: int, accepted: set[str], start: str) -> ModelError:
        text = piece.text
        if at and text[at - 1 : at + 1] in _HINTS and len(text[at - 1 : at + 1]) == 2:
            at -= 1
        word = match.group() if (match := _WORD.match(text, at)) else ""
        span = self.span(piece, at, len(word))
        if "RISK" in accepted:
            help = _HINTS.get(word) or _opening_help(word, text[at + len(word) :].lstrip())
            return mistake(span, f"a statement cannot start with `{shorten(word)}`", help)

        if "NUMBER" in accepted:
            wanted = "a value"
        elif accepted & {"NAME", "TEXT"}:
            wanted = "a name" if "NAME" in accepted else "a title in quotation marks"
        elif accepted == {"EQUAL"}:
            wanted = "`=`"
        else:
            *others, last = [v for k, v in _EXPECTED.items() if k in accepted] or ["more"]
            wanted = f"{', '.join(others)} or {last}" if others else last
        keyword = _head(piece).group(1).lower() if start == "statement" else ""
        if word in _HINTS:
            help = _HINTS[word]
        elif word in ("<", ">") and "AND" in accepted:
            help = "join two comparisons with `and`, as in `total > 100 and total < 200`"
        elif re.search(r"\bnot\s+$", text[max(at - 20, 0) : at], re.IGNORECASE):
            help = "there is no `not`; turn the comparison round, as `<=` for `>`"
        elif re.fullmatch(r"\d,\d|\d \d", text[max(at - 1, 0) : at + 2]) or (
            word[:1].isdigit() and text[:at].rstrip()[-1:].isdigit()
        ):
            help = "write thousands as 50_000 and decimals as 0.5; put a comma between values"
        elif not word and "NUMBER" in accepted and not text.endswith("="):
            help = "to go on to the next line, put the whole expression in brackets"
        elif keyword in FORMS:
            help = f"the statement looks like `{FORMS[keyword]}`"
        else:
            help = "give a number such as 0.01 or 1%, or a word"
        found = f"found `{shorten(word)}`" if word else "the line ends"
        return mistake(span, f"expected {wanted}, but {found}", help)


def _opening_help(word: str, rest: str) -> str:
    if word in ("+", "-", "*", "/", "and", "or") and not rest.startswith(("~", "=")):
        return "to go on from the line above, put the whole expression in brackets"
    if rest.startswith("~"):
        return f"write `risk {shorten(word)} ~ ...`"
    if rest.startswith("=") and not suggestion(word, ["total"]):
        return "put `let`, `report` or `set` before it"
    return suggestion(word, KEYWORDS) or f"start it with {listing(KEYWORDS, 'or')}"


def _head(piece: Piece) -> re.Match[str]:
    match = _HEAD.match(piece.text)
    assert match is not None
    return match


def parse_statements(source: Source, findings: Findings) -> list[Statement]:
    """A statement with a syntax error still declares its name, so its uses are not errors too."""
    parser = _Parser(source, findings)
    statements: list[Statement] = []
    for count, piece in enumerate(split(source)):
        if count == limits.STATEMENTS:
            message = f"the model has more than {limits.STATEMENTS:,} statements"
            raise mistake(parser.span(piece, 0, 1), message, "split it into several models")
        with findings.attempt():
            statements.append(parser.parse(piece, "statement"))
            continue
        if parser.tokens > limits.TOKENS:
            raise ModelError([])
        head = _head(piece)
        known = head.group(1).lower() in KEYWORDS
        group = 2 if known or head.group(2) else 1
        span = parser.span(piece, head.start(group), len(head.group(group)))
        keyword = head.group(1).lower() if known else "unknown"
        statements.append(Statement(span, keyword, Name(span, span.text), syntax.Broken(span)))
    return statements


def parse_value(source: Source, start: int, findings: Findings) -> Node:
    """The single value that fills the source from `start` on."""
    pieces = list(split(replace(source, text=" " * start + source.text[start:])))
    if len(pieces) != 1:
        span = Span(source, start, len(source.text))
        raise mistake(span, "expected one value", "give a number such as 0.01 or 1%, or a word")
    piece = pieces[0]
    if piece.fault and piece.fault.span:
        span = replace(piece.fault.span, source=source)
        raise ModelError([replace(piece.fault, span=span)])
    node: Node = _Parser(source, findings).parse(piece, "value")
    return node
