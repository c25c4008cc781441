"""Takes aligned columns from a file, and says which rows it left out and where it guessed."""

from __future__ import annotations

import re

import numpy as np

from qopula.data.access import FileError
from qopula.data.body import (
    Body,
    check_widths,
    leave_out_header_rows,
    leave_out_notes,
    warn_of_year,
)
from qopula.data.cells import EXACT, Mask
from qopula.data.columns import LOSSES, Choice, Selection, choose
from qopula.data.matching import keep_matching
from qopula.data.neighbours import Neighbours
from qopula.data.numerals import NumberReader
from qopula.data.reader import File
from qopula.data.rows import Labels, Rows
from qopula.data.sections import leave_out_further_tables
from qopula.data.shapes import is_empty
from qopula.data.summaries import Summaries
from qopula.data.table import bare_key, label_key
from qopula.model.arrays import Floats, Ints
from qopula.model.origin import Origin
from qopula.model.spelling import listing

# Slips of spelling are looked for among this many labels; more are numbers or codes.
_COMPARED_LABELS = 2_000


def read_rows(file: File, selection: Selection) -> Rows:
    choice = choose(file.tables, selection)
    header, table, positions = choice.header, choice.header.table, choice.positions
    body = _body(choice, selection)
    summaries = Summaries(body, selection.totals)
    if selection.where:
        keep_matching(body, selection.where, choice.filtered, selection.decimal, summaries.marked())
    summaries.leave_out_labelled(is_filtered=selection.where is not None)
    check_widths(body)

    numbers = {key: _numbers(body, positions[key], key, selection) for key in selection.numbers}
    if numbers:
        kept = summaries.leave_out_computed(list(numbers.values()))
        numbers = {key: values[kept] for key, values in numbers.items()}
    summaries.warn_if_none()
    kept = _leave_out_empty(body, choice, selection, numbers)
    numbers = {key: _zeroed(values[kept]) for key, values in numbers.items()}
    texts = {key: _labels(body, positions[key]) for key in selection.texts}
    lines, category = table.lines[body.rows], None
    if LOSSES in numbers:
        neighbours = Neighbours(body, choice, selection, numbers[LOSSES])
        body.warnings += neighbours.warnings()
        category = neighbours.category()
    if table.width == 1 and len(numbers) == len(positions) == 1 and not selection.where:
        ((key, values),) = numbers.items()
        numbers[key], lines = _with_blank_lines(body, values, lines, selection)

    headings = {key: header.heading(index) or str(index + 1) for key, index in positions.items()}
    columns = tuple(dict.fromkeys(headings.values()))
    return Rows(
        numbers,
        texts,
        lines,
        headings,
        positions,
        Origin(file.name, file.sha256, table.sheet, columns, len(lines), body.left_out),
        table=(file.sha256, table.sheet),
        category=category,
        warnings=(*table.doubts, *choice.doubts, *body.warnings),
    )


def _body(choice: Choice, selection: Selection) -> Body:
    """The rows of the header's own table."""
    keys = [*selection.numbers, *selection.texts]
    body = Body(choice.header, choice.positions[keys[0]] if keys else 0)
    if selection.numbers:
        leave_out_header_rows(body, keeps_numbers=selection.totals == "keep")
    if not body.table.is_typed:
        leave_out_further_tables(body, is_confirmed=selection.header is not None)
        leave_out_notes(body)
    if not len(body):
        raise _no_numbers(body, body.index, keys[0] if keys else "path")
    if LOSSES in selection.numbers and selection.totals != "keep":
        warn_of_year(body)
    return body


def _zeroed(values: Floats) -> Floats:
    values[np.isnan(values)] = 0.0
    return values


def _no_numbers(body: Body, index: int, argument: str) -> FileError:
    help = "choose another column"
    if body.table.sheet:
        help += "; if it holds formulas, open and save the workbook so that they have values"
    return FileError(f"{body.header.name(index)} of {body.table} holds no numbers", help, argument)


