"""Devices on Amazon Braket, and any Braket device given as an object."""

from __future__ import annotations

import os
import re
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import Any

import botocore.exceptions
from braket.aws import AwsDevice, AwsQuantumTask, AwsSession
from braket.ir.openqasm import Program as BraketProgram

from qopula_runtime.backends.base import Backend, JobFailedError, Limits, QueuedBackend, Tariff
from qopula_runtime.backends.devices.braket_spelling import (
    OPENQASM,
    gates_for,
    measured_on,
    spelt_for,
)
from qopula_runtime.backends.failures import scrub, vendor_errors
from qopula_runtime.backends.submission import program_of
from qopula_runtime.errors import BackendError, InputError
from qopula_runtime.jobs import Request, Result
from qopula_runtime.openqasm.dialects import MAX_FLAT_GATES, render
from qopula_runtime.program import Program

_ARN = re.compile(r"arn:aws[\w-]*:braket:[\w-]*:\d*:device/\S+")
_TASK_BYTES = 5_000_000
_IONQ_GATES = 2_000
_PAIR_GATES = {"cx": 1, "cz": 1, "swap": 3, "ccx": 6}
# The service routes a circuit out of sight. Allow a swap, of three gates, for every second gate.
_ROUTING_FACTOR = 2.5
_TRANSIENT_CODES = {
    "ThrottlingException",
    "InternalServiceException",
    "InternalError",
    "RequestTimeout",
    "ServiceUnavailable",
    "SlowDown",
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
        if device.properties is None or OPENQASM not in device.properties.action:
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
        if cost := device.properties.service.deviceCost:
            self.tariff = Tariff(cost.price, cost.unit)

    def source(self, program: Program) -> str:
        return render(spelt_for(self.device, program), "braket-flat")

    def native_gates(self, program: Program) -> int:
        return gates_for(self.device, program)

    def expected_errors(self, program: Program) -> float | None:
        """From the two-qubit gates alone, whose errors are about ten times the others'."""
        error = _two_qubit_error(self.device.properties)
        if error is None:
            return None
        pairs = sum(_PAIR_GATES.get(name, 0) * count for name, count in program.counts.items())
        connectivity = getattr(self.device.properties.paradigm, "connectivity", None)
        routed = connectivity is not None and not connectivity.fullyConnected
        return error * pairs * (_ROUTING_FACTOR if routed else 1)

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
        return f"{arn}#{','.join(map(str, measured_on(self.device, program)))}"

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
        return render(spelt_for(self.device, program), "braket-flat")

    def run(self, request: Request, seed: int) -> Result:
        program = program_of(request, self.name)
        with vendor_errors(f"{self.name} failed"):
            task = self.device.run(BraketProgram(source=self.source(program)), shots=request.shots)
            return _result(task.result(), measured_on(self.device, program))


def _two_qubit_error(properties: Any) -> float | None:
    """The median error, from whichever of Braket's three forms of calibration the device has."""
    standard = getattr(properties, "standardized", None)
    pairs = (getattr(standard, "twoQubitProperties", None) or {}).values()
    stated = [gate for pair in pairs for gate in pair.twoQubitGateFidelity]
    stated += getattr(standard, "twoQubitGateFidelity", None) or []
    fidelities = [gate.fidelity for gate in stated]
    ionq = getattr(getattr(properties, "provider", None), "fidelity", None) or {}
    if "mean" in ionq.get("2Q", {}):
        fidelities.append(ionq["2Q"]["mean"])
    return 1 - float(statistics.median(fidelities)) if fidelities else None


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
