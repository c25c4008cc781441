"""The real Braket SDK and botocore, with every call answered before it becomes a request."""

import io
import json
import re
from types import SimpleNamespace

import boto3
import numpy as np
import pytest
from botocore.awsrequest import AWSResponse
from botocore.exceptions import ReadTimeoutError
from braket.aws import AwsDevice, AwsSession
from braket.circuits import Circuit
from braket.default_simulator import StateVectorSimulator
from braket.device_schema import standardized_gate_model_qpu_device_properties_v1 as calibration_v1
from braket.device_schema import standardized_gate_model_qpu_device_properties_v3 as calibration_v3
from braket.device_schema.ionq import IonqProviderProperties
from braket.devices import LocalSimulator
from braket.ir.openqasm import Program as BraketProgram

import qopula
from qopula_runtime.backends.depth import Depth, depth_cap
from qopula_runtime.backends.devices import braket_device
from qopula_runtime.backends.registry import resolve
from qopula_runtime.errors import BackendError, InputError
from qopula_runtime.jobs import Amplified, Request
from qopula_runtime.journal import Ledger
from qopula_runtime.program import CORE_GATES, Call, Program
from qopula_runtime.session import Session
from support.grover import Coins, within_noise
from support.models import example
from support.offline import offline  # noqa: F401

ARN = "arn:aws:braket:us-east-1::device/qpu/ionq/Test-1"
TASKS = "arn:aws:braket:us-east-1:000000000000:quantum-task/"
GATES = ["x", "h", "z", "s", "t", "ry", "rz", "cnot"]
SHUFFLED = Program(5, (), (Call("x", (1,)), Call("x", (3,))), measured=(3, 0, 4, 1, 1))


class Service:
    """Runs each task on the local simulator. `faults` lists what an operation meets next."""

    def __init__(self):
        self.tasks = {}
        self.faults = {"CreateQuantumTask": [], "GetQuantumTask": []}
        self.states = []
        self.action = {}
        session = boto3.Session("stub", "stub", region_name="us-east-1")
        session.events.register("before-parameter-build", self._note)
        session.events.register("before-call", self._answer)
        self.session = AwsSession(session, default_bucket="results")

    def device(self):
        return AwsDevice(ARN, self.session)

    def _note(self, params, **_):
        self._params = dict(params)

    def _answer(self, model, **_):
        fault = self.faults[model.name].pop(0) if self.faults.get(model.name) else None
        if isinstance(fault, str):
            error = {"Error": {"Code": fault, "Message": "refused, token=abcdef123456"}}
            return AWSResponse(None, 400, {}, None), error
        answer = getattr(self, model.name)(**self._params)
        if fault is not None:
            raise fault
        return AWSResponse(None, 200, {}, None), answer

    def GetDevice(self, deviceArn):
        capabilities = json.loads(StateVectorSimulator().properties.json())
        capabilities["service"]["shotsRange"] = [100, 2000]
        capabilities["paradigm"]["qubitCount"] = 6
        capabilities["action"]["braket.ir.openqasm.program"]["supportedOperations"] = GATES
        capabilities["action"]["braket.ir.openqasm.program"].update(self.action)
        capabilities["service"]["deviceCost"] = {"price": 0.03, "unit": "shot"}
        return {
            "deviceName": "Test 1",
            "deviceStatus": "ONLINE",
            "deviceType": "QPU",
            "deviceCapabilities": json.dumps(capabilities),
        }

    def CreateQuantumTask(self, clientToken, action, shots, deviceArn, **_):
        assert deviceArn == ARN
        self.tasks.setdefault(clientToken, (json.loads(action)["source"], shots))
        return {"quantumTaskArn": TASKS + clientToken}

    def GetQuantumTask(self, quantumTaskArn, **_):
        return {
            "quantumTaskArn": quantumTaskArn,
            "status": self.states.pop(0) if self.states else "COMPLETED",
            "failureReason": "the ions are lost",
            "actionMetadata": {"actionType": "braket.ir.openqasm.program"},
            "outputS3Bucket": "results",
            "outputS3Directory": quantumTaskArn.removeprefix(TASKS),
        }

    def GetObject(self, Key, **_):
        source, shots = self.tasks[Key.partition("/")[0]]
        result = StateVectorSimulator().run(BraketProgram(source=source), shots=shots)
        return {"Body": io.BytesIO(result.json().encode())}


@pytest.fixture
def service(monkeypatch):
    # Braket's own sampling draws from an unseeded generator.
    default_rng = np.random.default_rng
    monkeypatch.setattr(np.random, "default_rng", lambda seed=0: default_rng(seed))
    np.random.seed(0)
    return Service()


def send(device, circuit, shots, journal=None):
    session = Session(device, seed=0, journal=journal)
    return session.sampler("test")([Request(circuit, shots)])[0].counts


def test_an_arn_opens_a_device_with_its_own_limits(service, monkeypatch):
    monkeypatch.setattr(braket_device, "AwsDevice", lambda arn: AwsDevice(arn, service.session))
    backend = resolve(f"braket:{ARN}")
    assert (backend.name, backend.remote, backend.noisy) == (f"braket:{ARN}", True, True)
    limits = backend.limits
    assert (limits.qubits, limits.gates, limits.least_shots, limits.shots) == (6, 2000, 100, 2000)


def test_a_device_gets_flat_text_in_its_own_gates_with_shots_split(service):
    counts = send(service.device(), Amplified(Coins(), 2), 3000)
    assert within_noise(counts, "1", Coins().probability(2))
    assert [shots for _, shots in service.tasks.values()] == [1500, 1500]
    for source, _ in service.tasks.values():
        words = {line.split()[0].partition("(")[0] for line in source.splitlines() if line}
        assert words <= {*GATES, "OPENQASM", "qubit[3]", "bit[1]", "c[0]"}


