"""The bookkeeping of one estimate: requests, checked counts, effort and the stopping rule."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from numbers import Integral
from typing import Literal, NamedTuple

from qopula_runtime.errors import BackendError
from qopula_runtime.estimators.base import Effort, Estimate, Goal, Sampler
from qopula_runtime.jobs import Amplified, AmplitudeProblem, PhaseEstimation, Request, Result

MAX_SHOTS = 10**8
"""The shots after which an estimate stops, and gives the interval that it has."""

FALSE_ALARM = 5e-5
"""The most that a test of fit may reject counts that do follow the model."""

MISFIT = (
    "the counts fit no amplitude, so the backend is noisy or did not run these circuits; "
    "on a device, use the likelihood estimator"
)

SIMULATION_FAILURE = 0.1
"""The share of the chance of failure that a sampled simulation may use."""

_SIMULATION_ACCURACY = 0.4
_LEAST_OWN_EPSILON = 0.3


class Observation(NamedTuple):
    """Of `shots` runs of Q^power A, `hits` set the flag."""

    power: int
    shots: int
    hits: int


class Experiment:
    """Sends an estimator's circuits, and shares the goal between it and a sampled simulation."""

    def __init__(self, problem: AmplitudeProblem, goal: Goal, sampler: Sampler) -> None:
        self.goal = goal
        self.effort = Effort()
        self._problem = problem
        self._sampler = sampler
        self._simulation: Literal["exact", "sampled"] | None = None
        self._simulation_error = 0.0
        self._accuracy = goal.epsilon * _SIMULATION_ACCURACY
        if goal.boundary is not None:
            # A test seldom runs on to its epsilon, so there the simulation takes all that it may.
            # Nor does it gain from a simulation that is far sharper than its margin.
            most = goal.epsilon * (1 - _LEAST_OWN_EPSILON)
            self._accuracy = max(most, goal.margin * _SIMULATION_ACCURACY)

    @property
    def epsilon(self) -> float:
        """The half-width left to the estimator by the simulation's error."""
        whole = self.goal.epsilon
        return max(whole - self._simulation_error, _LEAST_OWN_EPSILON * whole)

    @property
    def failure(self) -> float:
        """The chance of a miss left to the estimator. It is known after the first batch."""
        sampled = self._simulation == "sampled" or self._simulation_error > 0
        return self.goal.failure * (1 - SIMULATION_FAILURE * sampled)

    @property
    def most_shots(self) -> int:
        return min(MAX_SHOTS, self.goal.most_shots or MAX_SHOTS)

    @property
    def shots_left(self) -> int:
        return max(self.most_shots - self.effort.shots, 0)

    def amplify(self, schedule: Sequence[tuple[int, int]]) -> list[Observation]:
        """Runs pairs of power and shots as one batch."""
        requests = [self._request(Amplified(self._problem, m), shots) for m, shots in schedule]
        observations = []
        for (power, shots), result in zip(schedule, self._send(requests), strict=True):
            observations.append(Observation(power, shots, _outcomes(result, 1, shots)[1]))
            self.effort += Effort(power * shots, shots, 1, power)
        return observations

    def estimate_phase(self, bits: int, shots: int) -> Counter[int]:
        """Runs phase estimation, and counts each outcome."""
        (result,) = self._send([self._request(PhaseEstimation(self._problem, bits), shots)])
        iterates = 2**bits - 1
        self.effort += Effort(iterates * shots, shots, 1, iterates)
        return _outcomes(result, bits, shots)

    def settled(self, low: float, high: float) -> bool:
        """Whether the estimator's own interval meets the goal."""
        if high - low <= 2 * self.epsilon:
            return True
        return self.goal.excludes(*self._widened(low, high))

    def conclude(
        self, value: float, low: float, high: float, trouble: str | None = None
    ) -> Estimate:
        """The estimate, with `value` moved to within epsilon of both ends where it can be."""
        met = high - low <= 2 * self.epsilon
        low, high = self._widened(low, high)
        if met:
            reach = self.goal.epsilon * (1 - 1e-6)
            least, most = high - reach, low + reach
            value = min(max(value, least), most) if least <= most else (low + high) / 2
        value = min(max(value, low), high)
        limited = self._simulation_error > self._accuracy and not self.goal.excludes(low, high)
        return Estimate(value, low, high, self.effort, self._simulation, trouble, limited)

    def _widened(self, low: float, high: float) -> tuple[float, float]:
        return max(low - self._simulation_error, 0.0), min(high + self._simulation_error, 1.0)

    def _request(self, circuit: Amplified | PhaseEstimation, shots: int) -> Request:
        goal, boundary = self.goal, (0.0, 1.0)
        if goal.boundary is not None:
            boundary = goal.boundary - goal.margin, goal.boundary + goal.margin
        return Request(circuit, shots, self._accuracy, goal.failure * SIMULATION_FAILURE, boundary)

    def _send(self, requests: Sequence[Request]) -> Sequence[Result]:
        results = self._sampler(requests)
        if len(results) != len(requests):
            raise BackendError(
                f"the backend returned {len(results)} results for {len(requests)} circuits"
            )
        for result in results:
            if not result.simulation_error >= 0:
                raise BackendError(
                    f"the backend returned a simulation error of {result.simulation_error}"
                )
            self._simulation_error = max(self._simulation_error, float(result.simulation_error))
            if self._simulation != "sampled":
                self._simulation = result.simulation or self._simulation
        return results


def _outcomes(result: Result, bits: int, shots: int) -> Counter[int]:
    outcomes: Counter[int] = Counter()
    for key, count in result.counts.items():
        if not isinstance(key, str) or len(key) != bits or key.strip("01"):
            raise BackendError(
                f"the backend returned the outcome {key!r} for a circuit that measures "
                f"{bits} bit{'s' * (bits > 1)}"
            )
        if not isinstance(count, Integral) or count < 0:
            raise BackendError(f"the backend returned {count!r} as the count of outcome {key}")
        outcomes[int(key, 2)] += int(count)
    if outcomes.total() != shots:
        raise BackendError(f"the backend returned {outcomes.total()} shots, not the {shots} asked")
    return outcomes
