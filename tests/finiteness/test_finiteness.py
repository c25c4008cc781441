import ast
import math
from functools import reduce

import numpy as np
import pytest

from qopula.model.expression import Apply, Number, Variable, evaluate
from qopula.model.finiteness import bounds, infinite_tails
from qopula.model.marginals.zero import with_zero
from qopula.model.model import Risk
from qopula.model.piecewise import simplified
from support.distributions import copula, marginal, written

MARGINALS = {
    "Wild": marginal("lomax", shape=0.9, scale=1),
    "Wild2": marginal("lomax", shape=0.9, scale=1),
    "Edge": marginal("pareto", shape=1, scale=1),
    "Heavy": marginal("lomax", shape=1.5, scale=1),
    "Heavy2": marginal("lomax", shape=1.5, scale=1),
    "Cauchy": marginal("student_t", df=1),
    "Log": marginal("lognormal", mu=0, sigma=1),
    "Gamma": marginal("gamma", shape=2, scale=0.4),
    "Normal": marginal("normal", mean=1, sd=1),
    "Narrow": marginal("normal", mean=100, sd=1),
    "Unit": marginal("uniform", low=0, high=1),
    "Count": marginal("poisson", rate=3),
    "Sparse": with_zero(marginal("lognormal", mu=0, sigma=1), 0.5),
}
RISKS = [Risk(*item) for item in MARGINALS.items()]
OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
VERDICTS = {"f": "finite", "i": "infinite", "?": "unknown"}


def read(node):
    match node:
        case str():
            return read(ast.parse(node, mode="eval").body)
        case ast.Name():
            return Variable(node.id)
        case ast.BinOp():
            return Apply(OPERATORS[type(node.op)], (read(node.left), read(node.right)))
        case ast.Call():
            return Apply(node.func.id, tuple(map(read, node.args)))
    return Number(float(ast.literal_eval(node)))


def verdicts(text, family="independent", **arguments):
    return infinite_tails(read(text), RISKS, copula(family, len(RISKS), **arguments))


INDEPENDENT = [
    ("Log + Gamma - 2 * Normal + Heavy", "ff"),
    ("Log * Gamma * Normal * Count", "ff"),
    ("Wild + Normal", "if"),
    ("Edge", "if"),
    ("Log - Wild / 3", "fi"),
    ("Cauchy", "ii"),
    ("Wild - Wild2", "ii"),
    ("Wild - Wild + Log", "ff"),
    ("0 * Wild", "ff"),
    ("min(Wild, 50) + min(max(Wild2 - 5, 0), 20)", "ff"),
    ("Wild - min(max(Wild - 5, 0), 20)", "if"),
    ("Wild - max(Wild - 5, 0)", "ff"),
    ("Wild + Log - max(Wild + Log - 5, 0)", "ff"),
    ("max(Wild + Normal - 5, 0)", "if"),
    ("max(Cauchy, 0)", "if"),
    ("min(Wild, Wild2)", "ff"),
    ("min(Wild, Log)", "ff"),
    ("sqrt(Wild)", "ff"),
    ("Heavy ** 2", "if"),
    ("Heavy * Heavy", "if"),
    ("Heavy * (Heavy + 1)", "if"),
    ("Heavy * Heavy2", "ff"),
    ("Wild * Normal", "ii"),
    ("Cauchy ** 2", "if"),
    ("Normal ** 3", "ff"),
    ("1 / Unit", "if"),
    ("1 / (1 - Unit)", "if"),
    ("1 / sqrt(Unit)", "ff"),
    ("1 / Gamma", "ff"),
    ("1 / Gamma ** 2", "if"),
    ("Gamma / Log", "ff"),
    ("Log / Normal", "ii"),
    ("Log / Narrow", "??"),
    ("Log / Count", "if"),
    ("Log / Sparse", "if"),
    ("Log / (Count + 1)", "ff"),
    ("Wild / (Wild + Log)", "ff"),
    ("1 / (Unit + Heavy)", "ff"),
    ("exp(Log)", "if"),
    ("exp(0 - Log)", "ff"),
    ("exp(Normal + 2 * Count)", "ff"),
    ("exp(2 * Gamma)", "ff"),
    ("exp(3 * Gamma)", "if"),
    ("1.05 ** Normal", "ff"),
    ("log(Wild)", "ff"),
    ("exp(log(Wild))", "if"),
    ("Wild - min(Wild, 5) - max(Wild - 7, 0)", "ff"),
    ("Heavy * (Wild - max(Wild - 5, 0))", "ff"),
    ("normcdf(Cauchy) * Heavy", "ff"),
    ("normcdf(Normal) * Wild", "if"),
    ("norminv(Unit)", "ff"),
    ("exp(norminv(Unit))", "ff"),
    ("Log / min(Unit, 0.5)", "?f"),
    ("Log / (Unit * Gamma)", "?f"),
    ("Log / min(max(Gamma - 1, 0), 3)", "?f"),
    ("Log / max(Unit, Sparse)", "?f"),
    ("Wild * Log / (Log + Gamma)", "if"),
    ("Unit / Normal / 0.5 / Unit", "ii"),
    ("max(Unit, 0.5) / Unit", "if"),
]


