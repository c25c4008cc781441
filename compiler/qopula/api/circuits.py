"""`compile` and `verify`, and their results."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING

from qopula.api.results import FilePath, Shown, as_model, fields_of, frame
from qopula.driver import compiling, verifying
from qopula.model.model import Model
from qopula.report.circuits import compilation_view, verification_view
from qopula.report.document import Element
from qopula.report.wording import counted, some

if TYPE_CHECKING:
    from pandas import DataFrame


class Compilation(compiling.Compilation, Shown):
    """A model's `circuits`, each with its `text`. `write` puts them in a folder.

    >>> import qopula
    >>> model = qopula.parse("risk Loss ~ uniform(0, 100)\\nreport ruin = prob(total > 90)")
    >>> compilation = qopula.compile(model)
    >>> compilation
    <Compilation: 1 circuit for the standard target: ruin.qasm>
    >>> compilation.write("circuits")
    """

    def to_frame(self) -> DataFrame:
        """One row a circuit, indexed by file, with the manifest's keys and a column a gate."""
        rows = [circuit.to_dict() for circuit in self.circuits]
        gates = dict.fromkeys((gate for row in rows for gate in row["counts"]), 0)
        counts = [row.pop("counts") for row in rows]
        return frame([row | gates | own for row, own in zip(rows, counts, strict=True)], "file")

    def __repr__(self) -> str:
        what = f"{counted(len(self.circuits), 'circuit')} for the {self.target} target"
        files = some([circuit.file for circuit in self.circuits])
        return f"<Compilation: {what}: {files}>" if files else f"<Compilation: {what}>"

    def _view(self) -> Iterable[Element]:
        return compilation_view(self)


class Verification(verifying.Verification, Shown):
    """The `checks` of each circuit. It is `ok` if none of them failed.

    >>> import qopula
    >>> model = qopula.parse("risk Loss ~ uniform(0, 100)\\nreport ruin = prob(total > 90)")
    >>> bool(qopula.verify(model).to_frame()["ok"].all())
    True
    """

    def to_frame(self) -> DataFrame:
        """One row a check, indexed by circuit and name, with `ok`, `detail` and `ran`."""
        return frame([asdict(check) for check in self.checks], "circuit", "name")

    def __repr__(self) -> str:
        failed = sum(not check.ok for check in self.checks)
        skipped = sum(check.ok and not check.ran for check in self.checks)
        checks = counted(len(self.checks), "check")
        return f"<Verification: {checks}, {failed:,} failed, {skipped:,} not run>"

    def _view(self) -> Iterable[Element]:
        return verification_view(self)


def compile(
    model: Model | FilePath,
    *,
    target: str = "standard",
    power: int = 0,
    threshold: float | None = None,
) -> Compilation:
    """The circuits of a model, or of the model in a file, each with `power` Grover iterates.

    `target` is the form of the text, as for `qopula compile`. `threshold` stands in for the VaR in
    the circuits of `var`, `tvar` and `allocation` reports.

    >>> import qopula
    >>> model = qopula.parse("risk Loss ~ uniform(0, 100)\\nreport ruin = prob(total > 90)")
    >>> (circuit,) = qopula.compile(model, power=2).circuits
    >>> circuit.encodes, "OPENQASM 3" in circuit.text
    ('prob(total > 90)', True)
    """
    found = compiling.compile(as_model(model), target=target, power=power, threshold=threshold)
    return Compilation(**fields_of(found))


def verify(
    model: Model | FilePath, *, seed: int = 0, directory: FilePath | None = None
) -> Verification:
    """Hold the text of each of a model's circuits against a classical reference.

    The text is fresh, or with `directory` what `compile` wrote there, at any power and target.
    `seed` picks the branches that are sampled.

    >>> import qopula
    >>> model = qopula.parse("risk Loss ~ uniform(0, 100)\\nreport ruin = prob(total > 90)")
    >>> qopula.verify(model).ok
    True
    """
    found = verifying.verify(as_model(model), seed=seed, directory=directory)
    return Verification(**fields_of(found))
