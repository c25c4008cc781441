"""How a block of logic is to be built."""

from __future__ import annotations

from typing import NamedTuple


class Style(NamedTuple):
    """The default is for the fewest CX gates, with every work qubit cleared."""

    for_t: bool = False
    """Spend the fewest Toffolis, and make each one an AND, which a measurement can undo."""
    keep: bool = False
    """Leave every AND in a last register, `garbage`, so that the inverse needs no Toffoli."""
    work: int | None = None
    """The most work qubits to use. A block that cannot do with so few uses as few as it can."""

    def less(self, qubits: int) -> Style:
        """The style for a part of a block that holds these work qubits meanwhile."""
        return self if self.work is None else self._replace(work=max(self.work - qubits, 0))

    def excess(self, work: int) -> int:
        """How many of these work qubits are over the limit."""
        return 0 if self.work is None else max(work - self.work, 0)


FOR_CX = Style()
FOR_T = Style(for_t=True)
KEEPING = Style(for_t=True, keep=True)
