"""A resource report as flat rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict

from qopula.costing.results import ResourceReport, ResourceTable, Variant
from qopula.report.spreadsheet import Cell, to_csv


def resources_csv(result: ResourceReport | ResourceTable) -> str:
    """A row a variant, or for one report a row for each part of the job."""
    return to_csv(result.rows() if isinstance(result, ResourceTable) else list(_parts(result)))


def _parts(report: ResourceReport) -> Iterator[dict[str, Cell]]:
    yield {"part": "job", "name": report.title, **Variant({}, report).row()}
    for stage, cost in report.stages.items():
        yield {"part": "stage", "name": stage, **asdict(cost)}
    for name, marginal in report.marginals.items():
        yield {"part": "marginal", "name": name, **asdict(marginal.total)}
    for name, own in report.reports.items():
        plan = f"{own.method}/{own.lowering}" if own.method else None
        yield {"part": "report", "name": name, "status": own.status, "plan": plan} | asdict(
            own.total
        )
        yield {"part": "iterate", "name": name, **asdict(own.iterate)}
    for part, blocks in (("kind", report.kinds), ("block", report.blocks)):
        yield from ({"part": part, **asdict(block)} for block in blocks)
    for point in report.break_even.curve if report.break_even else ():
        yield {"part": "curve", **asdict(point)}
    for name, physical in report.physical.items():
        for machine in physical.frontier:
            yield {
                "part": "machine",
                "name": name,
                "physical_qubits": machine.physical_qubits,
                "quantum_seconds": machine.seconds,
                "code_distance": machine.code_distance,
                "factories": machine.factories,
                "factory_qubits": machine.factory_qubits,
            }
