"""Where a marginal or a copula was read from, so that a result can be audited."""

from __future__ import annotations

from dataclasses import dataclass

from qopula.model.spelling import listing


@dataclass(frozen=True)
class LeftOut:
    """Rows of a file that were not used. `reason` follows the count: "3 rows with no value"."""

    rows: int
    reason: str

    def __str__(self) -> str:
        return f"{self.rows:,} {'row' if self.rows == 1 else 'rows'} {self.reason}"


@dataclass(frozen=True)
class Origin:
    """`file` is as the model names it, `sha256` is of its bytes, and `rows` counts those used."""

    file: str
    sha256: str
    sheet: str | None
    columns: tuple[str, ...]
    rows: int
    left_out: tuple[LeftOut, ...] = ()

    def to_dict(self) -> dict[str, object]:
        return {
            "file": self.file,
            "sheet": self.sheet,
            "columns": list(self.columns),
            "rows_used": self.rows,
            "rows_left_out": [{"rows": part.rows, "reason": part.reason} for part in self.left_out],
            "sha256": self.sha256,
        }

    def describe(self) -> str:
        """All but the hash, in one line."""
        parts = [listing([self.file])]
        if self.sheet:
            parts.append(f"sheet {listing([self.sheet])}")
        if self.columns:
            noun = "column" if len(self.columns) == 1 else "columns"
            parts.append(f"{noun} {listing(self.columns)}")
        used = ", ".join([*parts, f"{self.rows:,} {'row' if self.rows == 1 else 'rows'} used"])
        return f"{used}; left out: {', '.join(map(str, self.left_out))}" if self.left_out else used
