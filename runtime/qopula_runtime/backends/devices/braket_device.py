"""Devices on Amazon Braket, and any Braket device given as an object."""

from __future__ import annotations

import math
import os
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import botocore.exceptions
from braket.aws import AwsDevice, AwsQuantumTask, AwsSession
from braket.ir.openqasm import Program as BraketProgram

from qopula_runtime.backends.base import Backend, JobFailedError, Limits, QueuedBackend
from qopula_runtime.backends.failures import scrub, vendor_errors
from qopula_runtime.backends.submission import program_of
from qopula_runtime.errors import BackendError, InputError
from qopula_runtime.jobs import Request, Result
from qopula_runtime.openqasm.dialects import BRAKET_NAMES, MAX_FLAT_GATES, flatten, render
from qopula_runtime.program import Call, Program

_OPENQASM = "braket.ir.openqasm.program"
_ARN = re.compile(r"arn:aws[\w-]*:braket:[\w-]*:\d*:device/\S+")
_TASK_BYTES = 5_000_000
_IONQ_GATES = 2_000
_TRANSIENT_CODES = {
    "ThrottlingException",
    "InternalServiceException",
    "InternalError",
    "RequestTimeout",
    "ServiceUnavailable",
    "SlowDown",
}


def _cx(control: int, target: int) -> Call:
    return Call("cx", (control, target))


def _turn(qubit: int, sign: int) -> Call:
    return Call("rz", (qubit,), sign * math.pi / 4)


# The core gates that some devices lack, up to a global phase.
_SPELLINGS = {
    "cz": (Call("h", (1,)), _cx(0, 1), Call("h", (1,))),
    "swap": (_cx(0, 1), _cx(1, 0), _cx(0, 1)),
    "ccx": (
        Call("h", (2,)),
        *(_cx(1, 2), _turn(2, -1), _cx(0, 2), _turn(2, 1)) * 2,
        Call("h", (2,)),
        *(_turn(1, 1), _cx(0, 1), _turn(0, 1), _turn(1, -1), _cx(0, 1)),
    ),
}


def named(arn: str) -> Backend:
    """The device with this ARN, opened with the credentials that the AWS SDK finds."""
    if not _ARN.fullmatch(arn):
        raise InputError(
            f"{arn!r} is not a Braket device's ARN; write, for example, "
            "braket:arn:aws:braket:::device/quantum-simulator/amazon/sv1"
        )
    try:
        return BraketDevice(AwsDevice(arn))
    except (botocore.exceptions.NoCredentialsError, botocore.exceptions.NoRegionError) as error:
        raise InputError(f"cannot open a Braket device: {error}; run `aws configure`") from None


