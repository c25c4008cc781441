"""The rows that were taken from a table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qopula.model.arrays import Floats, Ints
from qopula.model.family import ArgumentError
from qopula.model.origin import Origin
from qopula.model.spelling import shorten


@dataclass(frozen=True, eq=False)
class Labels:
    """A column of text. Row i has `names[codes[i]]`; names come in order of first appearance.

    `keys` are the names without what typing varies, such as letter case and stray spaces.
    """

    codes: Ints
    names: tuple[str, ...]
    keys: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Rows:
    """Aligned columns, each under the name of the argument that asked for it.

    `positions` count the file's columns from 0. Rows of equal `table` are from one table.
    `category` heads a column that sorts these rows into a few kinds, such as lines of business.
    """

    numbers: Mapping[str, Floats]
    texts: Mapping[str, Labels]
    lines: Ints
    headings: Mapping[str, str]
    positions: Mapping[str, int]
    origin: Origin
    table: object
    category: str | None
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, index: int) -> str:
        file, sheet = shorten(self.origin.file), self.origin.sheet
        if sheet:
            return f"row {self.lines[index]} of `{file}` (sheet `{sheet}`)"
        return f"line {self.lines[index]} of `{file}`"

    def require(self, key: str, holds: NDArray[np.bool_], rule: str, help: str | None) -> None:
        """Refuses the first row on which a rule about the column `key` does not hold."""
        broken = np.flatnonzero(~holds)
        if not len(broken):
            return
        index = int(broken[0])
        if key in self.numbers:
            value = f"{self.numbers[key][index]:g}"
        else:
            value = f"`{shorten(self.texts[key].names[self.texts[key].codes[index]])}`"
        others = f" (and {len(broken) - 1:,} more)" if len(broken) > 1 else ""
        found = f"`{shorten(self.headings[key])}` is {value} on {self.place(index)}{others}"
        raise ArgumentError(f"{rule}, but {found}", key, help)
