"""Results of a run made by hand, so that views can be tested on any outcome without running."""

import qopula
from qopula.driver.description import describe
from qopula.driver.results import Part, ReportResult

REINSURED = """\
model "Reinsured"
risk Motor ~ lognormal(mean = 100, cv = 0.3)
risk Fire  ~ gamma(mean = 60, cv = 0.8)
copula gaussian(rho = 0.5)
total = Motor + Fire - layer(Fire, attach = 100, limit = 100)
report gross  = var(99%, of = Motor + Fire)
report net    = var(99%)
report losses = curve([90%, 99.9%])
report shares = allocation(99%)
report ruin   = prob(total > 350)
set unit = "EUR m"
"""


def around(value):
    return Part(value, (0.995 * value, 1.005 * value))


def result_of(source, answers, warnings=()):
    """An answer is a number, a number with a dict of parts, or a ReportResult's own fields."""
    model = describe(qopula.parse(source))
    reports = {}
    for name, answer in answers.items():
        if not isinstance(answer, dict):
            value, parts = answer if isinstance(answer, tuple) else (answer, {})
            answer = {**vars(around(value)), "parts": {k: around(v) for k, v in parts.items()}}
        sizes = {"method": "transport", "shots": 9, "qubits": 31, "gates": 4321, "depth": 987}
        reports[name] = ReportResult(model["reports"][name], **{"status": "ok", **sizes, **answer})
    title = model["title"]
    return qopula.RunResult("embedded", "exact", warnings, reports, {}, 7, title, 0.01, 0.95, model)


def reinsured(**changes):
    answers = {
        "gross": 380.0,
        "net": 310.0,
        "losses": (440.0, {"0.9": 230.0, "0.999": 440.0}),
        "shares": (360.0, {"Motor": 240.0, "Fire": 120.0}),
        "ruin": 0.004,
    }
    return result_of(REINSURED, answers | changes)
