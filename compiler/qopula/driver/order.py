"""The order of a paid run, and the ceiling that holds the run to it.

The ceiling counts what is really sent, so it holds however far the run departs from its forecast.
The forecast only sets how much is asked for.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, replace

from qopula_runtime.backends.admission import split_shots
from qopula_runtime.backends.base import Backend, Tariff
from qopula_runtime.backends.depth import Depth
from qopula_runtime.backends.dispatch import Job
from qopula_runtime.backends.submission import circuit_of
from qopula_runtime.errors import InputError, Stopped
from qopula_runtime.jobs import Amplified, PhaseEstimation, Request
from qopula_runtime.journal import Ledger
from qopula_runtime.program import Program

_log = logging.getLogger(__name__)

# Runs take from half of their forecast to twice it. This stops few, and is within four times most.
_MARGIN = 2.0
# A single circuit needs a margin only to make up for shots that the device drops.
_DROPPED_SHARE = 0.1
_TOP_UPS = 2


@dataclass(frozen=True)
class Usage:
    """Circuits and shots in all, and the most qubits, Grover iterates and gates in one circuit."""

    circuits: float = 0
    shots: float = 0
    qubits: int = 0
    power: int = 0
    gates: int = 0

    def __add__(self, other: Usage) -> Usage:
        larger = self.at_least(other)
        return replace(
            larger, circuits=self.circuits + other.circuits, shots=self.shots + other.shots
        )

    def at_least(self, other: Usage) -> Usage:
        return Usage(*map(max, astuple(self), astuple(other)))

    def within(self, other: Usage) -> bool:
        return other.at_least(self) == other

    def times(self, factor: float) -> Usage:
        """That many times the circuits and shots, of the same size."""
        return replace(self, circuits=factor * self.circuits, shots=factor * self.shots)


def volume_of(backend: Backend, requests: Iterable[Request]) -> Usage:
    """The circuits and shots that the backend charges for, once it splits or rounds them up."""
    parts = [part for request in requests for part in split_shots(backend, request.shots)]
    return Usage(len(parts), sum(parts))


def size_of(backend: Backend, request: Request) -> Usage:
    """The qubits, iterates and gates of a circuit. One that the backend does not read has none."""
    given = request.circuit
    if isinstance(given, str) and backend.reads_any_text:
        return Usage()
    if isinstance(given, Amplified | PhaseEstimation) and not backend.runs_iterates:
        return Usage(qubits=given.problem.amplified(0).width, power=request.power)
    circuit = circuit_of(request)
    gates = sum(circuit.counts.values()) if isinstance(circuit, Program) else circuit.gates
    return Usage(qubits=circuit.width, power=request.power, gates=gates)


@dataclass(frozen=True)
class Offer:
    """What a run expects to send, by the label of each estimate, and what to know before paying.

    The order is `margin` times the expected, and `reserve` more.
    """

    expected: Mapping[str, Usage]
    notes: tuple[str, ...] = ()
    margin: float = _MARGIN
    reserve: Usage = Usage()

    @property
    def whole(self) -> Usage:
        return sum(self.expected.values(), Usage())

    @property
    def depth(self) -> Depth:
        """Estimates keep within this by taking more shots, so that depth seldom stops a run."""
        return Depth(self.whole.power, self.whole.gates)


def offer_for(backend: Backend, label: str, request: Request) -> Offer:
    """The offer for a run of one circuit."""
    shots = _DROPPED_SHARE * request.shots + _TOP_UPS * backend.limits.least_shots
    usage = volume_of(backend, [request]) + size_of(backend, request)
    return Offer({label: usage}, margin=1, reserve=Usage(_TOP_UPS, shots))


@dataclass(frozen=True)
class Order:
    """The most that a run may send to a remote backend. `gates` is its deepest circuit's size.

    An order that raises an earlier one includes the `sent_shots` that went under that one.
    """

    backend: str
    circuits: int
    shots: int
    qubits: int
    deepest_power: int
    gates: int
    expected_shots: int = 0
    sent_shots: int = 0
    tariff: Tariff | None = None
    notes: tuple[str, ...] = ()

    @property
    def price(self) -> float | None:
        """The most that the shots cost in US dollars, where the device states a price for each."""
        by_shot = self.tariff is not None and self.tariff.unit == "shot"
        return self.shots * self.tariff.dollars if self.tariff and by_shot else None

    def __str__(self) -> str:
        sent = f", of which {self.sent_shots:,} are already sent" if self.sent_shots else ""
        depth = f" and {self.deepest_power:,} Grover iterates" if self.deepest_power else ""
        sentences = [
            f"at most {self.circuits:,} circuits and {self.shots:,} shots on {self.backend} "
            f"(about {self.expected_shots:,} shots are expected{sent}), with up to "
            f"{self.qubits:,} qubits{depth} ({self.gates:,} gates) in a circuit"
        ]
        if self.tariff is not None:
            stated = f"The device states ${self.tariff.dollars:g} a {self.tariff.unit}"
            if self.price is not None:
                stated += f": at most ${self.price:,.2f}, and any fee for each circuit"
            sentences.append(stated)
        return ". ".join([*sentences, *(note[0].upper() + note[1:] for note in self.notes)])


Confirm = bool | Callable[[Order], bool]
"""True approves the first order and no more. A function is asked about each order."""


class Ceiling:
    """Sees each batch before it is sent, and lets through only what an approved order covers.

    It first asks at the first job that the journal cannot answer, so the order of a resumed run
    is for what is left. For a copy of a device it shows the orders and asks nothing.
    """

    def __init__(
        self, backend: Backend, ledger: Ledger | None, offer: Offer, confirm: Confirm
    ) -> None:
        self.warnings: list[str] = []
        self._backend, self._offer, self._confirm = backend, offer, confirm
        self._ledger = ledger or Ledger()
        self._approved: Usage | None = None
        self._sent = Usage()
        self._done: dict[str, Usage] = {}
        self._claimed: set[str] = set()
        self._stopped: Stopped | None = None

    def __call__(self, label: str, jobs: Sequence[Job]) -> None:
        self._claimed.update(job.key for job in jobs)
        unsent = [job for job in jobs if not self._ledger.is_sent(job.key)]
        self._note_done(label, [job for job in jobs if self._ledger.is_sent(job.key)])
        if not unsent:
            return
        if self._stopped:
            raise self._stopped
        batch = self._usage(unsent)
        if self._approved is None or not (self._sent + batch).within(self._approved):
            self._ask(label, batch, unsent)
        self._sent += batch
        self._note_done(label, unsent)

    def _note_done(self, label: str, jobs: Sequence[Job]) -> None:
        volume = volume_of(self._backend, (job.request for job in jobs))
        self._done[label] = self._done.get(label, Usage()) + volume

    def _usage(self, jobs: Sequence[Job]) -> Usage:
        sizes = (size_of(self._backend, job.request) for job in jobs)
        return sum(sizes, volume_of(self._backend, (job.request for job in jobs)))

    def _ask(self, label: str, batch: Usage, unsent: Sequence[Job]) -> None:
        offer, first = self._offer, self._approved is None
        ahead = self._ahead(label, batch)
        most = self._sent + ahead.times(offer.margin) + offer.reserve
        most = most.at_least(offer.whole.times(0)).at_least(self._approved or Usage())
        order = Order(
            self._backend.name,
            math.ceil(most.circuits),
            math.ceil(most.shots),
            most.qubits,
            most.power,
            most.gates,
            round(self._sent.shots + ahead.shots),
            round(self._sent.shots),
            self._backend.tariff,
            (*self._paid_before(unsent), *offer.notes) if first else (),
        )
        if self._approves(order, first):
            self._approved = replace(most, circuits=order.circuits, shots=order.shots)
        elif first:
            raise InputError(
                f"nothing was sent. The run needs {order}. This may cost money. "
                "To go ahead, pass `--yes` (in Python, `confirm=True`)"
            )
        else:
            self._stopped = Stopped(
                f"the run stopped after {order.sent_shots:,} shots, as its next circuits would "
                "pass the order that was approved. With a journal, the same command asks for the "
                "rest and goes on from here"
            )
            raise self._stopped

    def _approves(self, order: Order, first: bool) -> bool:
        if not self._backend.remote:
            _log.warning("On the device itself, this run would ask to send %s.", order)
            return True
        if callable(self._confirm):
            return bool(self._confirm(order))
        if self._confirm and first:
            for note in order.notes:
                _log.warning("%s", note)
        return bool(self._confirm) and first

    def _ahead(self, label: str, batch: Usage) -> Usage:
        """What is expected from this batch on."""
        expected = self._offer.expected
        own = expected.get(label, Usage()) + self._done[label].times(-1)
        later = (expected[name] for name in expected if name not in self._done)
        ahead = sum(later, own.at_least(batch))
        # Past the forecast, orders grow with the run, so that a long one is not asked too often.
        excess = sum(self._done.values(), Usage()) + self._offer.whole.times(-1)
        return ahead.at_least(excess.times(1 / 2))

    def _paid_before(self, unsent: Sequence[Job]) -> list[str]:
        """What the journal shows was paid for, and may now be paid for again."""
        others = [r for r in self._ledger.records() if r["key"] not in self._claimed]
        results = [sum(r["counts"].values()) for r in others if r["event"] == "result"]
        if results:
            self.warnings.append(
                f"the journal holds {sum(results):,} shots of {len(results):,} circuits from "
                "another plan or backend. They are kept, but only counts of the very same circuit "
                "can be reused, so that work is sent again"
            )
        notes = list(self.warnings)
        if lost := sum(r["event"] in ("sending", "submitted") for r in others):
            notes.append(f"{lost:,} circuits that may have been sent before could not be collected")
        if failed := sum(self._ledger.event(job.key) == "failed" for job in unsent):
            notes.append(
                f"{failed:,} of the circuits ended without counts before, and are sent again"
            )
        return notes
