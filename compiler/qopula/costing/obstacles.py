"""Why a report may miss its tolerance, as far as that is known before anything runs."""

from __future__ import annotations

from dataclasses import replace

from qopula.schedule.job import Job, forecast
from qopula_runtime.estimators.registry import predict


def obstacles(job: Job, name: str) -> list[str]:
    """The planner's warnings for a report, and the misses that only the estimates show."""
    settings, found = job.model.settings, list(job.verdicts[name].warnings)
    if settings.estimator == "canonical" and settings.max_power is not None:
        own = (step for step in forecast(job) if (step.stage, step.owner) == ("measure", name))
        goals = (replace(step.goal, max_power=None) for step in own)
        powers = (predict("canonical", goal.guess or 0.0, goal).deepest for goal in goals)
        if max(powers, default=0) > settings.max_power:
            found.append(
                "phase estimation needs deeper circuits than `max_power` allows; raise it, or "
                "use the adaptive estimator"
            )
    return [f"report `{name}`: {note}" for note in dict.fromkeys(found)]
