"""A sampler that draws counts from the closed forms, with no circuit behind them."""

import math

import numpy as np

from qopula_runtime.estimators.registry import estimate
from qopula_runtime.jobs import Amplified, Result


class MockSampler:
    """Binomial counts at one amplitude. `distort(chance, power)` stands for a device's noise."""

    def __init__(self, amplitude, seed=0, distort=None, simulation_error=0.0):
        self.angle = math.asin(math.sqrt(amplitude))
        self.random = np.random.default_rng(seed)
        self.distort = distort or (lambda chance, power: chance)
        self.simulation_error = simulation_error
        self.batches = []

    @property
    def requests(self):
        return [request for batch in self.batches for request in batch]

    def __call__(self, requests):
        self.batches.append(list(requests))
        kind = "sampled" if self.simulation_error else "exact"
        return [
            Result(self.counts(r.circuit, r.shots), kind, self.simulation_error) for r in requests
        ]

    def counts(self, circuit, shots):
        if isinstance(circuit, Amplified):
            chance = math.sin((2 * circuit.power + 1) * self.angle) ** 2
            hits = int(self.random.binomial(shots, self.distort(chance, circuit.power)))
            return {"0": shots - hits, "1": hits}
        size = 2**circuit.bits
        peak = size * self.angle / math.pi
        outcomes = round(peak) + np.arange(-min(size // 2, 512), min(size // 2, 512))
        weights = (np.sinc(outcomes - peak) / np.sinc((outcomes - peak) / size)) ** 2
        drawn = self.random.choice(outcomes, shots, p=weights / weights.sum())
        values, counts = np.unique(
            drawn * self.random.choice([-1, 1], shots) % size, return_counts=True
        )
        return {f"{y:0{circuit.bits}b}": int(n) for y, n in zip(values, counts, strict=True)}


def runs(name, amplitude, goal, count, **options):
    """The estimates of `count` seeded runs."""
    return [estimate(name, None, goal, MockSampler(amplitude, s, **options)) for s in range(count)]
