"""The journal on disk: a header, a file of checksummed records, and a lock."""

from __future__ import annotations

import json
import os
import secrets
import threading
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from qopula_runtime.errors import BackendError, InputError
from qopula_runtime.journal.ledger import EVENTS, Ledger, Record

FORMAT = 1

_HEADER = "journal.json"
_RECORDS = "records.log"
_LOCK = "lock"


class Journal(Ledger):
    """A ledger whose every record is on the disk before the run goes on.

    Making one opens and locks `directory`; leaving the `with` block, or `close`, releases it.
    `fingerprint` stands for the model. With `seed` None, the stored seed is used, and a new
    journal draws one. A journal with another fingerprint is refused, unless `accepts` says of
    that fingerprint and of the records that an earlier release wrote them for this model.
    """

    def __init__(
        self,
        directory: str | os.PathLike[str],
        fingerprint: str,
        seed: int | None,
        accepts: Callable[[str, list[Record]], bool] = lambda stored, records: False,
    ) -> None:
        import filelock  # Most runs keep no journal.

        self.directory = Path(directory)
        self._writing = threading.Lock()
        with ExitStack() as resources:
            try:
                self.directory.mkdir(parents=True, exist_ok=True)
                lock = filelock.FileLock(self.directory / _LOCK, timeout=0, thread_local=False)
                resources.enter_context(lock)
                self.fingerprint, self.seed = self._header(fingerprint, seed)
                path = self.directory / _RECORDS
                self._file = resources.enter_context(path.open("a+b", buffering=0))
                _sync_directory(self.directory)
                super().__init__(self._read())
                if self.fingerprint != fingerprint and not accepts(
                    self.fingerprint, self.records()
                ):
                    raise self._refusal(
                        "belongs to another model, or to other data or settings", "run the original"
                    )
                if seed is not None and seed != self.seed:
                    raise self._refusal(
                        f"was made with seed {self.seed}, not {seed}", "leave out the seed"
                    )
            except filelock.Timeout:
                raise InputError(
                    f"the journal {self.directory} is in use by another run; wait for that run, "
                    "or give another directory"
                ) from None
            except OSError as error:
                cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
                raise InputError(
                    f"cannot use the directory {self.directory} as a journal: {cause}"
                ) from None
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._resources.close()

    def write(self, record: Record) -> None:
        body = json.dumps(record, separators=(",", ":")).encode()
        line = b"%08x %s\n" % (zlib.crc32(body), body)
        with self._writing:
            try:
                if os.fstat(self._file.fileno()).st_size != self._length:
                    self._file.truncate(self._length)
                written = 0
                while written < len(line):
                    written += self._file.write(line[written:])
                os.fsync(self._file.fileno())
            except OSError as error:
                job = f" Job {record['job']} was sent." if "job" in record else ""
                raise BackendError(
                    f"cannot write to the journal {self.directory}: {error.strerror}.{job} "
                    "Make room, then run the same command to resume"
                ) from None
            self._length += len(line)
            super().write(record)

    def _header(self, fingerprint: str, seed: int | None) -> tuple[str, int]:
        """The stored fingerprint and seed. A new journal stores these."""
        path = self.directory / _HEADER
        if not path.exists():
            if (self.directory / _RECORDS).exists():
                raise self._refusal(f"has lost its {_HEADER}")
            seed = secrets.randbelow(2**32) if seed is None else int(seed)
            _write_whole(path, {"format": FORMAT, "fingerprint": fingerprint, "seed": seed})
            return fingerprint, seed
        try:
            header = json.loads(path.read_bytes())
            if header["format"] > FORMAT:
                raise self._refusal(
                    f"has format {header['format']}, and this Qopula reads format {FORMAT}",
                    "upgrade Qopula",
                )
            return str(header["fingerprint"]), int(header["seed"])
        except (ValueError, TypeError, KeyError):
            raise self._refusal(f"has a damaged {_HEADER}") from None

    def _read(self) -> list[Record]:
        """The whole records. A torn last one is left for the next write to cut off."""
        self._file.seek(0)
        *lines, unfinished = self._file.readall().split(b"\n")
        records = []
        self._length = 0
        for number, line in enumerate(lines, 1):
            if (record := _decode(line)) is not None:
                records.append(record)
                self._length += len(line) + 1
            elif unfinished or number < len(lines):
                raise self._refusal(
                    f"is damaged on line {number} of {_RECORDS}",
                    "delete that line (its job may be sent again)",
                )
        return records

    def _refusal(self, fault: str, fix: str | None = None) -> InputError:
        choice = f"{fix}, or give" if fix else "give"
        return InputError(f"the journal {self.directory} {fault}; {choice} another directory")


def _decode(line: bytes) -> Record | None:
    checksum, _, body = line.rstrip(b"\r").partition(b" ")
    with suppress(ValueError, TypeError, KeyError):
        if int(checksum, 16) == zlib.crc32(body):
            record: Record = json.loads(body)
            fields = {"key": str, **EVENTS[record["event"]]}
            if all(isinstance(record[name], kind) for name, kind in fields.items()):
                return record
    return None


def _write_whole(path: Path, content: dict[str, Any]) -> None:
    draft = path.with_suffix(".draft")
    with draft.open("w", encoding="utf-8") as file:
        file.write(json.dumps(content) + "\n")
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    _sync_directory(path.parent)


def _sync_directory(directory: Path) -> None:
    # Windows and some network file systems cannot, and need not.
    with suppress(OSError):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
