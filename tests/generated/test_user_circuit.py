"""A user's own circuit, which is read and never simulated."""

import hashlib
import pickle

import numpy as np
import pytest
from scipy import special

import qopula
from qopula.datapath import fixed
from qopula.datapath.nodes import Indicator
from qopula.lower.amplitude import AmplitudeCircuit
from qopula_runtime.errors import InputError
from qopula_runtime.simulator import probabilities
from support.generated import followed, generated, sobol_normals

TWO_BITS = "qubit work; qubit[2] loss; ry(pi / 3) work; cx work, loss[1]; h loss[0];"


@pytest.fixture
def circuit(tmp_path):
    def read(body, arguments='register = "loss", low = 10, high = 40'):
        path = tmp_path / "oracle.qasm"
        path.write_text(f'OPENQASM 3.0; include "stdgates.inc"; {body}')
        text = f'risk A ~ circuit("{path.as_posix()}", {arguments})\nreport v = var(99%)'
        return qopula.parse(text).risks[0].marginal

    return read


def entangled(width):
    chain = "".join(f"ry(0.7) loss[{k}]; cx loss[{k}], loss[{k + 1}];" for k in range(width - 1))
    return f"qubit[{width}] loss; {chain}"


def test_an_even_law_is_assumed_until_there_are_shots(circuit):
    law = pickle.loads(pickle.dumps(circuit(TWO_BITS)))
    assert (law.output, law.has_cdf, law.opaque) == ((1, 2), False, True)
    assert law.origin.sha256 == hashlib.sha256(law.path.read_bytes()).hexdigest()
    assert (law.basis, law.mean, law.sd) == ("an assumed even law", 25, pytest.approx(125**0.5))
    assert law.quantile(special.ndtri([0.1, 0.25, 0.3, 0.75, 0.9])).tolist() == [10, 10, 20, 30, 40]
    assert special.ndtr(law.score(np.array([9, 10, 29, 40]))) == pytest.approx([0, 0.25, 0.5, 1])


def test_shots_give_the_law_and_leave_no_integer_out(circuit):
    law = circuit("qubit[4] loss; h loss;").with_samples({3: 600, 4: 0, 6: 399, 9: 1})
    masses = np.diff(special.ndtr(law.score(law.values(np.arange(-1, 16)))))
    assert masses.min() > 0
    assert masses[[3, 6]] == pytest.approx([0.6, 0.399], abs=0.002)
    assert (law.basis, len(law.steps())) == ("1,000 shots", 15)
    assert law.mean == pytest.approx(masses @ np.linspace(10, 40, 16))


@pytest.mark.parametrize("width", [40, 100])
def test_a_wide_register_has_the_law_of_its_shots(circuit, width):
    wide = circuit(entangled(width), "low = 0, high = 1e6")
    assert (wide.mean, wide.sd) == pytest.approx((5e5, 1e6 / 12**0.5))
    # Half of the shots are zero, and the others fill a thousandth of the range.
    shots = {int(wide.top * share): 1 for share in np.linspace(1e-6, 1e-3, 500)}
    law, normals = wide.with_samples({0: 500, **shots}), sobol_normals(10, 1)
    assert law.quantile(special.ndtri([0.4, 0.75, 0.95])) == pytest.approx([0, 500, 900], abs=5)
    assert (law.mean, law.sd) == pytest.approx((250, 323), rel=0.02)
    assert special.ndtr(law.steps()) == pytest.approx([0.5], abs=0.002)
    losses, _ = followed(generated(law, [], 1, 1), [], normals)
    assert losses == pytest.approx(law.draw(normals, np.arange(1024)))


def test_the_emitted_gates_read_the_lowest_bit_first(circuit):
    output = generated(circuit(TWO_BITS), [], 1, 1).output
    for threshold, expected in (15, 5 / 8), (25, 1 / 4), (35, 1 / 8):
        flag = Indicator(fixed.exceeds("above", output, threshold, strict=True))
        found = probabilities(AmplitudeCircuit(flag, "flag").amplified(0))[1]
        assert found == pytest.approx(expected)


def test_a_range_of_one_value_is_a_constant(circuit):
    assert circuit(TWO_BITS, 'register = "loss", low = 3, high = 3').support == (3, 3)


@pytest.mark.parametrize(
    ("body", "arguments", "message"),
    [
        (TWO_BITS, 'register = "lost", low = 0, high = 1', "no register `lost`.*`loss`"),
        (TWO_BITS, "low = 0, high = 1", "needs `register`"),
        (TWO_BITS, 'register = "loss", low = 2, high = 1', "below `low`.*swap"),
        ("qubit[257] loss;", "low = 0, high = 1", "limit is 256.*highest qubits"),
    ],
)
def test_mistakes_name_their_fix(circuit, body, arguments, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        circuit(body, arguments)
