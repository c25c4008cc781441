"""Finds the sheet and the columns that a model means."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

from qopula.data.access import FileError
from qopula.data.cells import EXACT
from qopula.data.filters import Filter
from qopula.data.headers import Header, find_header, is_data
from qopula.data.roles import names_amounts, names_labels, role
from qopula.data.shapes import Decimal, is_abbreviated, is_empty, is_number, rough_value
from qopula.data.table import HEAD_ROWS, Table, label_key, loose_key
from qopula.model.spelling import choices, listing, shorten

LOSSES = "column"
"""The argument of `data` that names the losses. It alone may be worked out from the file."""


@dataclass(frozen=True)
class Selection:
    """What a model asks of a table.

    `numbers` and `texts` map arguments to a heading, to a position from 1, or to None for the
    column headed like the argument. `header` is a line, and 0 for none.
    """

    risk: str
    numbers: Mapping[str, str | int | None]
    texts: Mapping[str, str | int] = field(default_factory=dict)
    header: int | None = None
    empty: Literal["skip", "zero"] | None = None
    totals: Literal["skip", "keep"] | None = None
    decimal: Decimal | None = None
    where: Filter | None = None

    @property
    def named(self) -> dict[str, str | int]:
        """Every column but losses that are left to be worked out."""
        wanted = {**self.numbers, **self.texts}
        return {
            key: key if name is None else name
            for key, name in wanted.items()
            if (key, name) != (LOSSES, None)
        }

    @property
    def headings(self) -> tuple[str, ...]:
        """The headings that the table must have."""
        named = [name for name in self.named.values() if isinstance(name, str)]
        return (*named, *(self.where.columns if self.where else ()))


class Basis(IntEnum):
    """Why a column is taken as the losses, from the best reason to the worst."""

    NAMED = 0
    ONLY_NUMBERS = 1
    OTHERS_ARE_LABELS = 2
    NOTHING_BETTER = 3


@dataclass(frozen=True, eq=False)
class Choice:
    """`positions` count from 0: by argument, and in `filtered` by the name that `where` uses."""

    header: Header
    positions: Mapping[str, int]
    filtered: Mapping[str, int]
    basis: Basis
    doubts: tuple[str, ...]


def choose(tables: Sequence[Table], selection: Selection) -> Choice:
    found, errors = [], []
    for table in tables:
        try:
            found.append(_choose(table, selection))
        except FileError as error:
            errors.append(error)
    if not found:
        raise max(errors, key=lambda error: "did you mean" in str(error))
    best = min(choice.basis for choice in found)
    found = [choice for choice in found if choice.basis == best]
    if len(found) > 1:
        sheets = listing((choice.header.table.sheet or "" for choice in found), "or")
        message = f"several sheets of `{tables[0].name}` could hold this column"
        raise FileError(message, f"give `sheet` as {sheets}")
    return found[0]


def _choose(table: Table, selection: Selection) -> Choice:
    heading = next(iter(selection.headings), None)
    header = find_header(table, selection.header, heading, selection.risk)
    positions = {key: _position(header, name, key) for key, name in selection.named.items()}
    names = selection.where.columns if selection.where else ()
    filtered = {name: _position(header, name, "where") for name in names}
    basis, doubts = Basis.NAMED, list(header.doubts)
    if LOSSES in selection.numbers and LOSSES not in positions:
        taken, tested = set(positions.values()), set(filtered.values())
        index, basis = _losses(header, selection.risk, taken, tested, doubts)
        positions = {LOSSES: index, **positions}
    elif isinstance(selection.numbers.get(LOSSES), int):
        doubts += _role_doubts(header, positions[LOSSES])
    return Choice(header, positions, filtered, basis, tuple(doubts))


def _headed(header: Header, name: str, argument: str, *, loosely: bool = False) -> int | None:
    key = loose_key if loosely else label_key
    wanted, headings = key(name), header.headings
    matches = [index for index, heading in enumerate(headings) if key(heading) == wanted]
    matches = [index for index in matches if headings[index] == name] or matches
    if len(matches) > 1:
        first, second = (f"`{argument} = {index + 1}`" for index in matches[:2])
        help = f"give its position: {first} or {second}"
        raise FileError(
            f"{header.table} has {len(matches)} columns `{shorten(name)}`",
            "give them different headings" if argument == "where" else help,
            argument,
        )
    return matches[0] if matches else None


def _position(header: Header, name: str | int, argument: str) -> int:
    table = header.table
    if isinstance(name, int):
        if name > table.width:
            help = f'give at most {table.width}, or a heading in quotation marks, as "{name}"'
            raise FileError(f"{table} has no column number {name}", help, argument)
        return name - 1
    if (index := _headed(header, name, argument)) is not None:
        return index
    if known := [heading for heading in header.headings if heading]:
        help = choices(name, known)
    elif argument == "where":
        help = "it has no header; add one"
    else:
        help = f"it has no header; give a position, as `{argument} = 1`"
    if name == argument:
        help += f"; name the column with `{argument} = ...`"
    if not "".join([name, *known]).isascii() and not table.sheet:
        help += " (if letters look wrong, give the file's `encoding`)"
    raise FileError(f"{table} has no column `{shorten(name)}`", help, argument)


def _sample(header: Header, index: int) -> list[str]:
    rows = header.table.rows(header.start, header.start + HEAD_ROWS)
    return [row[index] for row in rows if index < len(row) and not is_empty(row[index])]


def _role(header: Header, index: int) -> str | None:
    if header.has_row_names and index == 0:
        return "row names"
    cells = _sample(header, index)
    values = [value for cell in cells if (value := rough_value(cell)) is not None]
    return role(header.heading(index), values)


def _role_doubts(header: Header, index: int) -> list[str]:
    found = _role(header, index)
    if found is None or (found == "identifiers" and not header.heading(index)):
        return []
    return [
        f"{header.name(index)} of {header.table} is taken as the losses, but seems to hold "
        f"{found}; give `column` as its heading to confirm, or as another"
    ]


def _losses(
    header: Header, risk: str, taken: set[int], tested: set[int], doubts: list[str]
) -> tuple[int, Basis]:
    """The column headed like the risk, or else the only one of numbers that are not labels."""
    table = header.table
    for loosely in (False, True):
        index = _headed(header, risk, LOSSES, loosely=loosely)
        if index is not None and index not in taken:
            return index, Basis.NAMED
    rows = table.rows(header.start, header.start + HEAD_ROWS)
    filled = {index for row in rows for index, cell in enumerate(row) if is_number(cell)}
    numeric = sorted(filled - taken)
    roles = {index: _role(header, index) for index in numeric}
    amounts = [index for index in numeric if roles[index] in (None, "probabilities")]
    spoilt = [i for i in range(table.width) if i not in filled | taken and _is_spoilt(header, i)]
    if spoilt and not amounts:
        # Reading it names the first cell that is not a number.
        return spoilt[0], Basis.NOTHING_BETTER
    if len(numeric) == 1:
        index = numeric[0]
        doubts += _role_doubts(header, index) or _spoilt_doubts(header, index, spoilt)
        return index, Basis.ONLY_NUMBERS if amounts else Basis.NOTHING_BETTER
    if not numeric:
        raise FileError(f"{table} has no column of numbers", "check the file's `delimiter`", "path")
    untested = [index for index in amounts if index not in tested]
    if len(untested) == 1 and names_amounts(header.heading(untested[0])):
        amounts = untested
    if len(amounts) == 1 and header.headings and not spoilt:
        index = amounts[0]
        for other in numeric:
            if other != index and other not in tested and not names_labels(header.heading(other)):
                doubts.append(
                    f"{header.name(index)} of {table} is taken as the losses, since "
                    f"{header.name(other)} seems to hold {roles[other]}; give `column` to be sure"
                )
        doubts += _role_doubts(header, index)
        return index, Basis.OTHERS_ARE_LABELS
    raise _several(header, numeric, amounts)


def _is_spoilt(header: Header, index: int) -> bool:
    """Whether a column with no number was meant to hold amounts."""
    cells = set(_sample(header, index))
    if 2 * sum(map(is_abbreviated, cells)) > len(cells):
        return True
    has_digits = all(any(map(str.isdigit, cell)) and not is_data(cell) for cell in cells)
    return names_amounts(header.heading(index)) and has_digits


def _spoilt_doubts(header: Header, index: int, spoilt: list[int]) -> list[str]:
    return [
        f"{header.name(index)} of {header.table} is taken as the losses, since "
        f"`{shorten(cell.lstrip(EXACT))}` in {header.name(other)} is not a number; "
        "give `column` to be sure"
        for other in spoilt[:1]
        for cell in _sample(header, other)[:1]
    ]


def _several(header: Header, numeric: list[int], amounts: list[int]) -> FileError:
    weights = [index for index in amounts if _role(header, index) == "probabilities"]
    likely = [index for index in amounts if index not in weights] or numeric
    names = listing(filter(None, map(header.heading, likely)), "or")
    help = f"give `column` as {names}" if names else "give a position, as `column = 1`"
    if weights and header.heading(weights[0]):
        help += f', and `weights = "{shorten(header.heading(weights[0]))}"` for the probabilities'
    return FileError(f"{header.table} has {len(numeric)} columns of numbers", help)
