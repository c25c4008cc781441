"""Programs share a prefix's simulation, and no cache, executor or thread changes a result."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from qopula_runtime.program import Call
from qopula_runtime.simulator import amplitude, engine, netlist
from qopula_runtime.simulator.cache import CACHE, Cache
from support.embedded_programs import Sum, bell, program

MODELS = {"exact": [bell(5)] * 4, "sampled": [bell(5)] * 6}


class Elsewhere:
    """Runs copies of the tasks, last first."""

    calls = 0

    def map(self, function, items):
        self.calls += 1
        tasks = pickle.loads(pickle.dumps([(function, item) for item in items]))
        return [copy(item) for copy, item in reversed(tasks)][::-1]


@pytest.fixture(params=MODELS)
def family(request):
    CACHE.clear()
    model = Sum(MODELS[request.param])
    totals = np.arange(len(model.law))
    return [model.flagged(np.cos(totals / scale) ** 2) for scale in (20, 30, 40)]


def run(subject, executor=None):
    return amplitude(subject, accuracy=3e-5, seed=3, executor=executor)


def test_later_programs_skip_the_prefix(family, monkeypatch):
    run(family[0][0])
    steps = []
    machine = engine.Machine

    def counted(netlist):
        steps.append(len(netlist.steps))
        return machine(netlist)

    monkeypatch.setattr(engine, "Machine", counted)
    subject, truth = family[2]
    copy = replace(subject, definitions=tuple(map(replace, subject.definitions)))
    found = run(copy)
    assert max(steps) <= 8  # The total's bits are loaded, and nothing is computed.
    assert found.value == pytest.approx(truth, abs=found.error + 1e-12)


def test_results_do_not_depend_on_how_they_are_computed(family, monkeypatch):
    subjects = [subject for subject, _ in family]
    expected = [run(subject) for subject in subjects]
    monkeypatch.setattr(engine, "_PARALLEL_WORK", 1e6)
    monkeypatch.setattr(netlist, "_WORKING_WORDS", 5000)
    CACHE.clear()
    elsewhere = Elsewhere()
    assert [run(subject, elsewhere) for subject in subjects[::-1]] == expected[::-1]
    assert elsewhere.calls
    CACHE.clear()
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(run, subjects)) == expected
    monkeypatch.setattr(engine, "CACHE", Cache(0))
    assert run(subjects[1]) == expected[1]


def test_tilted_draws_do_not_depend_on_the_executor(monkeypatch):
    monkeypatch.setattr(engine, "_PARALLEL_WORK", 1e6)
    model, elsewhere = Sum(MODELS["sampled"]), Elsewhere()
    subject, truth = model.above(model.quantile(0.9999))
    assert amplitude(subject, truth / 200, executor=elsewhere) == amplitude(subject, truth / 200)
    assert elsewhere.calls


def test_a_checkpoint_without_a_needed_plane_is_not_used():
    CACHE.clear()
    model = Sum(MODELS["exact"])
    prefix = model.above(0)[0].body[:2]
    for bit in range(7):
        body = [*prefix, Call("cx", (model.total[bit], model.flag))]
        found = amplitude(program(model.flag + 1, body, [model.flag], model.definitions))
        assert found.value == pytest.approx(model.law @ (np.arange(128) >> bit & 1), rel=1e-12)


def test_the_cache_forgets_what_was_used_least_recently():
    cache = Cache(2_500_000)
    for key in "aba":
        cache.put(key, key, 1_000_000)
    cache.put("c", "c", 1_000_000)
    assert [cache.get(key) for key in "abc"] == ["a", None, "c"]
