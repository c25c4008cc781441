"""Classical Monte Carlo of a model, and its speed on this machine. No report's value uses it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.copulas.base import LatentForm
from qopula.model.expression import evaluate
from qopula.model.generated.sde import Sde
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.zero import ZeroInflated
from qopula.model.model import Diversification, Mean, Model, Probability, VaR

Losses = dict[str, Floats]

_BATCH_NUMBERS = 2**18
"""Losses in a batch: few enough to stay in the processor's cache."""
_TIMED_SECONDS = 0.1


class MonteCarlo:
    def __init__(self, model: Model, seed: int = 0) -> None:
        self._model = model
        self._form: LatentForm = model.copula.latent_form()
        self._rng = np.random.Generator(np.random.SFC64(seed))

    def rearranged(self, size: int) -> Losses:
        """The paper's Algorithm 1: sort each risk's own samples, and order them by the copula's."""
        scores = self._scores(size)
        return {
            risk.name: self._in_order_of(scores[:, i], risk.marginal)
            for i, risk in enumerate(self._model.risks)
        }

    def inverted(self, size: int) -> Losses:
        """The same without the sorts, for each risk whose quantile function is known."""
        scores = self._scores(size)
        return {
            risk.name: risk.marginal.quantile(scores[:, i])
            if risk.marginal.has_cdf
            else self._in_order_of(scores[:, i], risk.marginal)
            for i, risk in enumerate(self._model.risks)
        }

    def measure(self, losses: Losses) -> list[float]:
        """Each report from one set of samples; of an allocation or a benefit, the whole."""
        size = len(next(iter(losses.values())))
        total = np.broadcast_to(evaluate(self._model.total, losses), size)
        values = []
        for report in self._model.reports:
            measure = report.measure
            if isinstance(measure, Diversification):
                measure = measure.measure
            if isinstance(measure, Mean):
                value = np.mean(evaluate(measure.expression, losses))
            elif isinstance(measure, Probability):
                gap = evaluate(measure.left, losses) - evaluate(measure.right, losses)
                gap = gap if ">" in measure.comparison else -gap
                value = np.mean(gap >= 0 if "=" in measure.comparison else gap > 0)
            else:
                rank = max(math.ceil(measure.level * size) - 1, 0)
                tail = np.partition(total, rank)[rank:]
                excess = np.sum(tail - tail[0]) / (size * (1 - measure.level))
                value = tail[0] if isinstance(measure, VaR) else tail[0] + excess
            values.append(float(value))
        return values

    def samples_per_second(self, sample: Callable[[int], Losses]) -> float:
        """The best of a few batches, in this thread's CPU time, after one that builds tables."""
        size = int(np.clip(_BATCH_NUMBERS // len(self._model.risks), 2**11, 2**15))
        times: list[float] = []
        with np.errstate(all="ignore"):
            sample(64)
            while len(times) < 2 or (sum(times) < _TIMED_SECONDS and len(times) < 50):
                start = time.thread_time()
                self.measure(sample(size))
                times.append(time.thread_time() - start)
        # A coarse clock reads some batches as 0, and then only the mean says anything.
        return size / (min(times) or sum(times) / len(times) or 1e-4)

    def _scores(self, size: int) -> Floats:
        normals = self._rng.standard_normal((self._form.size, size))
        return self._form.scores(normals.T)

    def _in_order_of(self, scores: Floats, marginal: Marginal) -> Floats:
        losses = np.empty(scores.size)
        losses[np.argsort(scores)] = np.sort(self._draw(marginal, scores.size))
        return losses

    def _draw(self, marginal: Marginal, size: int) -> Floats:
        if isinstance(marginal, ZeroInflated) and not marginal.has_cdf:
            kept = self._rng.random(size) >= marginal.probability
            return np.where(kept, self._draw(marginal.base, size), 0.0)
        if not isinstance(marginal, Sde):
            return marginal.quantile(self._rng.standard_normal(size))
        state, interval = np.full(size, marginal.start), marginal.horizon / marginal.step_count
        for step in range(marginal.step_count):
            at = {"x": state, "t": np.array(step * interval)}
            shock = math.sqrt(interval) * self._rng.standard_normal(size)
            state = state + evaluate(marginal.drift, at) * interval
            state += evaluate(marginal.volatility, at) * shock
        return state
