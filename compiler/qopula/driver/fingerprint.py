"""Ties a journal to its model, in a way that outlasts a release.

The fingerprint is of the model as the language writes it, and never of Python's names or of
computed tables. It only saves a user from a mistake: a record is reused for no circuit but its own.
"""

from __future__ import annotations

import hashlib
import json
import logging
import math
import os
import re
from contextlib import suppress
from dataclasses import asdict
from itertools import takewhile
from pathlib import Path

import numpy as np

from qopula.driver.first_fingerprint import could_be_of
from qopula.language.writing import format_measure
from qopula.model.expression import format_expression
from qopula.model.marginals.base import Marginal
from qopula.model.model import Model, Settings
from qopula_runtime.journal import Journal, Record

_log = logging.getLogger(__name__)

_SCHEME = "2:"
_ADOPTED = "model"
"""The key of the note from which on a journal of the first scheme belongs to one of this."""
_FRACTION = re.compile(r"\d+\.\d+(?:e[+-]?\d+)?")
_QUOTED = re.compile(r'"([^"]*)"')


def open_journal(directory: str | os.PathLike[str], model: Model, seed: int | None) -> Journal:
    """The model's journal, which may be of an earlier release. Another model's is refused."""
    own = fingerprint(model)

    def accepts(stored: str, records: list[Record]) -> bool:
        earlier = takewhile(lambda record: record["key"] != _ADOPTED, records)
        return not stored.startswith(_SCHEME) and could_be_of(model, stored, list(earlier))

    def adopt() -> str:
        if journal.records():
            _log.warning(
                "the journal %s is from an earlier release, which planned other circuits. Its "
                "records are kept, but a circuit that has changed is run again",
                journal.directory,
            )
        return own

    journal = Journal(directory, own, seed, accepts)
    if journal.fingerprint != own:
        try:
            journal.remember(_ADOPTED, adopt)
        except BaseException:
            journal.close()
            raise
    return journal


def fingerprint(model: Model) -> str:
    """Of what a model means, data included, and not of how it is laid out or commented."""
    defaults = asdict(Settings())
    settings = {k: v for k, v in asdict(model.settings).items() if v != defaults[k] and k != "unit"}
    facts = {
        "risks": [(risk.name, _identity(risk.marginal)) for risk in model.risks],
        "copula": model.copula.source() if len(model.risks) > 1 else None,
        "total": format_expression(model.total),
        "reports": [(r.name, format_measure(r.measure, model.total)) for r in model.reports],
        "settings": sorted(settings.items()),
    }
    # A parameter may be computed from others or from data, and then its last digits may vary.
    text = _FRACTION.sub(lambda number: f"{float(number[0]):.9g}", json.dumps(facts))
    return _SCHEME + hashlib.sha256(text.encode()).hexdigest()


def _identity(marginal: Marginal) -> list[object]:
    """Its text, with a file's content in place of its path; without one, its exact moments."""
    text = marginal.source()
    if text is not None and '"' not in text:
        return [text]
    if marginal.has_cdf:
        finite = math.isfinite(marginal.mean)
        centre = marginal.mean if finite else marginal.quantile(np.zeros(1))[0]
        return [float(value) for value in (centre, marginal.sd, *marginal.support)]
    contents = [origin.sha256 for origin in marginal.origins]
    if not contents and (path := _QUOTED.search(text or "")):
        with suppress(OSError):
            contents.append(hashlib.sha256(Path(path[1]).read_bytes()).hexdigest())
    return [_QUOTED.sub("", text or "", count=1), *contents]
