"""Fake devices, and the real Qiskit Runtime SDK over a stand-in for its HTTP client."""

from unittest.mock import create_autospec

import numpy as np
import pytest
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, RuntimeJobV2, SamplerV2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.quantum_program.converters import quantum_program_from_2_0

import qopula
from qopula_runtime.backends.depth import useful_power
from qopula_runtime.backends.devices import ibm, ibm_limits
from qopula_runtime.backends.devices.routing import NOISY_QUBITS, transpiled, used_qubits
from qopula_runtime.backends.registry import resolve
from qopula_runtime.errors import BackendError, InputError
from qopula_runtime.jobs import Amplified, Request
from qopula_runtime.journal import Ledger
from qopula_runtime.program import Call, Program
from qopula_runtime.session import Session
from support.grover import Coins, within_noise
from support.models import model_of
from support.offline import offline  # noqa: F401
from support.paid_device import LOANS

SHUFFLED = Program(5, (), (Call("x", (1,)), Call("x", (3,))), measured=(3, 0, 4, 1))


class Service:
    """Takes jobs in the service's own schema, and runs them on Aer without noise."""

    def __init__(self):
        self.sent, self.states, self.faults = [], [], {"run": [], "get": []}
        self.api = create_autospec(QiskitRuntimeService, instance=True, is_local=False)
        self.api._run.side_effect = self._run
        self.api.job.side_effect = self._job
        self.api.jobs.side_effect = self._jobs
        fake = FakeManilaV2()
        self.device = IBMBackend(fake.configuration(), self.api, self)
        self.device._properties = fake.properties()
        self.api.backend.return_value = self.device

    def _run(self, program_id, inputs, options, **_):
        self.sent.append((program_id, schema.ParamsModel(**inputs), options["job_tags"]))
        if self.faults["run"]:
            raise self.faults["run"].pop()
        return self._job(str(len(self.sent) - 1))

    def _job(self, job_id):
        return RuntimeJobV2(self.device, self, job_id, self.sent[int(job_id)][0], self.api)

    def _jobs(self, limit, job_tags):
        return [self._job(str(i)) for i, job in enumerate(self.sent) if job[2] == job_tags][:limit]

    def job_get(self, job_id):
        if self.faults["get"]:
            raise self.faults["get"].pop()
        self.status = self.states.pop(0) if self.states else "Completed"
        return {"state": {"status": self.status, "reason": "the fridge is warm"}}

    def job_results(self, job_id):
        if self.status == "Failed":
            return ""
        model = self.sent[int(job_id)][1]
        program, _ = quantum_program_from_2_0(model)
        data = []
        for circuit in (item.circuit for item in program.items):
            assert set(circuit.count_ops()) <= set(self.device.target.operation_names)
            run = AerSimulator().run(circuit, shots=program.shots, memory=True, seed_simulator=1)
            bits = np.array([[b == "1" for b in shot[::-1]] for shot in run.result().get_memory()])
            tensors = {circuit.cregs[0].name: CompressedTensorModel.from_numpy(bits)}
            data.append({"results": tensors, "metadata": {}})
        return schema.QuantumProgramResultModel(
            data=data,
            metadata={"chunk_timing": []},
            passthrough_data=model.quantum_program.passthrough_data,
            semantic_role=model.quantum_program.semantic_role,
        ).model_dump_json()


@pytest.fixture
def service():
    return Service()


def send(device, circuit, shots, journal=None):
    session = Session(device, seed=0, journal=journal)
    return session.sampler("test")([Request(circuit, shots)])[0].counts


def test_a_named_device_gets_transpiled_circuits(service, monkeypatch):
    monkeypatch.setattr(ibm, "QiskitRuntimeService", lambda: service.api)
    backend = resolve("ibm:ibmq_manila")
    assert (backend.remote, backend.noisy, backend.limits.qubits) == (True, True, 5)
    assert send(backend, SHUFFLED, 10) == {"1001": 10}
    assert within_noise(send(backend, Amplified(Coins(), 2), 2000), "1", Coins().probability(2))