class BraketDevice(QueuedBackend):
    """A job's token is its task's `clientToken`, so a task that is sent again is not run again."""

    def __init__(self, device: Any) -> None:
        self.device = device
        self.name = f"braket:{device.arn}"
        self.noisy = device.type != "SIMULATOR"
        if device.properties is None or _OPENQASM not in device.properties.action:
            raise InputError(f"{self.name} runs no OpenQASM; choose a gate-based device")
        if device.status == "RETIRED":
            raise InputError(f"{self.name} is retired; choose another device")
        least, most = device.properties.service.shotsRange
        self.limits = Limits(
            qubits=device.properties.paradigm.qubitCount,
            gates=_IONQ_GATES if "/ionq/" in device.arn else MAX_FLAT_GATES,
            bytes=_TASK_BYTES,
            shots=most,
            least_shots=max(least, 1),
        )

    def source(self, program: Program) -> str:
        return render(_spelt_for(self.device, program), "braket-flat")

    def check(self, program: Program) -> None:
        gates, most = len(_spelt_for(self.device, program).body), self.limits.gates
        if most is not None and gates > most:
            raise InputError(
                f"in the gates that {self.name} has, this circuit takes {gates:,}, and the limit "
                f"is {most:,}; loosen `tolerance`, or set `estimator = sampling`"
            )

    def submit(self, request: Request, seed: int, token: str) -> str:
        program = program_of(request, self.name)
        session = self.device.aws_session
        with vendor_errors(f"cannot send a task to {self.name}", _is_transient):
            folder = os.environ.get("AMZN_BRAKET_TASK_RESULTS_S3_URI")
            bucket, prefix = (
                AwsSession.parse_s3_uri(folder) if folder else (session.default_bucket(), "tasks")
            )
            # `AwsDevice.run` makes this same call, but cannot pass a token.
            arn = session.create_quantum_task(
                action=BraketProgram(source=self.source(program)).json(),
                clientToken=token,
                deviceArn=self.device.arn,
                outputS3Bucket=bucket,
                outputS3KeyPrefix=prefix,
                shots=request.shots,
            )
        # A result lists qubits, not bits, so the id carries the order in which to read them.
        return f"{arn}#{','.join(map(str, program.measured))}"

    def collect(self, job_id: str) -> Result:
        arn, _, measured = job_id.rpartition("#")
        with vendor_errors(f"cannot collect the task {arn}", _is_transient):
            task = AwsQuantumTask(arn, self.device.aws_session, quiet=True)
            result = task.result()
            if result is not None:
                return _result(result, [int(qubit) for qubit in measured.split(",")])
            # `result` gives None both for a task that has ended and when it tires of waiting.
            state = task.state(use_cached_value=True)
            if state in AwsQuantumTask.NO_RESULT_TERMINAL_STATES:
                reason = task.metadata(use_cached_value=True).get(
                    "failureReason", "no reason given"
                )
                raise JobFailedError(f"the task {arn} ended as {state}: {scrub(reason)}")
            raise BackendError(f"the task {arn} is still {state}; with a journal, run again later")


class LocalBraketDevice(Backend):
    """A LocalSimulator or an emulator, run as it is. Braket gives no way to seed its shots."""

    def __init__(self, device: Any) -> None:
        self.device = device
        self.name = f"braket:{device.name}"
        self.noisy = "StateVector" not in device.name
        qubits = device.properties.paradigm.qubitCount
        self.limits = Limits(qubits=qubits, gates=MAX_FLAT_GATES, shots=1_000_000)

    def source(self, program: Program) -> str:
        return render(_spelt_for(self.device, program), "braket-flat")

    def run(self, request: Request, seed: int) -> Result:
        program = program_of(request, self.name)
        with vendor_errors(f"{self.name} failed"):
            task = self.device.run(BraketProgram(source=self.source(program)), shots=request.shots)
            return _result(task.result(), program.measured)


def _spelt_for(device: Any, program: Program) -> Program:
    """A flat program that measures each qubit once, in order, in gates that the device lists."""
    listed = {name.lower() for name in device.properties.action[_OPENQASM].supportedOperations}
    lacking = {name for name in _SPELLINGS if dict(BRAKET_NAMES).get(name, name) not in listed}
    body: list[Call] = []
    for call in flatten(program).body:
        if call.name in lacking:
            spelling = _SPELLINGS[call.name]
            body += [g._replace(qubits=tuple(call.qubits[i] for i in g.qubits)) for g in spelling]
        else:
            body.append(call)
    measured = tuple(sorted(set(program.measured)))
    # Braket knows a program's qubits only by the gates on them.
    idle = set(measured) - {qubit for call in body for qubit in call.qubits}
    body += [Call("rz", (qubit,), 0.0) for qubit in sorted(idle)]
    return Program(program.width, (), tuple(body), measured)


def _result(result: Any, measured: Sequence[int]) -> Result:
    columns = [list(result.measured_qubits).index(qubit) for qubit in reversed(measured)]
    counts: Counter[str] = Counter()
    for outcome, count in result.measurement_counts.items():
        counts["".join(outcome[column] for column in columns)] += count
    return Result(counts)


def _is_transient(error: Exception) -> bool:
    if isinstance(error, botocore.exceptions.ClientError):
        status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
        return bool(
            status >= 500 or error.response.get("Error", {}).get("Code") in _TRANSIENT_CODES
        )
    return isinstance(
        error, botocore.exceptions.ConnectionError | botocore.exceptions.HTTPClientError
    )
