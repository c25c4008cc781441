"""docs/data.md keeps in step with the code."""

import re
from pathlib import Path

from qopula.language.observed import DATA

PAGE = (Path(__file__).parents[2] / "docs" / "data.md").read_text(encoding="utf-8")


def test_every_argument_has_a_row():
    documented = set(re.findall(r"^\| `(\w+)` \|", PAGE, re.MULTILINE))
    assert documented == {*DATA.positional, *DATA.named} - {"path"}
