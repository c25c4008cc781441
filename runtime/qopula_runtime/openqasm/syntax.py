"""Parses any OpenQASM text with the reference parser, within limits and without noise.

That parser takes milliseconds a statement. So each run of plain statements, the bulk of any long
file, is lifted out first, and stands in the tree as one marker.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

from antlr4 import CommonTokenStream, InputStream  # type: ignore[import-untyped]
from openqasm3 import ast, parser

from qopula_runtime.openqasm.exporters import respelled
from qopula_runtime.openqasm.limits import (
    MAX_BRACKETS,
    MAX_OPERATORS,
    MAX_PARSED_CHARACTERS,
    MAX_PARSED_TOKENS,
    MAX_PLAIN_STATEMENTS,
)
from qopula_runtime.openqasm.plain_calls import match_plain, plain_statement
from qopula_runtime.openqasm.source import Source

_MARKER = "_qopula_run_"
_IGNORED = re.compile(
    r'(?P<string>"[^"\n]{0,4096}")|//[^\n]*|/\*.*?(?:\*/|(?P<open>\Z))|^[ \t]*+@\w[^\n]*',
    re.DOTALL | re.MULTILINE,
)
_UNREADABLE = re.compile(rf"\b(?:pragma|cal|defcal|opaque|{_MARKER}\w*)\b")
# The set of a `for` ends no statement: what follows it is the loop's body, and only one statement.
_BOUNDARY = re.compile(r"(?P<set>\bin\s*+\{[^;{}]*+\})|[;{}]")
_PHYSICAL = re.compile(r"\$[0-9]+")
_TOKEN = re.compile(r"\w+|\*\*|\S")
_VERSION = re.compile(r"\s*OPENQASM\s+([0-9.]+)")


Runs = dict[str, list[tuple[int, ast.Statement]]]
"""For each marker, the statements that it stands for and their lines."""


@dataclass(frozen=True)
class Syntax:
    statements: Sequence[ast.QASMNode]
    legacy: bool
    """Whether the text is OpenQASM 2."""
    physical: dict[str, int]
    """Each qubit such as `$0`, and the line on which it first stands."""
    runs: Runs

    def lines(
        self, statements: Sequence[ast.QASMNode], line: int
    ) -> Iterator[tuple[int, ast.QASMNode]]:
        """Each statement with its own line or else `line`, and each marker replaced by its run."""
        for statement in statements:
            if isinstance(statement, ast.QuantumGate) and statement.name.name in self.runs:
                yield from self.runs[statement.name.name]
            else:
                yield statement.span.start_line if statement.span else line, statement

    def walk(self, node: Any, *, blocks: bool = True) -> Iterator[Any]:
        """Every node of a statement, each after its own parts; and of its `blocks`, if asked."""
        parts = node if isinstance(node, list | tuple) else ()
        if isinstance(node, ast.QASMNode):
            parts = [getattr(node, part.name) for part in fields(node)]
        for _, part in self.lines([p for p in parts if isinstance(p, ast.QASMNode)], 0):
            if blocks or not isinstance(part, ast.Statement):
                yield from self.walk(part, blocks=blocks)
        for part in parts:
            if isinstance(part, list | tuple):
                yield from self.walk(part, blocks=blocks)
        yield node


def parse(source: Source) -> Syntax:
    text = _without_comments(source)
    if not text.strip():
        raise source.error(1, "there is no OpenQASM statement here")
    legacy = _is_legacy(text, source)
    text = respelled(text, legacy)
    if found := _UNREADABLE.search(text):
        message = f"`{found[0]}` has no meaning as a circuit of standard gates; remove it"
        raise source.error(_line(text, found.start()), message)
    physical = _physical_qubits(text)
    text = text.replace("@", "@ ")  # or `ctrl @x` would be taken for an annotation
    text, runs = _lift_runs(text, source)
    text = re.sub(r"[^\S\n]+", " ", text)
    _check_size(text, source)
    return Syntax(_reference_parse(text, source).statements, legacy, physical, runs)


def _is_legacy(text: str, source: Source) -> bool:
    """Without a version line, the include tells, and failing that the declarations do."""
    version = _VERSION.match(text)
    if version is None:
        if "qelib1.inc" in text or "stdgates.inc" in text:
            return "stdgates.inc" not in text
        return bool(re.search(r"\bqreg\b", text)) and not re.search(r"\b(?:qu)?bit\b", text)
    if version[1] not in ("2", "2.0", "3", "3.0", "3.1"):
        message = f"OpenQASM {version[1]} is not read; the versions are 2.0, 3.0 and 3.1"
        raise source.error(_line(text, version.end()), message)
    return version[1].startswith("2")


def _physical_qubits(text: str) -> dict[str, int]:
    lines: dict[str, int] = {}
    line, position = 1, 0
    for match in _PHYSICAL.finditer(text):
        if match[0] not in lines:
            line, position = line + text.count("\n", position, match.start()), match.start()
            lines[match[0]] = line
    return lines


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _without_comments(source: Source) -> str:
    """The text without comments and annotations, every line in its place."""

    def blank(match: re.Match[str]) -> str:
        if match["open"] is not None:
            raise source.error(_line(source.text, match.start()), "this comment has no `*/`")
        return match["string"] or " " + "\n" * match[0].count("\n")

    return _IGNORED.sub(blank, source.text)


def _lift_runs(text: str, source: Source) -> tuple[str, Runs]:
    kept: list[str] = []
    runs: Runs = {}
    nodes: dict[str, ast.Statement] = {}
    position, line, lifted = 0, 1, 0
    while (boundary := _BOUNDARY.search(text, position)) and len(kept) <= MAX_PARSED_TOKENS:
        kept.append(text[position : boundary.end()])
        position, line = boundary.end(), line + kept[-1].count("\n")
        run, first_line = [], line
        while not boundary["set"] and (match := match_plain(text, position)):
            if (call := match["call"]) not in nodes:
                nodes[call] = plain_statement(match)
            line += text.count("\n", position, match.start("call"))
            run.append((line, nodes[call]))
            position, line, lifted = match.end(), line + call.count("\n"), lifted + 1
            if lifted > MAX_PLAIN_STATEMENTS:
                message = f"over {MAX_PLAIN_STATEMENTS:,} gate calls; use gate definitions"
                raise source.error(line, message)
        if run:
            marker = f"{_MARKER}{len(runs)}"
            runs[marker] = run
            before, after = run[0][0] - first_line, line - run[0][0]
            kept.append("\n" * before + f" {marker} q;" + "\n" * after)
    return "".join(kept) + text[position:], runs


def _check_size(text: str, source: Source) -> None:
    depth = operators = 0
    for number, match in enumerate(_TOKEN.finditer(text)):
        token = match[0]
        depth = max(0, depth + (token in "([{") - (token in ")]}"))
        operators = 0 if token in ";,{}" else operators + (token in "+-**/%^~!&|<>=[@")
        if depth > MAX_BRACKETS:
            problem = f"brackets nest more than {MAX_BRACKETS} deep"
        elif operators > MAX_OPERATORS:
            problem = f"an expression has more than {MAX_OPERATORS} operators; use `const`"
        elif len(token) > 1000:
            problem = "a name or a number has more than 1,000 characters"
        elif number > MAX_PARSED_TOKENS:
            problem = (
                f"the text has over {MAX_PARSED_TOKENS:,} tokens outside plain gate calls; "
                "write angles and indices as numbers"
            )
        else:
            continue
        raise source.error(_line(text, match.start()), problem)
    if len(text) > MAX_PARSED_CHARACTERS:
        problem = f"the text has over {MAX_PARSED_CHARACTERS:,} characters outside plain gate calls"
        raise source.error(_line(text, MAX_PARSED_CHARACTERS), problem)


class _Listener:
    """Stops ANTLR at its first error. Its own listener would print to standard error."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def syntaxError(self, _: Any, token: Any, line: int, *details: Any) -> None:
        if token is None:
            raise self._source.error(line, "a character here is not part of OpenQASM")
        if token.type == token.EOF:
            raise self._source.error(line, "the text ends too early; is a `;` or a `}` missing?")
        near = "this statement" if token.text.startswith(_MARKER) else f"`{token.text}`"
        raise self._source.error(
            line, f"the syntax breaks at {near}; look for a missing `;`, `,` or bracket before it"
        )

    def _ignore(self, *details: Any) -> None:
        """ANTLR also reports on its own choices, which are not errors."""

    reportAmbiguity = reportAttemptingFullContext = reportContextSensitivity = _ignore


