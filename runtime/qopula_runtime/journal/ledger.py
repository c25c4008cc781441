"""What is known of each job, held in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from qopula_runtime.jobs import Result

Value = TypeVar("Value")

Record = dict[str, Any]
"""One event of one job, as plain JSON data: `key`, `event`, and that event's own fields."""

EVENTS: dict[str, dict[str, type]] = {
    "sending": {"token": str},
    "submitted": {"job": str},
    "failed": {},
    "result": {"counts": dict},
    "noted": {"value": object},
}
"""The fields that each event must have."""


class Ledger:
    """The last event of each job, by key."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self._last = {record["key"]: record for record in records}

    def records(self) -> list[Record]:
        return list(self._last.values())

    def write(self, record: Record) -> None:
        self._last[record["key"]] = record

    def merge(self, records: Iterable[Record]) -> None:
        """Take over what another process recorded."""
        for record in records:
            if self._last.get(record["key"]) != record:
                self.write(record)

    def remember(self, key: str, decide: Callable[[], Value]) -> Value:
        """What was noted under `key`; the first time, what `decide` gives, which is JSON data."""
        if key not in self._last:
            self.write({"key": key, "event": "noted", "value": decide()})
        value: Value = self._last[key]["value"]
        return value

    def record_sending(self, key: str, token: str, place: int = 0, backend: str = "") -> None:
        self.write({"key": key, "event": "sending", "token": token, **_where(place, backend)})

    def record_submitted(self, key: str, job_id: str, place: int = 0, backend: str = "") -> None:
        self.write({"key": key, "event": "submitted", "job": job_id, **_where(place, backend)})

    def record_failed(self, key: str) -> None:
        self.write({"key": key, "event": "failed"})

    def record_result(self, key: str, result: Result) -> None:
        record: Record = {"key": key, "event": "result", "counts": dict(result.counts)}
        if result.simulation or result.simulation_error:
            record["simulation"] = result.simulation
            record["simulation_error"] = float(result.simulation_error)
        self.write(record)

    def token(self, key: str) -> str | None:
        """The token of a job that may have been sent, but whose id never arrived."""
        return self._last.get(key, {}).get("token")

    def job_id(self, key: str) -> str | None:
        """The id of a job in flight."""
        return self._last.get(key, {}).get("job")

    def place(self, key: str) -> int:
        """Where the circuit stands among those that went to the service as one job."""
        return int(self._last.get(key, {}).get("place", 0))

    def event(self, key: str) -> str | None:
        return self._last.get(key, {}).get("event")

    def is_sent(self, key: str) -> bool:
        """Whether the job's counts are here, or can be collected."""
        return self.event(key) in ("submitted", "result")

    def in_flight(self, backend: str) -> list[str]:
        """The keys of the unfinished jobs that went to this backend, or do not say to which."""
        return [
            key
            for key, record in self._last.items()
            if record["event"] in ("sending", "submitted")
            and record.get("backend", backend) == backend
        ]

    def result(self, key: str) -> Result | None:
        record = self._last.get(key, {})
        if "counts" not in record:
            return None
        return Result(
            record["counts"], record.get("simulation"), record.get("simulation_error", 0.0)
        )


def _where(place: int, backend: str) -> Record:
    return {name: value for name, value in (("place", place), ("backend", backend)) if value}
