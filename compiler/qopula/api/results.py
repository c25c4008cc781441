"""What the public functions and their results share. Views are imported when they are asked for."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from qopula.data.atomic import write_atomically
from qopula.language.reading import load
from qopula.model.model import Model
from qopula_runtime.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from qopula.report.document import Element

FilePath = str | os.PathLike[str]


def as_model(model: Model | FilePath) -> Model:
    if isinstance(model, Model):
        return model
    if isinstance(model, str) and "\n" in model:
        raise InputError("this is text, and not a file's path; read it with `qopula.parse` first")
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"give a model or the path of its file, not a `{type(model).__name__}`; "
            "`qopula.build_model` makes a model from distributions or a data frame"
        )
    return load(model)


def fields_of(result: Any) -> dict[str, Any]:
    """The arguments that make the public form of a plain result."""
    return {field.name: getattr(result, field.name) for field in fields(result)}


class Shown(ABC):
    """A result with a page, which a notebook shows in its cell."""

    @abstractmethod
    def _view(self) -> Iterable[Element]: ...

    @overload
    def to_html(self, path: None = None) -> str: ...

    @overload
    def to_html(self, path: FilePath) -> None: ...

    def to_html(self, path: FilePath | None = None) -> str | None:
        """The page that `--html` writes: as text, or with `path` as that file."""
        from qopula.report.html import page

        if path is None:
            return page(self._view())
        write_atomically(Path(path), page(self._view()))
        return None

    def _repr_html_(self) -> str:
        from qopula.report.html import fragment

        return fragment(self._view())


def frame(rows: Sequence[Mapping[str, object]], *index: str) -> DataFrame:
    try:
        import pandas
    except ImportError as missing:
        raise InputError("`to_frame` needs pandas: pip install pandas") from missing
    return pandas.DataFrame(rows, columns=None if rows else list(index)).set_index(list(index))
