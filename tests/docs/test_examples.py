"""Runs every example of the README and the manual, page by page, as a reader would."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import qopula

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SLOW = ("commands.md", "language.md", "resources.md", "tutorial.md")
WITH_EXAMPLES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW))
    for page in PAGES
    if re.search("```(sh|python|risk)", page.read_text("utf-8"))
]


def python(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, f"{arguments}\n{done.stderr}"
    return done


def check_first_impression(words, done):
    """The tutorial raises no warning, and its answers fit a small terminal with the prompt."""
    assert "warning" not in done.stderr
    if words[1] == "run" and "--details" not in words:
        lines = (done.stdout + done.stderr).splitlines()
        assert len(lines) < 24
        assert max(map(len, lines)) <= 80


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_examples_run(page, tmp_path):
    for language, file, text in BLOCK.findall(page.read_text("utf-8")):
        assert language in ("csv", "python", "risk", "sh", "text", "toml")
        if file:
            (tmp_path / file).write_text(text, "utf-8")
        elif language == "risk":
            reports = qopula.run(qopula.parse(text), seed=1).reports
            assert {report.status for report in reports.values()} == {"ok"}
        elif language == "python":
            python(tmp_path, "-c", text)
        elif language == "sh":
            for words in (shlex.split(line, comments=True) for line in text.splitlines()):
                if words[0] == "make":
                    assert " ".join(words) in (ROOT / ".ci" / "run").read_text().splitlines()
                else:
                    done = python(tmp_path, "-m", *words)
                    if page.name == "tutorial.md":
                        check_first_impression(words, done)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
