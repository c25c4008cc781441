"""Views of the backends, and of the counts that one returned."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from qopula.report.document import Element, Facts, Heading, Table, Words
from qopula.report.wording import counted
from qopula_runtime.backends.registry import BackendInfo

_MOST_OUTCOMES = 64


def catalogue_view(backends: Sequence[BackendInfo]) -> Iterator[Element]:
    states = {True: Words("yes", "good"), False: Words("no", "bad")}
    yield Table(
        ("backend", "installed", "what it is"),
        "<<~",
        [(backend.name, states[backend.installed], backend.description) for backend in backends],
    )
    if missing := [(b.name, b.install) for b in backends if not b.installed and b.install]:
        yield Heading("To install the missing ones, in Qopula's checkout")
        yield Facts(missing)


def counts_view(counts: Mapping[str, int], backend: str) -> Iterator[Element]:
    shots = sum(counts.values())
    shown = sorted(sorted(counts, key=lambda bits: (-counts[bits], bits))[:_MOST_OUTCOMES])
    yield Table(
        ("bits", "count", "share"),
        "<>>",
        [(bits, f"{counts[bits]:,}", f"{counts[bits] / shots:.2%}") for bits in shown],
    )
    footer = f"{counted(shots, 'shot')} on {backend}. Bit 0 is rightmost."
    if len(shown) < len(counts):
        footer += (
            f" These are the {len(shown)} commonest of {len(counts):,} outcomes; --json has all."
        )
    yield Words(footer, "quiet")
