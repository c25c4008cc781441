"""The runner and docs/performance.md agree on where each benchmark's tables go."""

import re
import runpy
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "benchmarks"
RUNNER = runpy.run_path(str(FOLDER / "__main__.py"))


def test_every_benchmark_is_run_and_has_a_place_on_the_page() -> None:
    scripts = [p.stem for p in FOLDER.glob("*.py") if "\ndef tables(" in p.read_text("utf-8")]
    page = RUNNER["PAGE"].read_text("utf-8")
    assert sorted(RUNNER["QUICK"]) == sorted(scripts)
    assert re.findall(r"<!-- begin (\w+) -->", page) == list(RUNNER["QUICK"])
    assert re.findall(r"<!-- end (\w+) -->", page) == list(RUNNER["QUICK"])


def test_writing_replaces_one_benchmarks_tables_and_nothing_else() -> None:
    page = "a\n<!-- begin x -->\nold\n<!-- end x -->\nb\n<!-- begin y -->\nold\n<!-- end y -->\n"
    assert RUNNER["replaced"](page, "x", "new") == page.replace("old", "new", 1)


def test_a_page_without_the_markers_is_refused() -> None:
    with pytest.raises(ValueError, match="end x"):
        RUNNER["replaced"]("<!-- begin x -->\nprose that must not be lost", "x", "new")