@pytest.mark.parametrize("gate", ["cz", "swap", "ccx"])
def test_a_gate_that_a_device_lacks_is_spelt_right(service, gate):
    call = Call(gate, (2, 0, 1)[: CORE_GATES[gate]])
    program = Program(3, (), (call,), (0,))
    source = resolve(service.device()).source(program)
    spelt = Circuit.from_ir(source[: source.index("c[0] =")]).i(range(3)).to_unitary()
    own = getattr(Circuit().i(range(3)), gate.replace("ccx", "ccnot"))(*call.qubits).to_unitary()
    assert f"\n{gate}" not in source
    assert abs(np.trace(own.conj().T @ spelt)) == pytest.approx(8)


def test_bit_order_and_a_job_below_the_least_shots(service):
    assert send(service.device(), SHUFFLED, 7) == {"11001": 7}
    assert [shots for _, shots in service.tasks.values()] == [100]


def test_gates_are_counted_as_the_device_gets_them(service):
    with pytest.raises(InputError, match="the limit is 2,000"):
        send(service.device(), Amplified(Coins(), 100), 100)
    assert not service.tasks


def test_powers_are_capped_by_the_gates_that_the_device_gets(service):
    backend = resolve(service.device())
    cap = depth_cap(backend, Coins(), phase=False, asked=1000, within=Depth())

    def gates(power):
        lines = backend.source(Coins().amplified(power)).splitlines()
        return sum(line.split(" ")[0].partition("(")[0] in GATES for line in lines)

    assert gates(cap) == backend.native_gates(Coins().amplified(cap))
    assert 1750 < gates(cap) <= 2000


@pytest.mark.parametrize("rule", ["requiresContiguousQubitIndices", "requiresAllQubitsMeasurement"])
def test_a_devices_rules_on_qubits_are_kept(service, rule):
    service.action = {rule: True}
    program = Program(6, (), (Call("x", (1,)), Call("cx", (1, 5)), Call("h", (2,))), (5, 4, 1))
    assert send(service.device(), program, 100) == {"101": 100}
    ((source, _),) = service.tasks.values()
    assert set(re.findall(r"q\[(\d)\]", source)) == set("0123")
    assert "qubit[4]" in source
    assert source.count("measure") == (4 if rule == "requiresAllQubitsMeasurement" else 3)


def test_the_order_has_the_devices_price(service):
    orders = []
    with pytest.raises(InputError, match=r"\$0.03 a shot: at most \$"):
        qopula.run(example("small_device"), service.device(), confirm=orders.append)
    assert orders[0].price == pytest.approx(0.03 * orders[0].shots)
    assert not service.tasks


def test_error_rates_are_read_in_each_of_brakets_forms():
    gate = {"gateName": "CZ", "fidelity": 0.99, "fidelityType": {"name": "INTERLEAVED"}}
    by_pair = calibration_v1.StandardizedGateModelQpuDeviceProperties(
        oneQubitProperties={}, twoQubitProperties={"0-1": {"twoQubitGateFidelity": [gate]}}
    )
    overall = calibration_v3.StandardizedGateModelQpuDeviceProperties(
        twoQubitGateFidelity=[{"fidelity": 0.99, "unit": "fraction"}]
    )
    ionq = IonqProviderProperties(fidelity={"2Q": {"mean": 0.99}}, timing={})
    for stated in ({"standardized": by_pair}, {"standardized": overall}, {"provider": ionq}):
        assert braket_device._two_qubit_error(SimpleNamespace(**stated)) == pytest.approx(0.01)
    assert braket_device._two_qubit_error(SimpleNamespace()) is None


def test_throttling_and_a_lost_answer_are_retried_and_make_one_task(service):
    service.faults["CreateQuantumTask"] = ["ThrottlingException", ReadTimeoutError(endpoint_url="")]
    service.faults["GetQuantumTask"] = ["InternalServiceException"]
    assert send(service.device(), SHUFFLED, 100) == {"11001": 100}
    assert len(service.tasks) == 1


def test_a_refusal_is_not_retried_and_is_scrubbed(service):
    service.faults["CreateQuantumTask"] = ["AccessDeniedException"]
    with pytest.raises(BackendError, match=r"AccessDenied.*token=\[hidden\]"):
        send(service.device(), SHUFFLED, 100)
    assert not service.tasks


@pytest.mark.parametrize("operation", ["CreateQuantumTask", "GetQuantumTask"])
def test_an_interrupted_run_collects_its_task(service, operation):
    journal = Ledger()
    service.faults[operation] = [KeyboardInterrupt()]
    with pytest.raises(KeyboardInterrupt):
        send(service.device(), SHUFFLED, 100, journal)
    assert send(service.device(), SHUFFLED, 100, journal) == {"11001": 100}
    assert len(service.tasks) == 1


@pytest.mark.parametrize("state", ["FAILED", "CANCELLED"])
def test_a_task_without_a_result_says_why(service, state):
    service.states = ["QUEUED", "RUNNING", state]
    with pytest.raises(BackendError, match=f"ended as {state}: the ions are lost"):
        send(service.device(), SHUFFLED, 100)


def test_a_local_device_is_taken_as_it_is():
    backend = resolve(LocalSimulator())
    assert (backend.remote, backend.noisy) == (False, False)
    assert send(backend, SHUFFLED, 9) == {"11001": 9}
