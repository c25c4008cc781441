"""A paid device with any limits, noise and faults, which keeps the bill."""

import math
import random

import numpy as np

from qopula_runtime.backends.base import Limits, QueuedBackend
from qopula_runtime.backends.simulators.embedded import Embedded
from qopula_runtime.backends.submission import program_of
from qopula_runtime.jobs import Result
from support.models import PAIR, PAPER

LOANS = """
risk A ~ discrete(values = [0, 1], probs = [70%, 30%])
risk B ~ discrete(values = [0, 2, 3, 7], probs = [50%, 25%, 15%, 10%])
copula gaussian(rho = 0.4)
"""
ONE = "risk A ~ lognormal(mean = 10, cv = 0.4)\n"


class PaidDevice(QueuedBackend):
    """It takes a Toffoli as 15 gates, each of which fails with the chance `error`.

    It holds each job against its own limits, apart from the runtime's checks.
    """

    name = "paid"

    def __init__(self, error=0.0, states_error=True, dropped=0.0, **limits):
        self.limits, self.noisy = Limits(**limits), error > 0
        self.error, self.states_error, self.dropped = error, states_error, dropped
        self.bill, self._results, self._simulator = [], [], Embedded()

    @property
    def shots(self):
        return sum(request.shots for request in self.bill)

    def native_gates(self, program):
        return sum(program.counts.values()) + 14 * program.counts.get("ccx", 0)

    def expected_errors(self, program):
        return self.error * self.native_gates(program) if self.states_error else None

    def submit(self, request, seed, token):
        program, limits = program_of(request, self.name), self.limits
        assert program.width <= (limits.qubits or math.inf)
        assert self.native_gates(program) <= (limits.gates or math.inf)
        assert limits.least_shots <= request.shots <= (limits.shots or math.inf)
        assert limits.bytes is None or len(program.text) <= limits.bytes
        rng, bits = np.random.default_rng(seed), len(program.measured)
        ideal = self._simulator.run(request, seed).counts
        outcomes = np.repeat([int(outcome, 2) for outcome in ideal], list(ideal.values()))
        lost = rng.random(request.shots) > math.exp(-self.error * self.native_gates(program))
        outcomes[lost] = rng.integers(2**bits, size=lost.sum())
        kept = rng.permutation(outcomes)[int(self.dropped * request.shots) :]
        counts = zip(*np.unique(kept, return_counts=True), strict=True)
        self._results.append(Result({f"{outcome:0{bits}b}": int(n) for outcome, n in counts}))
        self.bill.append(request)
        return str(len(self.bill) - 1)

    def collect(self, job_id):
        return self._results[int(job_id)]


def random_case(seed):
    """A model's text, and a device."""
    rng = random.Random(seed)
    risks, threshold = rng.choice([(LOANS, 3), (LOANS, 2), (ONE, 14), (PAIR, 32), (PAPER, 32)])
    measures = [f"prob(total > {threshold})", "mean(total)", "var(85%)", "tvar(80%)"]
    reports = [
        f"report r{i} = {m}\n" for i, m in enumerate(rng.sample(measures, rng.randint(1, 2)))
    ]
    error = rng.choice([0, 0, 1e-5, 3e-4])
    estimators = ["adaptive", "canonical", "likelihood", "sampling"]
    estimator = rng.choice(estimators + ["likelihood"] * 4 * (error > 0))
    settings = f"set estimator = {estimator}\nset tolerance = {rng.choice([5, 10, 25])}%"
    device = PaidDevice(
        error,
        states_error=rng.random() < 0.7,
        qubits=rng.choice([12, 25, 133]),
        gates=rng.choice([None, 2000, 20_000]),
        bytes=rng.choice([None, None, 40_000]),
        shots=rng.choice([None, 500, 20_000]),
        least_shots=rng.choice([1, 1, 100]),
    )
    return risks + "".join(reports) + settings, device