@pytest.mark.parametrize(("text", "expected"), INDEPENDENT)
def test_independent_risks(text, expected):
    assert verdicts(text) == tuple(VERDICTS[letter] for letter in expected)


@pytest.mark.parametrize(
    ("text", "family", "arguments", "expected"),
    [
        ("Heavy * Heavy2", "gaussian", {"rho": 0.4}, "ff"),
        ("Heavy * Heavy2", "gaussian", {"rho": 0.6}, "if"),
        ("Heavy * Heavy2", "t", {"rho": 0, "df": 4}, "if"),
        ("Heavy * Heavy2", "gumbel", {"theta": 2}, "if"),
        ("Heavy * Heavy2", "clayton", {"theta": 2}, "ff"),
        ("Heavy * Heavy2", "clayton", {"theta": 2, "survival": True}, "if"),
        ("Heavy * Log * Normal", "t", {"rho": 0.5, "df": 4}, "ff"),
        ("Wild * Log", "gaussian", {"rho": 0.5}, "if"),
        ("Wild - Wild2", "comonotonic", {}, "??"),
        ("Wild - Wild2", "gaussian", {"rho": 0.5}, "ii"),
        ("Wild - Heavy", "comonotonic", {}, "if"),
        ("min(Wild, Wild2)", "comonotonic", {}, "if"),
        ("min(Wild, Wild2)", "gaussian", {"rho": 0.7}, "ff"),
        ("min(Wild, Wild2)", "gaussian", {"rho": 0.9}, "if"),
        ("min(Wild, Wild2)", "t", {"rho": 0, "df": 4}, "if"),
        ("Count * Heavy", "gaussian", {"rho": 0.5}, "ff"),
        ("Gamma / (Log + Gamma + Heavy)", "gumbel", {"theta": 2}, "ff"),
    ],
)
def test_dependent_risks(text, family, arguments, expected):
    assert verdicts(text, family, **arguments) == tuple(VERDICTS[letter] for letter in expected)


# `Heavy`, `Wild` and `Unit` have a density at zero, so their reciprocals have no mean.
SHARES = [
    "min(max(Heavy - 4, 0), 16) / min(Heavy, 20)",
    "max(Wild - 4, 0) / Wild",
    "min(Wild, 5) / Wild",
    "(Wild - min(max(Wild - 4, 0), 16)) / Wild",
    "min(max(Wild + Heavy - 4, 0), 16) / (Wild + Heavy)",
    "min(max(Wild - 4, 0), 16) / (Wild + Heavy)",
    "min(max(Wild - Heavy, 0), 16) / Wild",
    "(Wild - min(max(Wild - 4, 0), 16)) / (Wild - min(max(Wild - 4, 0), 16) + Heavy)",
    "Wild / max(Wild, Heavy)",
    "min(Wild, Heavy) / max(Wild, Heavy)",
    "min(Wild, Heavy) / (Wild + Heavy)",
    "Unit * Wild / (Wild + Heavy)",
    "(Wild - Heavy) / (Wild + Heavy)",
    "(Wild - Heavy) / max(Wild, Heavy)",
]
PLAINLY_FINITE = [
    *SHARES,
    "Log * max(Wild - 4, 0) / Wild",
    "Log / Wild * min(Wild, 5)",
    "min(max(Wild - 4, 0), 16) * (Heavy / min(Wild, 20))",
    "Wild * Heavy / (Wild + Heavy)",
    "min(Wild / Unit, 3) * Heavy",
    "Log / min(Gamma, 2)",
    "Log / max(Gamma, Unit)",
    "Count / (Log * Gamma)",
    "Log / (Gamma - min(max(Gamma - 0.5, 0), 2))",
    "log(Wild / Heavy)",
    "log(Log * Unit)",
    "log(min(Wild, 200))",
    "log(Unit / (1 - Unit))",
    "max(1 - Log / Gamma, 0) * Heavy",
    "max(exp(Normal) - 2, 0) * exp(0 - Unit * Gamma)",
]


