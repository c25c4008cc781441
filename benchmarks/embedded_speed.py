"""The embedded backend against the QDK's sparse simulator, on one emitted arithmetic circuit.

The circuit evaluates a polynomial in two 8-qubit registers by fixed-point arithmetic, and turns
the flag by the result. Every run starts with nothing cached.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qopula.datapath import fixed
from qopula.datapath.nodes import Rotation, Source
from qopula.lower.amplitude import AmplitudeCircuit
from qopula_runtime.backends.simulators.qdk import Qdk
from qopula_runtime.openqasm.dialects import flatten
from qopula_runtime.openqasm.reader import read
from qopula_runtime.program import Program
from qopula_runtime.simulator import amplitude
from qopula_runtime.simulator.cache import CACHE

REGISTER_QUBITS = 8
REPEATS = 5


def arithmetic_program() -> Program:
    """A polynomial in two Gaussian registers, as the angle of the flag."""
    top = (1 << REGISTER_QUBITS) - 1
    law = np.exp(-0.5 * np.linspace(-4, 4, top + 1) ** 2)
    x, y = (fixed.Fixed(Source(name, top, law / law.sum()), 1 / top, 0.0) for name in "ab")
    value = fixed.product("product", x, y, 2.0**-16)
    for step, factor in enumerate((x, y, x, y)):
        scaled = fixed.product(f"term_{step}", value, factor, 2.0**-16)
        value = fixed.linear(f"sum_{step}", [(0.7, scaled), (0.3, factor)], 0.0, 2.0**-16)
    return AmplitudeCircuit(Rotation(value.node, 1.5 / value.node.top), "turn").amplified(0)


def timed(simulate: Callable[[], float]) -> tuple[float, float]:
    """The CPU seconds of all this process's threads, and the amplitude."""
    CACHE.clear()
    start = time.process_time()
    value = simulate()
    return time.process_time() - start, value


def tables() -> str:
    program = arithmetic_program()
    text = program.text

    def by_qdk() -> float:
        law = Qdk().law(program)
        return float(np.dot(law.outcomes, law.probabilities))

    peer_seconds, expected = timed(by_qdk)
    rows = [f"| QDK sparse simulator, from the text | {peer_seconds:.3f} | 1 | |"]
    runs = {
        "`embedded`, from the text": lambda: amplitude(read(text)).value,
        "`embedded`, from the program, as `qopula run` calls it": lambda: (
            amplitude(_fresh(program)).value
        ),
    }
    for name, simulate in runs.items():
        seconds, value = sorted(timed(simulate) for _ in range(REPEATS))[REPEATS // 2]
        difference = abs(value - expected)
        rows.append(f"| {name} | {seconds:.3f} | {peer_seconds / seconds:.0f} | {difference:.0e} |")
    return "\n".join(
        [
            f"{len(flatten(program).body):,} gates on {program.width} qubits, "
            f"{2 * REGISTER_QUBITS} of them superposed. CPU time: one run of the QDK, and the "
            f"median of {REPEATS} runs of `embedded`.",
            "",
            "| simulator | seconds | times as fast as the QDK | amplitude differs by |",
            "| --- | ---: | ---: | ---: |",
            *rows,
        ]
    )


def _fresh(program: Program) -> Program:
    """A copy whose definitions the simulator has not seen."""
    return replace(program, definitions=tuple(replace(each) for each in program.definitions))


if __name__ == "__main__":
    print(tables())
