"""A large book is costed by multiplying."""

import numpy as np
import pytest

from qopula.circuit.counts import Counts, count
from qopula.costing.abridging import abridge
from qopula.datapath import fixed
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import ordered
from qopula.datapath.nodes import Indicator, Tally
from qopula.lower.amplitude import AmplitudeCircuit
from support.generated import book_of, generated, latents


def flag_of(loans, objective):
    rng = np.random.default_rng(0)
    book = book_of(rng.lognormal(5, 1, loans), rng.choice([0.003, 0.02, 0.05], loans), 0.2)
    level = book.quantile(np.array([3.09]))[0]
    output = generated(book, latents(1, 7), level / 100, level / 1000, objective=objective).output
    return Indicator(fixed.exceeds("above", output, level, strict=True))


@pytest.mark.parametrize("objective", ["t", "cx"])
def test_multiplying_gives_the_counts_of_the_built_circuit(objective):
    flag, cost = flag_of(1000, objective), CostModel(objective)
    assert abridge(flag, cost) is None
    whole, short = AmplitudeCircuit(flag, "flag", cost=cost), abridge(flag, cost, built_bits=0)
    rest = AmplitudeCircuit(short.flag, "flag", cost=short.cost)
    assert not any(isinstance(node, Tally) for node in ordered(short.flag))
    assert rest.width + short.qubits == pytest.approx(whole.width, rel=0.03)
    for part in "state", "iterate":
        built = count(getattr(whole, part))
        found = sum(getattr(short, part).blocks.values(), count(getattr(rest, part)))
        assert found.toffoli == pytest.approx(built.toffoli, rel=0.01)
        assert found.cx_equivalent == pytest.approx(built.cx_equivalent, rel=0.01)
    if objective == "t":
        assert 4 * built.toffoli < 250 * 1000


def test_ten_times_the_loans_cost_at_most_ten_times_the_gates():
    toffolis = []
    for loans in 12_000, 120_000:
        short = abridge(flag_of(loans, "t"), CostModel("t"), built_bits=0)
        assert len(ordered(short.flag)) < 1000
        toffolis.append(sum(short.iterate.blocks.values(), Counts()).toffoli)
    assert 8 < toffolis[1] / toffolis[0] < 11