@pytest.mark.parametrize("text", PLAINLY_FINITE)
def test_shares_ratios_and_logarithms_have_a_mean(text):
    assert verdicts(text, "gaussian", rho=0.3) == ("finite", "finite")


@pytest.mark.parametrize("text", SHARES)
def test_a_share_lies_within_one(text):
    low, high = bounds(read(text), RISKS)
    assert -1 <= low < high <= 1


def test_a_long_sum_with_one_wild_risk():
    risks = [Risk(f"R{i}", MARGINALS["Log" if i else "Wild"]) for i in range(500)]
    total = reduce(lambda a, b: Apply("+", (a, b)), (Variable(risk.name) for risk in risks))
    assert infinite_tails(total, risks, copula("clayton", 500, theta=1)) == ("infinite", "finite")


@pytest.mark.parametrize("text", [text for text, _ in INDEPENDENT] + PLAINLY_FINITE)
def test_bounds_hold_every_sample(text):
    rng = np.random.default_rng(7)
    draws = {name: law.quantile(rng.normal(size=2000)) for name, law in MARGINALS.items()}
    values = evaluate(read(text), draws)
    low, high = bounds(read(text), RISKS)
    assert low - 1e-9 <= values.min() <= values.max() <= high + 1e-9


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("min(max(Wild - 5, 0), 20)", (0, 20)),
        ("3 * Unit - Unit + 1", (1, 3)),
        ("Normal * Normal", (0, math.inf)),
        ("1 / (Unit + 1)", (0.5, 1)),
        ("(Unit - 2) ** -2", (0.25, 1)),
        ("Log / (2 * Log + Gamma)", (0, 0.5)),
        ("Wild - max(Wild - 200, 0)", (0, 200)),
        ("Wild - min(max(Wild - 200, 0), 500)", (0, math.inf)),
        ("Wild + Log - max(Wild + Log - 5, 0)", (0, 5)),
        ("normcdf(Unit - 1)", (pytest.approx(0.158655254), 0.5)),
        ("norminv(Unit / 2)", (-math.inf, 0)),
        ("Unit * (0 - Log)", (-math.inf, 0)),
    ],
)
def test_bounds_are_tight(text, expected):
    assert bounds(read(text), RISKS) == expected


def test_an_event_is_bounded():
    event = Apply(">", (Variable("Wild"), Variable("Cauchy")))
    assert bounds(event, RISKS) == (0, 1)
    assert infinite_tails(event, RISKS, copula("independent", len(RISKS))) == ("finite", "finite")


def test_a_generated_risk_is_judged_by_its_bounds_alone():
    risks = [Risk("Path", written("sde(0, 0, 1, 1, 2)"))]
    alone = copula("independent", 1)
    assert infinite_tails(read("Path * Path"), risks, alone) == ("finite", "finite")
    assert infinite_tails(read("1 / Path"), risks, alone) == ("unknown", "unknown")


@pytest.mark.parametrize(
    ("text", "far"),
    [
        ("Wild - max(Wild - 200, 0)", 200),
        ("Log + 0.7 * Wild - 0.7 * min(max(Wild - 5, 0), 20) - 0.7 * max(Wild - 30, 0)", 8),
        ("sqrt(Wild + Log - max(Wild + Log - 9, 0))", 3),
        ("max(Wild - 2, 0) - max(Wild - 5, 0)", 3),
        ("max(3 - Wild, 0) + max(Wild - 3, 0) - Wild", -3),
        ("Wild + Log - Wild", 1),
    ],
)
def test_a_simplified_expression_is_the_same_and_does_not_cancel(text, far):
    before, after = read(text), simplified(read(text))
    near = {"Wild": np.linspace(0, 300, 601), "Log": np.ones(601)}
    assert evaluate(after, near) == pytest.approx(evaluate(before, near))
    assert evaluate(after, {"Wild": np.array(1e300), "Log": np.array(1.0)}) == pytest.approx(far)


@pytest.mark.parametrize("text", ["Wild - min(max(Wild - 5, 0), 20)", "max(Wild, Log) - Wild2"])
def test_what_does_not_cancel_is_left_alone(text):
    expression = read(text)
    assert simplified(expression) is expression
