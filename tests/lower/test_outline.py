import numpy as np

from qopula.circuit.counts import count
from qopula.datapath.nodes import AtLeast, Indicator, Slice, Source, WeightedSum
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.lower.outline import outline
from qopula.report.document import Diagram
from qopula.report.html import fragment
from support.markup import Page


def boxes_of_a_sum(names):
    sources = [Source(name, 7, np.array([0.7, 0.3])) for name in names]
    halves = [Slice(f"high_{source.name}", 3, source, 1) for source in sources]
    total = WeightedSum("total", 3 * len(names), tuple((half, (1, 2)) for half in halves), 0)
    circuit = AmplitudeCircuit(Indicator(AtLeast("test", 1, total, 3)), "payoff")
    gates = {name: count(block).total for name, block in circuit.parts().items()}
    boxes = outline(circuit.flag, gates)
    assert sum(box.gates for box in boxes) == count(circuit.iterate).total
    return boxes


def test_each_block_reads_the_registers_behind_its_operands():
    boxes = boxes_of_a_sum(["a", "b"])
    assert [(box.name, box.qubits, box.reads) for box in boxes] == [
        ("prepare_a", 3, ()),
        ("prepare_b", 3, ()),
        ("total", 3, (0, 1)),
        ("test", 1, (2,)),
        ("flag", 1, (3,)),
        ("reflection", 0, (0, 1)),
    ]
    page = Page(fragment([Diagram("A sum", boxes)]))
    assert {box.name for box in boxes} <= set(page.texts)
    assert page.tags.count("circle") == 4


def test_many_blocks_of_one_kind_share_a_box():
    first, total, *_ = boxes_of_a_sum([f"z_{k}" for k in range(30)])
    assert (first.name, first.blocks, first.qubits, total.reads) == ("prepare_z", 30, 90, (0,))
