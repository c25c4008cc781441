"""The pages on the language keep in step with the code."""

import re
from pathlib import Path

import pytest

from qopula.language.families import MARGINALS
from qopula.language.reading import parse
from qopula.language.reports import MEASURES
from qopula.language.scope import FUNCTIONS
from qopula.language.settings import SETTINGS
from qopula.model import limits
from qopula.model.copulas.families import FAMILIES as COPULAS

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "language.md").read_text(encoding="utf-8")
PAGES = ("language.md", "marginals.md", "generated-risks.md", "data.md")
LIMITS = {name: value for name, value in vars(limits).items() if name.isupper()}


def table(heading):
    """The first two columns of the table whose first column has this heading."""
    lines = re.search(rf"^\| {heading} \|.*\n.*\n((?:\|.*\n)+)", PAGE, re.MULTILINE).group(1)
    rows = [[cell.strip(" `") for cell in line.split("|")] for line in lines.splitlines()]
    return {row[1]: row[2] for row in rows}


def all_pages():
    return "\n".join((DOCS / name).read_text(encoding="utf-8") for name in PAGES)


def test_copulas():
    assert table("copula") == {
        name: ", ".join(parameter.name for parameter in family.parameters)
        for name, family in COPULAS.items()
    }


def test_every_marginal_is_on_some_page():
    assert MARGINALS.keys() <= set(re.findall(r"[`~] ?(\w+)[`(]", all_pages()))


def test_functions_measures_and_settings():
    assert set(re.findall(r"(\w+)\(", " ".join(table("expression")))) == set(FUNCTIONS)
    assert list(table("measure")) == [
        f"{name}({', '.join(parameters)})" for name, (parameters, _) in MEASURES.items()
    ]
    assert table("setting").keys() == set(SETTINGS)


def test_limits():
    stated = [value.replace(",", "").partition(" ") for value in table("limit").values()]
    values = {int(number) * (2**20 if unit else 1) for number, _, unit in stated}
    assert values <= set(LIMITS.values())
    pages = all_pages()
    for name, value in LIMITS.items():
        assert f"| {value:,} |" in pages or f"| {value / 2**20:g} MB |" in pages, name


@pytest.mark.parametrize(("page", "anchor"), re.findall(r"\]\(([^)#]*)#([^)]*)\)", PAGE))
def test_links_to_sections(page, anchor):
    text = (DOCS / (page or "language.md")).read_text(encoding="utf-8")
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("text", re.findall(r"```risk\n(.*?)```", PAGE, re.DOTALL))
def test_examples_are_whole_models(text):
    assert parse(text).warnings == ()
