"""Lets a notebook show a result, though the views sit in a layer above the results."""

from __future__ import annotations

from importlib import import_module


class Displayed:
    def _repr_html_(self) -> str:
        return str(import_module("qopula.report.notebook").display_html(self))
