"""Each model in diagnostics/ gives exactly the errors or warnings stored beside it.

After changing a message, run this file as a script from that folder, and read the diff.
"""

import pickle
from pathlib import Path

import pytest

from qopula.language.reading import ModelError, load, parse

FOLDER = Path(__file__).parent / "diagnostics"
MODELS = sorted(path.name for path in FOLDER.glob("*.risk"))


def messages(name):
    try:
        return "".join(f"warning: {warning}\n" for warning in load(name).warnings)
    except ModelError as error:
        return f"{error}\n"


@pytest.mark.parametrize("name", MODELS)
def test_stored_output(name, monkeypatch):
    monkeypatch.chdir(FOLDER)
    assert messages(name) == Path(name).with_suffix(".txt").read_text(encoding="utf-8") != ""


def test_errors_are_data():
    with pytest.raises(ModelError) as caught:
        parse("risk A ~ normal(0, 1)\nreport r = var(99.5)")
    assert pickle.loads(pickle.dumps(caught.value)).to_dict()["diagnostics"] == [
        {
            "file": "<model>",
            "line": 2,
            "column": 16,
            "source": "report r = var(99.5)",
            "message": "a level must be above 0 and below 100%, but this is 99.5",
            "help": "did you mean 99.5%?",
        }
    ]


if __name__ == "__main__":
    for model in MODELS:
        Path(model).with_suffix(".txt").write_text(messages(model), encoding="utf-8")
