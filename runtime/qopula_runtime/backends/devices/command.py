"""Any program that reads OpenQASM 3 on standard input and prints counts as JSON."""

from __future__ import annotations

import json
import os
import shlex
import shutil
import subprocess

from qopula_runtime.backends.base import Backend, TransientError
from qopula_runtime.backends.counts import checked
from qopula_runtime.backends.failures import scrub
from qopula_runtime.backends.submission import program_of
from qopula_runtime.errors import BackendError, InputError
from qopula_runtime.jobs import Request, Result

_TRY_AGAIN = 75  # EX_TEMPFAIL in sysexits.h
_EXPECTED = 'it should print one JSON object, such as {"counts": {"0": 493, "1": 507}}'


class Command(Backend):
    """Starts the program once a job, with no shell.

    Shots and seed are in QOPULA_SHOTS and QOPULA_SEED, and replace `{shots}` and `{seed}` in
    the arguments. Exit status 75 says that nothing was run and asks for another try.
    """

    reads_any_text = True

    def __init__(self, command: str) -> None:
        try:
            self._arguments = shlex.split(command)
        except ValueError as error:
            raise InputError(f"cannot split the backend's command: {error}") from None
        if not self._arguments:
            raise InputError("name a program after `command:`, as in `command:./simulate`")
        if shutil.which(self._arguments[0]) is None:
            raise InputError(
                f"cannot run {self._arguments[0]!r}: it is not an executable file, nor on PATH"
            )
        self.name = f"command:{scrub(command)}"

    def run(self, request: Request, seed: int) -> Result:
        circuit = request.circuit
        text = circuit if isinstance(circuit, str) else program_of(request, self.name).text
        program = self._arguments[0]
        shots, short_seed = str(request.shots), str(seed % 2**31)
        try:
            process = subprocess.run(
                [
                    a.replace("{shots}", shots).replace("{seed}", short_seed)
                    for a in self._arguments
                ],
                input=text.encode(),
                capture_output=True,
                env={**os.environ, "QOPULA_SHOTS": shots, "QOPULA_SEED": short_seed},
                check=False,
            )
        except OSError as error:
            raise BackendError(f"cannot start {program}: {error.strerror}") from None
        if status := process.returncode:
            ending = f"exited with status {status}" if status > 0 else f"got signal {-status}"
            said = scrub(process.stderr.decode(errors="replace"))
            kind = TransientError if status == _TRY_AGAIN else BackendError
            raise kind(f"{program} {ending}: {said}" if said else f"{program} {ending}")
        return Result(_counts(process.stdout, program))


def _counts(output: bytes, program: str) -> dict[str, int]:
    try:
        reply = json.loads(output)
    except (ValueError, RecursionError):
        printed = scrub(output.decode(errors="replace"))[:200]
        raise BackendError(f"{program} printed {printed!r}; {_EXPECTED}") from None
    if isinstance(reply, dict):
        reply = reply.get("counts", reply)
    if not isinstance(reply, dict):
        raise BackendError(f"{program} printed no counts; {_EXPECTED}")
    # Qiskit puts spaces between registers.
    return checked({outcome.replace(" ", ""): count for outcome, count in reply.items()}, program)
