"""Mistakes in a model as data, and their rendering."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from qopula.model import limits
from qopula_runtime.errors import InputError

_SHOWN = 100


@dataclass(frozen=True)
class Source:
    """A model's text. A snippet from Python or the command line has no lines to refer to."""

    name: str
    text: str = field(repr=False)
    has_lines: bool = True


@dataclass(frozen=True)
class Span:
    """The characters `start` to `end` of a source. Lines and columns count from 1."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def source_line(self) -> str:
        end = self.source.text.find("\n", self.start)
        return self.source.text[self.start - self.column + 1 : end if end >= 0 else None]

    def through(self, last: Span) -> Span:
        return Span(self.source, self.start, last.end)

    def __str__(self) -> str:
        name = self.source.name
        return f"{name}:{self.line}:{self.column}" if self.source.has_lines else name


@dataclass(frozen=True)
class Diagnostic:
    span: Span | None
    message: str
    help: str | None = None

    def to_dict(self) -> dict[str, object]:
        span = self.span
        in_file = span if span and span.source.has_lines else None
        return {
            "file": span and span.source.name,
            "line": in_file and in_file.line,
            "column": in_file and in_file.column,
            "source": span and _excerpt(span)[0],
            "message": self.message,
            "help": self.help,
        }

    def __str__(self) -> str:
        lines = [f"{self.span}: {self.message}" if self.span else self.message]
        if self.span and self.span.source_line.strip():
            number = str(self.span.line) if self.span.source.has_lines else ""
            excerpt, carets = _excerpt(self.span)
            lines += [f"  {number} | {excerpt}", f"  {' ' * len(number)} | {carets}"]
        if self.help:
            lines.append(f"  help: {self.help}")
        return "\n".join(lines)


def _excerpt(span: Span) -> tuple[str, str]:
    """The span's line, cut to a readable length, and the carets that go under it."""
    line, start = span.source_line, span.column - 1
    if start > _SHOWN:
        line, start = "..." + line[start - _SHOWN // 2 :], _SHOWN // 2 + 3
    if len(line) > start + _SHOWN:
        line = line[: start + _SHOWN] + "..."
    line = "".join(c if c.isprintable() else " " for c in line)
    marked = line[start : start + span.end - span.start].rstrip()
    return line.rstrip(), " " * _width(line[:start]) + "^" * max(1, _width(marked))


def _width(text: str) -> int:
    spacing = (c for c in text if not unicodedata.combining(c))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in spacing)


class ModelError(InputError):
    """Every mistake found in a model. Each of `diagnostics` has a `span`, `message` and `help`.

    >>> import qopula
    >>> try:
    ...     qopula.parse("risk Motor ~ normal(100, 20)\\nreport capital = var(99.5)")
    ... except qopula.ModelError as error:
    ...     print(error.diagnostics[0].span.line, error.diagnostics[0].help)
    2 did you mean 99.5%?
    """

    def __init__(self, diagnostics: Sequence[Diagnostic]) -> None:
        self.diagnostics = list(diagnostics)
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))

    def to_dict(self) -> dict[str, object]:
        return {"diagnostics": [diagnostic.to_dict() for diagnostic in self.diagnostics]}


def mistake(span: Span | None, message: str, help: str | None) -> ModelError:
    return ModelError([Diagnostic(span, message, help)])


def already_reported() -> ModelError:
    """Abandons a check that rests on something broken, and adds no second message for it."""
    return ModelError([])


class TooManyMistakes(Exception):
    """Ends checking once more messages would help nobody."""


class Findings:
    """Collects errors and warnings, so that checking goes on past a mistake."""

    def __init__(self) -> None:
        self.errors: list[Diagnostic] = []
        self.warnings: dict[str, None] = {}
        self.failures = 0

    @contextmanager
    def attempt(self) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            self.failures += 1
            self.errors += [d for d in error.diagnostics if d not in self.errors]
            if len(self.errors) > limits.DIAGNOSTICS:
                raise TooManyMistakes from None

    @contextmanager
    def together(self) -> Iterator[None]:
        """Lets every attempt inside run, then fails if any of them did."""
        before = self.failures
        yield
        if self.failures > before:
            raise already_reported()

    def error(self, span: Span | None, message: str, help: str | None) -> None:
        with self.attempt():
            raise mistake(span, message, help)

    def warn(self, message: str) -> None:
        self.warnings[message] = None

    def failure(self) -> ModelError:
        """The errors in the order of the file."""
        found = self.errors[: limits.DIAGNOSTICS]
        found.sort(key=lambda d: (0, d.span.source.name, d.span.start) if d.span else (1, "", 0))
        if len(self.errors) > limits.DIAGNOSTICS:
            message = f"checking stopped after {limits.DIAGNOSTICS} errors"
            found.append(Diagnostic(None, message, "mend these, then check again"))
        return ModelError(found)
