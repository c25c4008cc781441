import math
import pickle

import openqasm3
import pytest
from qiskit import qasm3
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from qopula.circuit.block import Block, Op, Register
from qopula.circuit.counts import count
from qopula.circuit.transform import repeat
from qopula.qasm.emit import emit, qubit_map
from qopula_runtime.errors import InputError
from qopula_runtime.openqasm.dialects import TARGETS, render
from qopula_runtime.openqasm.reader import read
from qopula_runtime.openqasm.scanner import scan
from support.random_blocks import block_of, qiskit_circuit, random_block, unrolled

FLIP = block_of("grover", 1, Op("x", (0,)))


def calling(*blocks):
    return block_of("main", 1, *(Op(block, (0,) * block.width) for block in blocks))


@pytest.mark.parametrize("seed", range(5))
def test_qiskit_reads_the_blocks_action_and_counts(seed):
    block = random_block(seed)
    program = emit(block, [2, 0])
    assert openqasm3.parse(program.text) == program.ast
    circuit = qasm3.loads(program.text).remove_final_measurements(inplace=False)
    assert Operator(circuit) == Operator(qiskit_circuit(4, unrolled(block)))
    names = [definition.name for definition in program.definitions]
    expanded = circuit.decompose(names, reps=len(names))
    assert dict(expanded.count_ops()) == program.counts == count(block).gates


@pytest.mark.parametrize("seed", range(4))
def test_counts_equal_qdks(seed):
    from qdk import openqasm, qsharp

    block = random_block(seed)
    qsharp.init()
    openqasm.import_openqasm(
        emit(block, [0]).text, name="Counted", program_type=openqasm.ProgramType.File
    )
    theirs, ours = qsharp.logical_counts("qasm_import.Counted()"), count(block)
    assert theirs["cczCount"] == ours.ccx
    assert (theirs["rotationCount"], theirs["tCount"]) == (ours.rotations, ours.t_gates)


@pytest.mark.parametrize("target", [name for name in TARGETS if TARGETS[name].form == "qasm3"])
@pytest.mark.parametrize("seed", range(3))
def test_every_target_reads_back_by_both_paths(seed, target):
    program = emit(random_block(seed), [3, 1], "A title\n\nand more")
    text = render(program, target)
    assert render(scan(text), target) == text
    parsed = read(text.replace("OPENQASM 3.0", "OPENQASM 3"))
    assert list(parsed.expand()) == list(program.expand())
    assert parsed.measured == (3, 1)


def test_dialects_leave_out_what_their_readers_refuse():
    program = emit(block_of("main", 2, Op(FLIP, (1,)), Op("cx", (1, 0))), [0])

    def statements(*arguments, **options):
        return render(program, *arguments, **options).split("OPENQASM 3.0;\n")[1].splitlines()

    assert statements("flat", bare=True) == ["qubit[2] q;", "x q[1];", "cx q[1], q[0];"]
    assert statements("braket-flat")[:4] == [
        "qubit[2] q;",
        "bit[1] c;",
        "x q[1];",
        "cnot q[1], q[0];",
    ]
    with pytest.raises(InputError, match="standard, braket, flat"):
        render(program, "qiskit")


def test_a_huge_power_stays_small_and_is_not_flattened():
    program = emit(calling(FLIP, repeat(FLIP, 10**12)), [0])
    assert [d.name for d in program.definitions[:3]] == ["grover", "grover_2", "grover_4"]
    assert len(program.definitions) == (10**12).bit_length()
    assert read(program.text).counts == {"x": 10**12 + 1}
    with pytest.raises(InputError, match="1,000,000,000,001 gates"):
        render(program, "flat")


def test_programs_share_the_definitions_of_shared_blocks():
    shared = random_block(1)
    one, other = (
        emit(block_of("main", 4, Op(shared, (0, 1, 2, 3)), Op(last, (0,))), [0])
        for last in (FLIP, block_of("other", 1, Op("h", (0,))))
    )
    assert one.definitions[:-1] == other.definitions[:-1]


def test_a_shared_block_follows_its_renamed_callee():
    caller, namesake = calling(FLIP), block_of("grover", 1, Op("h", (0,)))
    assert emit(calling(caller), [0]).counts == {"x": 1}
    assert emit(calling(namesake, caller), [0]).counts == {"x": 1, "h": 1}


def test_any_name_becomes_a_free_identifier():
    reserved = {*get_standard_gate_name_mapping(), "gate", "pi", "q", "q0", "cnot", "si", "unitary"}
    wanted = [*sorted(reserved), "Zürich", "zurich", "火災", "", "1st", "a b;\n}", "n" * 999]
    program = emit(calling(*(block_of(name, 1, Op("h", (0,))) for name in wanted)), [0])
    names = {definition.name for definition in program.definitions}
    assert len(names) == len(wanted)
    assert names.isdisjoint(reserved)
    assert {"zurich", "zurich_v2", "u706bu707d"} <= names
    assert program.text.isascii()
    assert qasm3.loads(program.text).size() == len(wanted) + 1
    assert scan(program.text).text == program.text


@pytest.mark.parametrize("end", [*"\n\r\v\f\x1c\x85\u2028\u2029\0\ud800", "\r\n", "*/"], ids=ascii)
def test_user_text_stays_in_its_comment(end):
    text = f"title{end}x q[0];"
    program = emit(Block("main", (Register(text, 1),), 0, ()), [0], text)
    comments = program.text.partition("OPENQASM")[0].splitlines()
    assert all(line.startswith("//") and line.isprintable() for line in comments)
    assert openqasm3.parse(program.text) == program.ast


def test_the_header_maps_qubits_to_registers():
    lines = qubit_map([("loss", (0, 1, 2, 6)), ("none", ()), ("flag", (3,))], 7).splitlines()
    assert [line.split()[:3] for line in lines[1:]] == [
        ["q[0:2],", "q[6]", "loss"],
        ["q[3]", "flag"],
        ["q[4:5]", "work", "qubits,"],
    ]


def test_blocks_that_do_nothing_are_left_out():
    empty = block_of("empty", 1)
    program = emit(calling(calling(empty), repeat(empty, 5), repeat(FLIP, 0), block_of("z", 0)), [])
    assert (program.definitions, program.body) == ((), ())
    assert qasm3.loads(emit(block_of("nothing", 0), []).text).num_qubits == 1


def test_angles_survive_printing_to_the_last_bit():
    angles = [-1e-7, 5e-324, 2.0, -3.0, 1e16, math.pi, 0.0]
    text = emit(block_of("main", 1, *(Op("ry", (0,), angle) for angle in angles)), []).text
    assert [gate.params[0] for gate in qasm3.loads(text)] == angles
    assert [call.angle for call in scan(text).body] == angles


@pytest.mark.parametrize(
    "op",
    [Op("cx", (0, 0)), Op("x", (2,)), Op("ry", (0,)), Op("ry", (0,), math.nan), Op(FLIP, (0, 1))],
)
def test_a_malformed_op_is_not_emitted(op):
    with pytest.raises(ValueError, match=r"distinct qubits|angle"):
        emit(block_of("main", 2, op), [0])


def test_a_pickle_holds_no_cache():
    program = emit(random_block(2), [0])
    before = pickle.dumps(program)
    cached = (program.text, program.ast, program.counts)
    assert pickle.dumps(program) == before
    copy = pickle.loads(before)
    assert (copy.text, copy.ast, copy.counts) == cached
