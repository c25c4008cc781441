"""A paid run costs what was approved, whatever its forecast said."""

from dataclasses import replace

import pytest

import qopula
from qopula.cli.approving import approval
from qopula.driver import running
from qopula.schedule import choice
from qopula_runtime.backends.base import JobFailedError
from support.models import example, model_of
from support.paid_device import LOANS, PaidDevice, random_case

TWO_REPORTS = f"{LOANS}report p = prob(total > 3)\nreport v = var(85%)\nset tolerance = 10%"


class Buyer:
    """Approves the first `most` orders, and notes what had been sent when each came."""

    def __init__(self, device, most=1):
        self.device, self.most, self.orders, self.sent = device, most, [], []

    def __call__(self, order):
        self.orders.append(order)
        self.sent.append(self.device.shots)
        return len(self.orders) <= self.most


def assert_within(device, order):
    assert len(device.bill) <= order.circuits
    assert device.shots <= order.shots
    for request in device.bill:
        program = request.circuit.program
        assert program.width <= order.qubits
        assert request.power <= order.deepest_power
        assert sum(program.counts.values()) <= order.gates


@pytest.fixture
def poor_forecast(monkeypatch):
    """It knows only of the first estimate, and takes that to be easy."""
    forecast = running.forecast

    def poor(job):
        step = forecast(job)[0]
        return [replace(step, goal=replace(step.goal, epsilon=2 * step.goal.epsilon))]

    monkeypatch.setattr(running, "forecast", poor)


@pytest.mark.parametrize("seed", range(1, 17))
def test_what_is_sent_is_within_the_order_and_a_quarter_of_it(seed):
    text, device = random_case(seed)
    buyer, refused = Buyer(device), False
    try:
        qopula.run(qopula.parse(text), device, 1, confirm=buyer)
    except qopula.InputError:
        refused = True
    assert refused == (not device.bill) == (not buyer.orders)
    if not refused:
        assert_within(device, buyer.orders[0])
        assert buyer.orders[0].shots <= 4 * device.shots
        assert buyer.orders[0].circuits <= 4 * len(device.bill)


def test_the_order_counts_noise_and_the_least_shots():
    device = PaidDevice(1e-3, least_shots=1000, shots=1500)
    buyer = Buyer(device)
    assert qopula.run(example("small_device"), device, 1, confirm=buyer).reports["both"].value > 0
    assert buyer.orders[0].expected_shots == device.shots >= 9000


def test_dropped_shots_are_made_up_within_the_order():
    device = PaidDevice(1e-3, dropped=0.02)
    buyer = Buyer(device)
    result = qopula.run(example("small_device"), device, 1, confirm=buyer)
    assert result.reports["both"].status == "ok"
    assert_within(device, *buyer.orders)


def test_a_run_that_outgrows_its_order_asks_again(poor_forecast):
    device = PaidDevice()
    buyer = Buyer(device, most=100)
    assert qopula.run(model_of(TWO_REPORTS), device, 1, confirm=buyer).reports["v"].status == "ok"
    assert len(buyer.orders) > 1
    assert [order.sent_shots for order in buyer.orders] == buyer.sent
    assert all(sent <= o.shots for o, sent in zip(buyer.orders, buyer.sent[1:], strict=False))
    assert_within(device, buyer.orders[-1])
    assert buyer.orders[-1].shots <= 4 * device.shots


def test_a_plain_yes_stops_at_the_order_and_the_journal_goes_on(poor_forecast, tmp_path):
    model, whole, device = model_of(TWO_REPORTS), PaidDevice(), PaidDevice()
    buyer = Buyer(whole, most=100)
    wanted = qopula.run(model, whole, 1, confirm=buyer)
    stopped = qopula.run(model, device, 1, confirm=True, journal=tmp_path)
    assert any("would pass the order" in warning for warning in stopped.warnings)
    assert stopped.reports["v"].status != "ok"
    assert_within(device, buyer.orders[0])
    assert 0 < device.shots < whole.shots
    assert qopula.run(model, device, confirm=lambda _: True, journal=tmp_path) == wanted
    assert device.shots == whole.shots
    assert qopula.run(model, device, journal=tmp_path) == wanted


def test_the_flag_answers_only_for_the_first_order():
    class Meter:
        def approve(self, order, yes):
            return yes

    confirm = approval(Meter(), yes=True)
    assert [confirm("first"), confirm("raised")] == [True, False]


def test_a_late_circuit_near_a_limit_is_refused_before_anything_is_sent():
    model, roomy = model_of(TWO_REPORTS, estimator="sampling"), PaidDevice()
    qopula.run(model, roomy, 1, confirm=True)
    longest = max(roomy.native_gates(request.circuit.program) for request in roomy.bill)
    device = PaidDevice(gates=longest - 1)
    with pytest.raises(qopula.InputError, match="gates"):
        qopula.run(model, device, 1, confirm=True)
    assert not device.bill


def test_a_limit_that_could_not_be_foreseen_stops_the_run_and_is_no_refusal():
    class Shrinking(PaidDevice):
        def check(self, program):
            if len(self.bill) > 2:
                raise qopula.InputError("too long")

    device = Shrinking()
    assert qopula.run(model_of(TWO_REPORTS), device, 1, confirm=True).warnings
    assert len(device.bill) == 3


def test_a_resumed_run_keeps_its_powers_after_a_calibration(tmp_path):
    class Cancelling(PaidDevice):
        def collect(self, job_id):
            if job_id in ("1", "2"):
                raise JobFailedError("cancelled")
            return super().collect(job_id)

    model, device = example("small_device", tolerance="2%"), Cancelling(4e-3)
    with pytest.raises(qopula.BackendError, match="2 jobs"):
        qopula.run(model, device, 1, confirm=True, journal=tmp_path)
    batch, buyer = len(device.bill), Buyer(device)
    device.error /= 2
    qopula.run(model, device, confirm=buyer, journal=tmp_path)
    assert [r.power for r in device.bill[batch:]] == [r.power for r in device.bill[1:3]]
    assert buyer.orders[0].circuits <= 4
    assert "2 of the circuits ended without counts" in str(buyer.orders[0])


@pytest.mark.parametrize(
    ("estimator", "error", "words"),
    [("adaptive", 1e-4, "no model of noise"), ("likelihood", 0.1, "little but noise")],
)
def test_the_order_warns_of_a_run_that_cannot_succeed(estimator, error, words):
    with pytest.raises(qopula.InputError, match=f"nothing was sent.*{words}"):
        qopula.run(example("small_device", estimator=estimator), PaidDevice(error))


@pytest.mark.parametrize("stage_1", ["auto", "quantiles"])
def test_a_plan_that_is_refused_after_payment_stops_the_run(monkeypatch, stage_1):
    device, choose = PaidDevice(), choice._choose

    def refusing(*arguments):
        if device.bill:
            raise qopula.InputError("no circuit fits")
        return choose(*arguments)

    monkeypatch.setattr(choice, "_choose", refusing)
    text = "risk A ~ normal(9, 1)\nrisk B ~ uniform(0, 4)\ncopula gaussian(rho = 0.3)\n"
    text += "report p = prob(total > 12)\nreport q = prob(A > 10)\nset tolerance = 30%"
    result = qopula.run(model_of(f"{text}\nset marginals = {stage_1}"), device, 1, confirm=True)
    assert device.bill
    assert any("no circuit fits" in warning for warning in result.warnings)
