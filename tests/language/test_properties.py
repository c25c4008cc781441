"""Seeded properties of the parser."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from qopula.language.reading import ModelError, parse
from qopula.model.expression import additive_terms, evaluate, format_expression

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)

PAIR = "risk A ~ normal(0, 1)\nrisk B ~ gamma(2, 1)\ncopula t(0.5, 4)\nreport r = var(99%)\n"
WORDS = [
    *("risk", "let", "set", "copula", "total", "report", "model", "A", "B", "x", "normal", "data"),
    *("discrete", "gaussian", "var", "prob", "layer", "min", "tau", "values", "qubits", "true"),
    *("0.5", "1e308", "99%", *"()[],=~+-*/^>%#\"'01\n"),
]
VALUES = {"A": np.float64(1.5), "B": np.float64(-0.75)}

formulas = st.recursive(
    st.sampled_from(["A", "B", "2", "0.5", "3"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("({}) / 4".format, inner),
        st.builds("-({})".format, inner),
        st.builds("({}) ^ 2".format, inner),
        st.builds("max({}, {})".format, inner, inner),
    ),
    max_leaves=12,
)


@seeded
@given(st.integers(0, len(PAIR)), st.lists(st.sampled_from(WORDS)).map(" ".join) | st.text())
def test_any_text_gives_a_model_or_diagnostics(position, noise):
    diagnostics = []
    try:
        assert parse(PAIR[:position] + noise + PAIR[position:]).reports
        return
    except ModelError as error:
        diagnostics = error.diagnostics
    assert diagnostics
    for diagnostic in diagnostics:
        assert diagnostic.help
        assert str(diagnostic).replace("\n", "").isprintable()


@seeded
@given(formulas)
def test_arithmetic_agrees_with_python(formula):
    expected = eval(formula.replace("^", "**"), {}, dict(VALUES))
    expression = parse(f"{PAIR}report m = mean({formula})").reports[1].measure.expression
    again = parse(f"{PAIR}report m = mean({format_expression(expression)})")
    constant, terms = additive_terms(expression)
    results = [
        evaluate(expression, VALUES),
        evaluate(again.reports[1].measure.expression, VALUES),
        constant + sum(weight * evaluate(term, VALUES) for weight, term in terms),
    ]
    np.testing.assert_allclose(results, expected, rtol=1e-12, atol=1e-12)