class _Visitor(parser.QASMNodeVisitor):
    line = 1
    """Of the statement last entered."""

    def visitStatement(self, ctx: Any) -> Any:
        self.line = ctx.start.line
        return super().visitStatement(ctx)


def _reference_parse(text: str, source: Source) -> ast.Program:
    """`openqasm3.parse`, but for its error listeners."""
    reference: Any = parser
    lexer = reference.qasm3Lexer(InputStream(text))
    grammar = reference.qasm3Parser(CommonTokenStream(lexer))
    for recognizer in (lexer, grammar):
        recognizer.removeErrorListeners()
        recognizer.addErrorListener(_Listener(source))
    try:
        tree = grammar.program()
    except RecursionError:
        raise source.error(grammar.getCurrentToken().line, "this nests too deeply") from None
    visitor = _Visitor()  # type: ignore[no-untyped-call]
    try:
        program: ast.Program = visitor.visitProgram(tree)
    except parser.QASM3ParsingError as error:
        message = re.sub(r"^L\d+(:C\d+)?: ", "", str(error))
        raise source.error(visitor.line, message) from None
    except (RecursionError, ValueError, AttributeError, TypeError, LookupError):
        # The grammar lets through some text that the visitor does not expect.
        raise source.error(visitor.line, "this statement is malformed") from None
    return program
