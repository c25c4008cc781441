"""The commands that need no model: `submit` and `backends`."""

from __future__ import annotations

import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated

import typer

from qopula.cli.approving import approval
from qopula.cli.exits import resumable
from qopula.cli.options import AsJson, BackendName, JournalFolder, Seed, Yes
from qopula.cli.streams import show, working
from qopula_runtime.errors import InputError


def submit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An OpenQASM 3 file.")],
    backend: BackendName = "embedded",
    shots: Annotated[int, typer.Option(metavar="N", min=1, help="How often to run it.")] = 1000,
    seed: Seed = None,
    journal: JournalFolder = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Run any OpenQASM 3 file, and print its counts."""
    from qopula.driver.order import Ceiling, offer_for
    from qopula.report.backends import counts_view
    from qopula_runtime.backends.dispatch import collect_in_flight
    from qopula_runtime.jobs import Request
    from qopula_runtime.journal import Journal
    from qopula_runtime.journal.digest import digest
    from qopula_runtime.session import Session

    with resumable(journal), working("running") as meter, ExitStack() as stack:
        text = _read(file)
        session = Session(backend, seed=secrets.randbelow(2**32) if seed is None else seed)
        name = session.backend.name
        stack.enter_context(_naming(file))
        session.check(text, shots)
        if journal is not None:
            session.journal = ledger = stack.enter_context(Journal(journal, digest(text), seed))
            session.seed = ledger.seed
            collect_in_flight(session.backend, ledger)
        request = Request(text, shots)
        if session.backend.remote:
            offer, confirm = offer_for(session.backend, "submit", request), approval(meter, yes)
            session.before_sending = Ceiling(session.backend, session.journal, offer, confirm)
        (result,) = session.sampler("submit")([request])
    counts = dict(sorted(result.counts.items()))
    show({"format": 1, "counts": counts}, lambda: counts_view(counts, name), as_json)


def backends(as_json: AsJson = False) -> None:
    """List the backends, and how to install the missing ones."""
    from qopula.report.backends import catalogue_view
    from qopula_runtime.backends.registry import catalogue

    known = catalogue()
    data = {"format": 1, "backends": [backend.to_dict() for backend in known]}
    show(data, lambda: catalogue_view(known), as_json)


def _read(path: Path) -> str:
    from qopula.data.access import decode, locate, marked_encoding, read_bytes
    from qopula_runtime.openqasm.limits import MAX_CHARACTERS

    content = read_bytes(locate(str(path), Path(), "check the path"), MAX_CHARACTERS)
    return decode(content, marked_encoding(content) or "cp1252", path.name, guessed=True)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """A backend sees only text, so its messages lack the file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace("<text>", str(path))) from error
