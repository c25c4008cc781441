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

from qopula_runtime.backends.devices import ibm
from qopula_runtime.backends.devices.routing import transpiled
from qopula_runtime.backends.registry import resolve
from qopula_runtime.errors import BackendError, InputError
from qopula_runtime.jobs import Amplified, Request
from qopula_runtime.journal import Ledger
from qopula_runtime.program import Call, Program
from qopula_runtime.session import Session
from support.grover import Coins, within_noise
from support.offline import offline  # noqa: F401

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
        circuit = program.items[0].circuit
        assert set(circuit.count_ops()) <= set(self.device.target.operation_names)
        run = AerSimulator().run(circuit, shots=program.shots, memory=True, seed_simulator=1)
        bits = np.array([[bit == "1" for bit in shot[::-1]] for shot in run.result().get_memory()])
        tensors = {circuit.cregs[0].name: CompressedTensorModel.from_numpy(bits)}
        return schema.QuantumProgramResultModel(
            data=[{"results": tensors, "metadata": {}}],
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