def powers(service, schedule, journal=None):
    requests = [Request(Amplified(Coins(), power), shots) for power, shots in schedule]
    results = Session(service.device, seed=0, journal=journal).sampler("test")(requests)
    for (power, shots), result in zip(schedule, results, strict=True):
        assert sum(result.counts.values()) == shots
        assert within_noise(result.counts, "1", Coins().probability(power))
    return [len(model.quantum_program.items) for _, model, _ in service.sent]


def test_circuits_with_the_same_shots_go_as_one_job(service):
    assert powers(service, [(0, 500), (3, 200), (1, 500), (2, 500)]) == [3, 1]


@pytest.mark.parametrize("limit", ["EXECUTIONS", "TWO_QUBIT_GATES", "INSTRUCTIONS"])
def test_a_batch_is_split_at_the_limits_of_a_job(service, monkeypatch, limit):
    one = ibm_limits.load_of(Request(Amplified(Coins(), 1), 500), service.device)
    taken = {
        "EXECUTIONS": 500,
        "TWO_QUBIT_GATES": one.two_qubit_gates,
        "INSTRUCTIONS": max(one.instructions.values()),
    }
    monkeypatch.setattr(ibm_limits, limit, 3 * taken[limit] - 1)
    assert powers(service, [(1, 500)] * 3) == [2, 1]


def test_a_circuit_that_no_job_holds_is_refused_and_max_shots_is_no_limit(service, monkeypatch):
    assert resolve(service.device).limits.shots > service.device.configuration().max_shots
    monkeypatch.setattr(ibm_limits, "TWO_QUBIT_GATES", 90)
    with pytest.raises(InputError, match="two-qubit gates, and IBM takes at most 90"):
        powers(service, [(0, 10), (9, 10)])
    assert not service.sent


def test_a_lost_or_cancelled_batch_is_mended_by_one_run(service):
    journal, schedule = Ledger(), [(power, 500) for power in range(3)]
    service.faults["run"], service.states = [RequestsApiError("timed out", 504)], ["Cancelled"]
    for fault in ("timed out", "cancelled"):
        with pytest.raises(BackendError, match=fault):
            powers(service, schedule, journal)
        assert len(service.sent) == 1
    assert powers(service, schedule, journal) == [3, 3]


def test_a_fake_device_rehearses_the_real_one(service, monkeypatch, caplog):
    model = model_of(f"{LOANS}report p = prob(total > 3)", estimator="likelihood", tolerance="5%")
    fake, ideal, orders, rehearsed = resolve(FakeManilaV2()), resolve("embedded"), [], []
    monkeypatch.setattr(fake, "run", lambda r, seed: rehearsed.append(r) or ideal.run(r, seed))
    qopula.run(model, fake, 1)
    qopula.run(model, service.device, 1, confirm=lambda order: orders.append(order) or True)
    ((_, job, _),), (order,) = service.sent, orders
    program, _ = quantum_program_from_2_0(job)
    assert [(item.circuit.count_ops(), program.shots) for item in program.items] == [
        (transpiled(request, fake.device, noisy=True).count_ops(), request.shots)
        for request in rehearsed
    ]
    deepest = max(rehearsed, key=lambda request: request.power)
    assert 0.7 < fake.expected_errors(deepest.circuit.program) < 2.5
    assert str(order).replace(order.backend, fake.name) in caplog.text


def test_a_longer_circuit_has_a_lower_cap():
    fake = resolve(FakeManilaV2())

    class Longer(Coins):
        def amplified(self, power):
            return super().amplified(3 * power)

    assert useful_power(fake, Coins(), None) >= 2 * useful_power(fake, Longer(), None) > 0


def test_routing_keeps_a_small_circuit_within_what_can_be_simulated():
    text = """OPENQASM 3.0; include "stdgates.inc"; qubit[3] q; bit[3] c; h q[0]; h q[1];
    for int i in [0:2] {
      ccx q[0], q[1], q[2]; h q[2]; c[2] = measure q[2]; if (c[2]) { cz q[0], q[1]; } reset q[2];
    }
    h q[0]; h q[1]; c = measure q;"""
    backend = resolve("ibm:fake_torino")
    assert len(used_qubits(transpiled(Request(text, 1), backend.device, True))) <= NOISY_QUBITS
    assert send(backend, text, 100)["000"] > 50


