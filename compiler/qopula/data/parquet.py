"""Reads Parquet files, through the `parquet` extra. The header counts as line 1."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from qopula.data.access import FileError
from qopula.data.cells import EXACT, JOINT, Cells
from qopula.data.packing import check_unpacked_size
from qopula.data.table import Table, too_large
from qopula.model import limits

_BATCH_ROWS = 2**13


def read_parquet(content: bytes, name: str) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        message = f"`{name}` is a Parquet file, and the library for those is not installed"
        raise FileError(message, "run `pip install 'qopula[parquet]'`", "path") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        _check_size(file.metadata, content, name)
        # pandas saves an index with no name under a name of its own.
        headings = ["" if h.startswith("__index_level_") else h for h in file.schema_arrow.names]
        text = bytearray("".join(_safe(heading) + JOINT for heading in headings).encode())
        for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
            text += _joined(batch)
            if len(text) > 2 * limits.DATA_BYTES:
                raise too_large(f"`{name}`", limits.DATA_BYTES // 2**20, "MB of text")
    except FileError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        message = f"`{name}` is a damaged Parquet file"
        raise FileError(message, "save it again, as Parquet or CSV", "path") from error
    cells = Cells.joined(bytes(text))
    rows = len(cells) // max(len(headings), 1)
    return Table(name, cells, np.full(rows, len(headings)), np.arange(1, rows + 1), is_typed=True)


def _check_size(metadata: Any, content: bytes, name: str) -> None:
    if metadata.num_rows > limits.DATA_ROWS:
        raise too_large(f"`{name}`", limits.DATA_ROWS, "rows")
    if metadata.num_rows * metadata.num_columns > limits.DATA_CELLS:
        raise too_large(f"`{name}`", limits.DATA_CELLS, "cells")
    parts = (metadata.row_group(index) for index in range(metadata.num_row_groups))
    check_unpacked_size(sum(part.total_byte_size for part in parts), content, name)


def _safe(text: str) -> str:
    return text.replace(EXACT, " ").replace(JOINT, " ").strip()


def _joined(batch: Any) -> bytes:
    """The cells row by row, with `JOINT` after each."""
    from pyarrow import compute

    rows = compute.binary_join_element_wise(*map(_texts, batch.columns), "", JOINT)
    return "".join(rows.to_pylist()).encode()


def _texts(column: Any) -> Any:
    import pyarrow
    from pyarrow import compute, types

    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    try:
        texts = compute.cast(column, pyarrow.string())
    except (pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid):
        # Lists, records and bytes are neither losses nor labels.
        return pyarrow.array(["?"] * len(column))
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        marked = compute.binary_join_element_wise(EXACT, compute.ascii_lower(texts), "")
        texts = compute.if_else(compute.is_finite(column), marked, texts)
    else:
        texts = compute.replace_substring_regex(texts, r"[\x00\x01]", " ")
        texts = compute.utf8_trim_whitespace(texts)
    # A row of missing values is still a row.
    return compute.fill_null(texts, "null" if types.is_primitive(kind) else "")
