"""A model's job for one backend, and its forecast: the same walk, with guesses for counts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from qopula.estimation.meter import Probe
from qopula.model.generated.user_circuit import SAMPLE_SHOTS, UserCircuit
from qopula.model.marginals.base import Marginal
from qopula.model.model import Model
from qopula.qasm.emit import emit
from qopula.schedule.first_stage import Inline
from qopula.schedule.sharpening import with_each
from qopula.schedule.verdicts import Verdict, judge
from qopula.schedule.walk import Plans, Walk
from qopula_runtime.estimators.base import Effort, Estimate
from qopula_runtime.estimators.registry import predict
from qopula_runtime.program import Program

_EARLY_STOP = 0.85
"""A test stops with an interval of about this share of its distance from the boundary."""


@dataclass(frozen=True, eq=False)
class Step(Probe):
    """One amplitude estimation, and its expected effort."""

    effort: Effort


@dataclass(frozen=True, eq=False)
class Job(Plans):
    @cached_property
    def _on_paper(self) -> tuple[Walk, list[Step]]:
        settings, steps = self.model.settings, []

        def gauge(probe: Probe) -> Estimate:
            if self.on_report:
                self.on_report(probe.owner)
            goal = replace(probe.goal, max_power=settings.max_power)
            value, radius = goal.guess or 0.0, goal.epsilon
            steps.append(
                Step(
                    **{**vars(probe), "goal": goal}, effort=predict(settings.estimator, value, goal)
                )
            )
            if goal.boundary is not None:
                radius = max(radius, _EARLY_STOP * (abs(value - goal.boundary) - goal.margin))
            return Estimate(value, max(value - radius, 0), min(value + radius, 1), steps[-1].effort)

        return self.walk(Inline(gauge, on_paper=True)), steps

    @property
    def planned(self) -> Walk:
        """The walk on paper."""
        return self._on_paper[0]

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        """What is known of each report before anything runs."""
        return {name: judge(self.planned, name, self.model.settings) for name in self.compositions}

    @property
    def warnings(self) -> list[str]:
        """What stands in the way of a report's tolerance."""
        return [
            f"report `{name}`: {note}"
            for name, own in self.verdicts.items()
            for note in own.warnings
        ]

    @cached_property
    def _opaque(self) -> dict[str, UserCircuit]:
        """The `circuit` risks that some report depends on."""
        used = {
            n for c in self.compositions.values() for e in c.estimands for n in e.quantity.risks
        }
        found = {}

        def note(name: str, marginal: Marginal) -> Marginal:
            owners = {name.rsplit(".", k)[0] for k in range(name.count(".") + 1)}
            if isinstance(marginal, UserCircuit) and marginal.counts is None and owners & used:
                found[name] = marginal
            return marginal

        with_each(self.model, note)
        return found

    @property
    def assumptions(self) -> list[str]:
        """What a plan that has run nothing takes on trust."""
        return [
            f"`{name}` is a circuit that has not been run, so its plan rests on {circuit.basis}. A "
            f"run first takes {SAMPLE_SHOTS:,} shots of it, and plans again"
            for name, circuit in self._opaque.items()
        ]

    @cached_property
    def samplings(self) -> list[tuple[str, Program, int]]:
        """The label, program and shots of each `circuit` risk's sample, which a run takes first."""
        return [
            (f"{name}/sample", emit(circuit.block, measured=circuit.output), SAMPLE_SHOTS)
            for name, circuit in self._opaque.items()
        ]

    def with_samples(self, counts: Mapping[str, Mapping[int, int]]) -> Job:
        """The job as it stands once `samplings` have given these counts, by label."""

        def sampled(name: str, marginal: Marginal) -> Marginal:
            own = counts.get(f"{name}/sample")
            return (
                marginal.with_samples(own)
                if own and isinstance(marginal, UserCircuit)
                else marginal
            )

        return Job(with_each(self.model, sampled), self.width, self.on_report) if counts else self


def plan_job(
    model: Model, width: int | None = None, on_report: Callable[[str], None] | None = None
) -> Job:
    """The job for a backend of `width` qubits. Its plan does not depend on any seed."""
    job = Job(model, width, on_report)
    _ = job.compositions  # A model that cannot be planned is refused here.
    return job


def forecast(job: Job) -> list[Step]:
    """Every estimate that a typical run makes, found without running any."""
    return job._on_paper[1]
