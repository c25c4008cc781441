"""OpenQASM text with its name, and errors that point into it."""

from __future__ import annotations

from dataclasses import dataclass

from qopula_runtime.errors import InputError
from qopula_runtime.openqasm.limits import MAX_CHARACTERS, MAX_STEPS

_SHOWN = 160


class Refusal(Exception):
    """Why a statement cannot be read. Whoever knows its line adds it."""


@dataclass(frozen=True)
class Source:
    name: str
    text: str

    @classmethod
    def of(cls, text: str, name: str) -> Source:
        """The text without a byte order mark, and with one kind of line end."""
        if len(text) > MAX_CHARACTERS:
            raise InputError(
                f"{name} has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}; "
                "put what repeats into gate definitions"
            )
        return cls(name, text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))

    def error(self, line: int, message: str) -> InputError:
        lines = self.text.rstrip().split("\n", line)
        line = max(1, min(line, len(lines)))
        shown = lines[line - 1].strip()
        return InputError(
            f"{self.name}, line {line}: {_tame(message, 4 * _SHOWN)}\n"
            f"  {line} | {_tame(shown, _SHOWN)}"
        )


def _tame(text: str, length: int) -> str:
    """Text that is short, and safe to send to a terminal."""
    clipped = text if len(text) <= length else f"{text[:length]}..."
    return "".join(letter if letter.isprintable() else " " for letter in clipped)


class Budget:
    """A bound on the work of one pass over a text, in proportion to its length."""

    def __init__(self, source: Source) -> None:
        self._left = MAX_STEPS + 2 * len(source.text)

    def spend(self, steps: int) -> None:
        self.foresee(steps)
        self._left -= steps

    def foresee(self, steps: int) -> None:
        """Refuse now if that many more steps would be too many."""
        if steps > self._left:
            raise Refusal(
                f"loops, broadcasts, conditions, parameters and controls expand past the limit of "
                f"{MAX_STEPS:,} steps; make them smaller, or repeat a gate with `pow(k) @`"
            )