def test_a_circuit_that_routing_spreads_is_confined_and_stays_right(monkeypatch):
    monkeypatch.setattr("qopula_runtime.backends.devices.routing.used_qubits", lambda _: range(99))
    device = FakeManilaV2()
    circuit = transpiled(Request(Coins().amplified(2), 1), device, noisy=True)
    assert len(used_qubits(circuit)) == 3
    for step in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        assert device.target.instruction_supported(step.name, qubits)
    counts = AerSimulator().run(circuit, shots=2000, seed_simulator=1).result().get_counts()
    assert within_noise(counts, "1", Coins().probability(2))


def test_a_missing_account_says_how_to_save_one(monkeypatch):
    def no_account():
        raise ibm.AccountNotFoundError("Unable to find account")

    monkeypatch.setattr(ibm, "QiskitRuntimeService", no_account)
    with pytest.raises(InputError, match="save_account"):
        resolve("ibm:ibm_torino")


def test_a_job_whose_answer_was_lost_is_found_by_its_tag(service):
    journal = Ledger()
    service.faults["run"] = [RequestsApiError("timed out", 504)]
    with pytest.raises(BackendError, match="timed out"):
        send(service.device, SHUFFLED, 10, journal)
    assert send(service.device, SHUFFLED, 10, journal) == {"1001": 10}
    assert len(service.sent) == 1


def test_an_outage_while_waiting_is_retried_but_a_refusal_is_not(service):
    service.states = ["Queued", "Running"]
    service.faults["get"] = [RequestsApiError("down", 503), RequestsApiError("no route")]
    assert send(service.device, SHUFFLED, 10) == {"1001": 10}
    assert len(service.sent) == 1
    service.faults["get"] = [RequestsApiError("not allowed", 401)]
    with pytest.raises(BackendError, match="not allowed"):
        send(service.device, SHUFFLED, 10)


@pytest.mark.parametrize(("state", "reason"), [("Failed", "is warm"), ("Cancelled", "cancelled")])
def test_a_job_without_a_result_says_why(service, state, reason):
    service.states = [state]
    with pytest.raises(BackendError, match=f"has no result.*{reason}"):
        send(service.device, SHUFFLED, 10)


def test_fake_torino_is_local_noisy_and_seeded():
    backend = resolve("ibm:fake_torino")
    assert (backend.remote, backend.noisy) == (False, True)
    counts = send(backend, SHUFFLED, 1000)
    assert 800 < counts["1001"] < 1000
    assert counts == send(backend, SHUFFLED, 1000)


def test_the_noise_of_the_used_qubits_is_that_of_the_whole_fake_device():
    device, request = FakeManilaV2(), Request(Coins().amplified(3), 40_000)
    sampler = SamplerV2(device, {"simulator": {"seed_simulator": 5}})
    whole = sampler.run([transpiled(request, device, noisy=True)], shots=400_000).result()
    probability = whole[0].data.c.get_counts()["1"] / 400_000
    assert probability < Coins().probability(3) - 0.1
    assert within_noise(resolve(device).run(request, seed=1).counts, "1", probability)


def test_a_qiskit_backend_is_taken_as_it_is():
    ideal, noisy = resolve(AerSimulator()), resolve(GenericBackendV2(5, seed=0))
    assert (ideal.remote, ideal.noisy, noisy.remote, noisy.noisy) == (False, False, False, True)
    assert within_noise(send(ideal, Amplified(Coins(), 2), 2000), "1", Coins().probability(2))
    assert send(ideal, SHUFFLED, 10) == {"1001": 10}
    assert send(noisy, SHUFFLED, 100)["1001"] > 80


def test_another_providers_backend_counts_as_remote():
    class Elsewhere(GenericBackendV2):
        pass

    assert resolve(Elsewhere(2)).remote