def _numbers(body: Body, index: int, argument: str, selection: Selection) -> Floats:
    reader = NumberReader(body.table, body.cells(index), body.place)
    values = reader.read(selection.decimal)
    body.warnings += reader.warnings
    if np.isnan(values).all():
        raise _no_numbers(body, index, argument)
    return values


def _leave_out_empty(
    body: Body, choice: Choice, selection: Selection, numbers: dict[str, Floats]
) -> Mask:
    kept = np.ones(len(body), dtype=bool)
    for key, index in choice.positions.items():
        is_text = key not in numbers
        empty = _missing_labels(body, index) if is_text else np.isnan(numbers[key])
        if not empty.any() or (selection.empty == "zero" and not is_text):
            continue
        if selection.empty != "skip":
            count = np.count_nonzero(empty)
            other = "or fill them in" if is_text else 'or `empty = "zero"` to count them as 0'
            raise FileError(
                f"{body.header.name(index)} has no value on {body.place(int(empty.argmax()))}"
                + (f", nor on {count - 1:,} more" if count > 1 else ""),
                f'give `empty = "skip"` to leave such rows out, {other}',
            )
        kept &= ~empty
    if not kept.any():
        raise FileError(f"no row of {body.table} has a value in every column", "fill them in")
    body.keep(kept, "with no value")
    return kept


def _missing_labels(body: Body, index: int) -> Mask:
    """`NA` may be North America, so it is a missing label only among numbers and dates."""
    cells = body.cells(index)
    codes, firsts = cells.distinct(masked=True)
    texts = cells.take(firsts).texts()
    missing = np.array([is_empty(text) for text in texts], dtype=bool)
    numbered = all(is_empty(text) or any(map(str.isdigit, text)) for text in texts)
    return missing[codes] if numbered and not missing.all() else cells.lengths == 0


def _labels(body: Body, index: int) -> Labels:
    cells = body.cells(index)
    codes, firsts = cells.distinct()
    names: dict[str, str] = {}
    numbers: dict[str, int] = {}
    merged = []
    for text in cells.take(firsts).texts():
        key = label_key(text)
        # A column of whole numbers is often written as floats.
        if key.endswith("0") and "." in key and re.fullmatch(r"\d+\.0+", key):
            key = key.partition(".")[0]
        names.setdefault(key, text.lstrip(EXACT))
        merged.append(numbers.setdefault(key, len(numbers)))
    _warn_of_twins(body, index, list(names.values())[:_COMPARED_LABELS])
    return Labels(np.array(merged)[codes], tuple(names.values()), tuple(names))


def _warn_of_twins(body: Body, index: int, names: list[str]) -> None:
    firsts: dict[str, str] = {}
    for name in names:
        if (twin := firsts.setdefault(bare_key(name), name)) != name:
            body.warnings.append(
                f"{listing([twin, name])} in {body.header.name(index)} of {body.table} are taken "
                "as different; spell them alike if they are the same"
            )
            return


def _with_blank_lines(
    body: Body, values: Floats, lines: Ints, selection: Selection
) -> tuple[Floats, Ints]:
    """In a file of one column, an empty line among the values may be an empty cell."""
    table, start = body.table, body.header.start
    first = table.lines[start - 1] if start else lines[0]
    top, bottom = np.searchsorted(table.lines, [first, lines[-1]])
    if bottom - top == lines[-1] - first:
        return values, lines
    blank = np.setdiff1d(np.arange(first, lines[-1]), table.lines, assume_unique=True)
    if selection.empty == "zero":
        merged = np.concatenate([lines, blank])
        order = np.argsort(merged)
        return np.concatenate([values, np.zeros(len(blank))])[order], merged[order]
    if selection.empty is None:
        body.warnings.append(
            f"empty lines among the values of {table} are left out ({len(blank):,}, from "
            f'line {blank[0]}); give `empty = "zero"` to count them as 0, or "skip" to confirm'
        )
    return values, lines
