"""docs/language.md keeps in step with the code."""

import re
from pathlib import Path

import pytest

from qopula.language.reading import parse
from qopula.language.reports import MEASURES
from qopula.language.settings import SETTINGS
from qopula.language.sources import COLUMN_ARGUMENTS, FILE_ARGUMENTS
from qopula.model import limits
from qopula.model.copulas.families import FAMILIES as COPULAS
from qopula.model.marginals.families import FAMILIES as MARGINALS

PAGE = (Path(__file__).parents[2] / "docs" / "language.md").read_text(encoding="utf-8")


def table(heading):
    """The first two columns of the table whose first column has this heading."""
    lines = re.search(rf"^\| {heading} \|.*\n.*\n((?:\|.*\n)+)", PAGE, re.MULTILINE).group(1)
    rows = [[cell.strip(" `") for cell in line.split("|")] for line in lines.splitlines()]
    return {row[1]: row[2] for row in rows}


@pytest.mark.parametrize(("heading", "families"), [("marginal", MARGINALS), ("copula", COPULAS)])
def test_families(heading, families):
    documented = table(heading)
    documented.pop("data", None)
    assert documented == {
        name: ", ".join(parameter.name for parameter in family.parameters)
        for name, family in families.items()
    }


def test_measures_settings_and_file_arguments():
    assert [call.partition("(")[0] for call in table("measure")] == list(MEASURES)
    assert tuple(table("setting")) == SETTINGS
    assert table("argument").keys() == {*COLUMN_ARGUMENTS, *FILE_ARGUMENTS}


def test_limits():
    stated = [value.replace(",", "").partition(" ") for value in table("limit").values()]
    values = [int(number) * (2**20 if unit else 1) for number, _, unit in stated]
    assert sorted(values) == sorted(v for name, v in vars(limits).items() if name.isupper())


@pytest.mark.parametrize("text", re.findall(r"```risk\n(.*?)```", PAGE, re.DOTALL))
def test_examples_are_whole_models(text):
    assert parse(text).warnings == ()
