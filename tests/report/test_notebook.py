import pytest

import qopula
from support.command import ONE_DIE
from support.markup import Page

GIVEN = {"physical": False, "samples_per_second": 1e7}


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda model: qopula.run(model, seed=1), "prob(total >= 2)"),
        (qopula.compile, "tail.qasm"),
        (lambda model: qopula.resources(model, **GIVEN), "whole job"),
        (lambda model: qopula.sweep(model, "tolerance", ["10%", "7%"], **GIVEN), "7%"),
    ],
)
def test_each_result_is_a_fragment(make, text):
    page = Page(make(qopula.parse(ONE_DIE))._repr_html_())
    assert page.tags[0] == "div"
    assert not {"html", "body", "script"} & set(page.tags)
    assert text in page.texts
