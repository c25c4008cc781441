"""A model as Qopula understood it, from its description."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from qopula.driver.description import LEVELS
from qopula.model.origin import LeftOut
from qopula.report.document import Element, Facts, Heading, Table, Title, Warnings, Words
from qopula.report.wording import count, counted, number, percent, some

Description = Mapping[str, Any]

_WHOLE_MATRIX = 40
"""A matrix of more risks than this takes pages, so its corner and its strongest pairs stand in."""
_CORNER, _PAIRS = 6, 5
_MOST_DECIMALS = 4


def check_view(description: Description) -> Iterator[Element]:
    risks, reports = description["risks"], description["reports"]
    if description["title"]:
        yield Title(description["title"])
    yield Warnings(description["warnings"])
    yield Heading("Risks")
    yield from _losses(description)
    yield from _files(description)
    yield Heading("Reports")
    yield Facts(list(reports.items()))
    yield Heading("Settings")
    yield Facts(_settings(description))
    sizes = f"{counted(len(risks), 'risk')} and {counted(len(reports), 'report')}"
    yield Words(f"The model is valid: {sizes}.", "good")


def audit(description: Description) -> Iterator[Element]:
    """All that a reader needs to know which model a result is of."""
    if not description:
        return
    yield Heading("The model")
    yield from _losses(description)
    yield Facts([("settings", ", ".join(map(" = ".join, _settings(description))))])
    for name, module in _modules(description):
        yield Heading(f"The module {name}")
        yield from _losses(module)
    yield from _files(description)


def _settings(description: Description) -> list[tuple[str, str]]:
    return [
        (key, percent(value) if key in ("tolerance", "confidence") else str(value))
        for key, value in description["settings"].items()
        if value is not None
    ]


def _losses(description: Description) -> Iterator[Element]:
    risks = description["risks"]
    yield Facts([(name, _marginal(risk)) for name, risk in risks.items()])
    yield Table(
        ("risk", "mean", "sd", *map(percent, LEVELS)),
        "~>>" + ">" * len(LEVELS),
        [
            (name, *map(number, (risk["mean"], risk["sd"], *risk["quantiles"].values())))
            for name, risk in risks.items()
        ],
    )
    bases: dict[str, list[str]] = {}
    for name, risk in risks.items():
        if risk["basis"]:
            bases.setdefault(risk["basis"], []).append(name)
    for basis, names in bases.items():
        yield Words(
            f"The figures of {some(names, 12)} rest on {basis}. They are a rough guide, and no "
            "answer is taken from them.",
            "quiet",
        )
    yield Facts([("copula", description["copula"]), ("total", description["total"])])
    if "min(max(" in description["total"]:
        yield Words("A layer of b above a is written as min(max(X - a, 0), b).", "quiet")
    if correlations := description["correlations"]:
        yield from _matrix(correlations["labels"], correlations["matrix"])


def _marginal(risk: Description) -> str:
    """A description only sums up a list of values, so the source stands beside it."""
    text, source = str(risk["marginal"]), risk["source"] or ""
    return f"{text}: `{source}`" if "[" in source and "[" not in text else text


def _matrix(labels: Sequence[str], rows: Sequence[Sequence[float]]) -> Iterator[Element]:
    matrix = np.array(rows)
    size = len(labels) if len(labels) <= _WHOLE_MATRIX else _CORNER
    exact = (d for d in range(2, _MOST_DECIMALS) if np.allclose(matrix, matrix.round(d), 0, 1e-12))
    decimals = next(exact, _MOST_DECIMALS)

    def written(value: float) -> str:
        return f"{value:z.{decimals}f}"

    yield Table(
        ("correlation", *labels[:size]),
        "~" + ">" * size,
        [(labels[i], *map(written, matrix[i, :size])) for i in range(size)],
        matrix=True,
    )
    if size < len(labels):
        firsts, seconds = np.triu_indices(len(labels), 1)
        pairs = matrix[firsts, seconds]
        strongest = "; ".join(
            f"{labels[firsts[k]]} and {labels[seconds[k]]}, {written(pairs[k])}"
            for k in np.argsort(-np.abs(pairs), kind="stable")[:_PAIRS]
        )
        yield Words(
            f"These are the first {size} of {len(labels):,} risks, and --json has the whole "
            f"matrix. Its correlations run from {written(pairs.min())} to {written(pairs.max())}, "
            f"with a mean of {written(pairs.mean())}. The strongest are: {strongest}.",
            "quiet",
        )


def _modules(description: Description, owner: str = "") -> Iterator[tuple[str, Description]]:
    for name, risk in description["risks"].items():
        if risk["module"]:
            yield owner + name, risk["module"]
            yield from _modules(risk["module"], f"{owner}{name}.")


def _rows(file: Description) -> tuple[str, str]:
    """Those used, and those left out. A circuit's file has none."""
    if not file["rows_used"]:
        return "", ""
    left_out = "; ".join(str(LeftOut(**part)) for part in file["rows_left_out"])
    return count(file["rows_used"]), left_out or "none"


def _files(description: Description) -> Iterator[Element]:
    uses = []
    for owner, own in (("", description), *((f"{n}.", m) for n, m in _modules(description))):
        uses += [(owner + n, file) for n, risk in own["risks"].items() for file in risk["data"]]
        uses += [(f"{owner}copula", file) for file in own["copula_data"]]
    if not uses:
        return
    yield Heading("Data")
    yield Table(
        ("for", "file", "column", "rows used", "left out"),
        "~~~>~",
        [
            (
                user,
                f"{file['file']}, sheet {file['sheet']}" if file["sheet"] else file["file"],
                some(file["columns"], 8),
                *_rows(file),
            )
            for user, file in uses
        ],
    )
    hashes = dict.fromkeys((file["file"], file["sha256"]) for _, file in uses)
    yield from (Words(f"SHA-256 of {name}: {digest}", "quiet") for name, digest in hashes)
