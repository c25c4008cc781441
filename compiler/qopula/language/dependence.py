"""Dependence that is taken from the rows which the risks were read from."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from qopula.data.access import FileError
from qopula.data.observed import Observed, Paired, paired
from qopula.language.diagnostics import Findings, Span, already_reported, mistake
from qopula.model import limits
from qopula.model.arrays import Floats
from qopula.model.copulas import ranks
from qopula.model.copulas.base import Copula
from qopula.model.copulas.families import CopulaFamily
from qopula.model.copulas.ties import TiedRanks
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.zero import ZeroInflated
from qopula.model.spelling import listing

Risks = Mapping[str, Marginal | None]
"""Each risk's marginal, or None where it failed its check."""

RANK_CORRELATIONS = {"tau": ranks.kendall_matrix, "spearman": ranks.spearman_matrix}

# A smaller shift of a rank correlation is lost in the sampling error of a thousand rows.
_NOTABLE_TIES = 0.02
_PAIRS_TRIED = 10


def whole_rows(span: Span, what: str, risks: Risks) -> Paired:
    """The rows of a copula that keeps them together, and so must leave the marginals as read."""
    otherwise = "or use a copula such as `gaussian(tau = data)`"
    rows = _paired(span, what, risks, "or choose another copula")
    if changed := [name for name, marginal in risks.items() if not isinstance(marginal, Observed)]:
        message = f"{what} takes the rows as they are, but `zero` changes {listing(changed)}"
        raise mistake(span, message, f"put the rows without a loss in the table, {otherwise}")
    if not rows.complete:
        raise mistake(
            span,
            f"{what} needs every risk in every row, but only {len(rows.values):,} rows are whole",
            f'read gaps as `empty = "zero"` and give each risk the same `where`, {otherwise}',
        )
    return rows


class RankFit:
    """The rank correlations of the rows, for an argument such as `tau = data`."""

    def __init__(self, key: str, span: Span, risks: Risks, findings: Findings) -> None:
        if key not in RANK_CORRELATIONS:
            message = f"`{key}` cannot be taken from data; only a rank correlation can"
            raise mistake(span, message, "write `tau = data` or `spearman = data`")
        what, otherwise = f"`{key} = data`", f"or give `{key}` as a number or a matrix"
        self.key, self.span, self.findings = key, span, findings
        self.rows = rows = _paired(span, what, risks, otherwise)
        self._names = list(risks)
        self._marginals = [marginal for marginal in risks.values() if marginal]
        if not rows.complete:
            count = len(rows.values)
            findings.warn(f"{what} uses only the {count:,} rows with a value for every risk")
        if flat := [self._names[k] for k in np.flatnonzero(np.ptp(rows.values, axis=0) == 0)]:
            message = f"every row has the same value for {listing(flat)}, so there are no ranks"
            raise mistake(span, message, f"leave such risks out, {otherwise}")
        pairs = math.comb(len(risks), 2)
        if key == "tau" and len(rows.values) * pairs > limits.KENDALL_WORK:
            message = f"{what} takes too long for {len(rows.values):,} rows of {len(risks):,} risks"
            raise mistake(span, message, "use `spearman = data`, which is fast, or fewer rows")
        self.observed: Floats = RANK_CORRELATIONS[key](rows.values, rows.weights)

    def _tied_ranks(self, family: CopulaFamily, values: Mapping[str, object]) -> TiedRanks:
        def make(plain: float) -> Copula:
            copula: Copula = family.build({**values, self.key: plain}, 2)
            return copula

        return TiedRanks(self.key, make, self._marginals)

    def matched(self, family: CopulaFamily, values: Mapping[str, object]) -> Floats | float:
        """The argument at which the model's own coefficient, ties included, is the rows'."""
        if len(self._names) > limits.MATCHED_RISKS:
            raise mistake(
                self.span,
                f"ties can be matched for {limits.MATCHED_RISKS} risks, not {len(self._names):,}",
                "merge some risks, or keep the rows together with `copula empirical`",
            )
        tied = self._tied_ranks(family, values)
        return (tied.match_each if family.pairwise else tied.match_mean)(self.observed)

    def warn_of_ties(self, family: CopulaFamily, values: Mapping[str, object]) -> None:
        repeats = (np.diff(np.sort(self.rows.values, axis=0), axis=0) == 0).any()
        if not repeats and all(isinstance(marginal, Observed) for marginal in self._marginals):
            return
        tied = self._tied_ranks(family, values)
        stated = self.observed
        if not family.pairwise:
            stated = np.full_like(stated, stated[np.triu_indices(len(stated), 1)].mean())
        pairs = tied.most_tied(stated, _PAIRS_TRIED)
        own = {pair: tied.tied(stated[pair], [pair]) for pair in pairs}
        worst = max(pairs, key=lambda pair: abs(own[pair] - stated[pair]))
        if abs(own[worst] - stated[worst]) > _NOTABLE_TIES:
            self.findings.warn(
                f"`{self.key} = data`: the rows have many ties (equal values), so the model's own "
                f"`{self.key}` between {listing(self._names[risk] for risk in worst)} is "
                f"{own[worst]:.3f}, where the rows give {stated[worst]:.3f}; add "
                '`ties = "match"`, or keep the rows together with `copula empirical`'
            )


def _paired(span: Span, what: str, risks: Risks, otherwise: str) -> Paired:
    read = {name: m.base if isinstance(m, ZeroInflated) else m for name, m in risks.items()}
    observed = {name: found for name, found in read.items() if isinstance(found, Observed)}
    if others := [name for name, found in read.items() if found and name not in observed]:
        raise mistake(
            span,
            f"{what} needs data for every risk; there is none for {listing(others)}",
            f"read each risk with `data(...)`, {otherwise}",
        )
    if len(observed) < len(risks):
        raise already_reported()
    try:
        return paired(observed)
    except FileError as error:
        raise mistake(span, f"{what}: {error.message}", f"{error.help}, {otherwise}") from None
