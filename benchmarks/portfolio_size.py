"""How circuits, compile time and memory grow with a portfolio's risks and an sde's steps."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.isolation import Measured, measure
from benchmarks.tabulation import exponent, table, target, targets
from qopula import compile, parse
from qopula.circuit.counts import count
from qopula.datapath.generators import generate
from qopula.datapath.nodes import Rotation
from qopula.lower.amplitude import AmplitudeCircuit

TEN_RISKS = Path(__file__).parents[1] / "examples/ten_risks.risk"
RISKS = (12, 25, 50, 100)
STEPS = (4, 8, 16, 32, 64)
NOISE_QUBITS = 3
STATE_BITS = 12
_SDE = """
risk S ~ sde(start = 100, drift = 0.05 * x, volatility = 0.2 * x, horizon = 1, steps = {})
report average = mean(total)
"""


def portfolio(risks: int, full: bool) -> str:
    """Lognormal and gamma risks of like size. The full matrix has no structure to exploit."""
    rng = np.random.default_rng(risks)
    lines = [
        f"risk R{i} ~ {('lognormal', 'gamma')[i % 2]}"
        f"(mean = {rng.uniform(50, 150):.0f}, cv = {rng.uniform(0.2, 0.6):.2f})"
        for i in range(risks)
    ]
    factors = rng.normal(size=(risks, 2 * risks))
    factors[:, 0] = rng.uniform(0.4, 0.9, risks) * np.sqrt(2 * risks)
    factors /= np.linalg.norm(factors, axis=1, keepdims=True)
    dependence = f"corr = {np.round(factors @ factors.T, 4).tolist()}" if full else "rho = 0.3"
    return "\n".join([*lines, f"copula gaussian({dependence})", "report capital = var(99.5%)"])


@dataclass(frozen=True)
class Iterate:
    qubits: int
    gates: int
    ccx: int
    warnings: tuple[str, ...]


def compiled(text: str) -> Iterate:
    """Reads, plans and writes the model at power 1, and counts the first report's iterate."""
    compilation = compile(parse(text), power=1)
    with tempfile.TemporaryDirectory() as folder:
        compilation.write(folder)
    circuit = compilation.circuits[0]
    counts = count(circuit._circuit.iterate)
    return Iterate(circuit.qubits, counts.total, counts.ccx, compilation.warnings)


def _row(name: str, risks: int, run: Measured[Iterate]) -> tuple[object, ...]:
    iterate, met = run.value, "**no**" if run.value.warnings else "yes"
    return name, risks, iterate.qubits, iterate.gates, iterate.ccx, run.seconds, run.peak, met


def _portfolios(sizes: Sequence[int]) -> list[str]:
    ten = measure(compiled, TEN_RISKS.read_text())
    rows = [_row(f"`examples/{TEN_RISKS.name}`", 10, ten)]
    goals = [
        target("ten risks: `ccx` an iterate", ten.value.ccx, 20_000),
        target("ten risks: qubits", ten.value.qubits, 500),
        target("ten risks: seconds to compile", ten.seconds, 10),
    ]
    notes = [f"- ten risks: {warning}" for warning in ten.value.warnings]
    for name, full in (("full matrix", True), ("equal correlations", False)):
        runs = {risks: measure(compiled, portfolio(risks, full)) for risks in sizes}
        rows += [_row(name, risks, run) for risks, run in runs.items()]
        notes += [f"- {name}, {d}: {w}" for d, run in runs.items() for w in run.value.warnings]
        columns = zip(*(row[2:7] for row in rows[-len(sizes) :]), strict=True)
        slopes = [exponent(sizes, column) for column in columns]
        rows.append((name, "fitted exponent", *slopes, ""))
        goals.append(target(f"{name}: exponent of gates", float(slopes[1]), 2 if full else 1.2))
        if full and 100 in runs:
            goals.append(target(f"{name}, 100 risks: seconds", runs[100].seconds, 120))
            goals.append(target(f"{name}, 100 risks: MB", runs[100].peak, 4096))
    header = ["model", "risks", "qubits", "gates an iterate", "`ccx` an iterate"]
    header += ["compile, s", "peak MB", "plan meets the tolerance"]
    return [table(header, rows), *(["\n".join(notes)] if notes else []), targets(goals)]


def sde_toffolis(steps: int) -> int:
    """Of the gates that step the scheme once through. The flag takes rotations only."""
    marginal = parse(_SDE.format(steps)).risks[0].marginal
    loss = generate("S", marginal, 0.05, qubits=NOISE_QUBITS, state_bits=STATE_BITS).output.node
    return count(AmplitudeCircuit(Rotation(loss, 1 / loss.top), "turn").state).toffoli


def _sde(sizes: Sequence[int]) -> list[str]:
    toffolis = {steps: sde_toffolis(steps) for steps in sizes}
    rows: list[tuple[object, ...]] = [(sizes[0], toffolis[sizes[0]], "", "")]
    for (fewer, before), (steps, after) in pairwise(toffolis.items()):
        rows.append((steps, after, after / before, (after - before) / (steps - fewer)))
    return [
        f"An `sde` with {NOISE_QUBITS} qubits of noise a step and a state of {STATE_BITS} bits:",
        table(["steps", "Toffolis", "against half the steps", "for each added step"], rows, text=0),
    ]


def tables(quick: bool = False) -> str:
    return "\n\n".join([*_portfolios(RISKS[: 2 if quick else None]), *_sde(STEPS)])
