"""Learns from pilot runs which outcomes of each prepared group raise the flag.

This is the cross-entropy method over product laws: each group is tilted towards its law given
that the flag reads 1. Outcomes are pooled in bins, and a tilt no larger than its noise is dropped.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qopula_runtime.simulator.draws import Draws
from qopula_runtime.simulator.engine import Engine
from qopula_runtime.simulator.even import Even, Group
from qopula_runtime.simulator.planes import Floats, Indices

_BINS = 16
_TEMPER = 0.2
_EXPLORATION = 0.3
_NOISE_MARGIN = 1.5
_EFFECTIVE_HITS = 100
_EXPLORED_EVENS = 32
"""Tilting even bits is slow, and one of hundreds of registers would seldom be picked anyway."""


def tempered(probabilities: Floats, power: float = _TEMPER) -> Floats:
    """A flatter law, under which rare outcomes are seen."""
    flat: Floats = probabilities**power
    return flat / float(flat.sum())


def exploring(groups: Sequence[Group], expected: float) -> list[Floats]:
    """Laws under which about `expected` of the groups are tempered on each branch."""
    share = _share(groups, expected)
    return [
        group.probabilities
        if isinstance(group, Even) and index >= _EXPLORED_EVENS
        else _mixed(group.probabilities, group, share)
        for index, group in enumerate(groups)
    ]


class _PilotDraws(Draws):
    def summarise(self, block: int, probabilities: Floats, weights: Floats | None) -> Floats:
        return np.array([probabilities, weights])


class Pilot:
    """One block of draws from `tilts`. It studies whichever value of the flag is the rarer."""

    def __init__(
        self,
        engine: Engine,
        groups: Sequence[Group],
        noise: frozenset[int],
        stream: tuple[int, ...],
        tilts: Sequence[Floats],
        key: bytes | None = None,
        complement: bool | None = None,
    ) -> None:
        self.tilts = tilts
        self._draws = _PilotDraws(groups, noise, stream, tilts, key)
        self.work = engine.work() + self._draws.work
        ((chances, weights),) = engine.run(self._draws, [0])
        if complement is None:
            complement = bool((chances * weights).sum() > 0.5 * weights.sum())
        chances = 1 - chances if complement else chances
        self.complement = complement
        self._terms: Floats = chances * weights
        self.mean = float(self._terms.mean())
        self.hits = int(np.count_nonzero(self._terms))
        self.variance = float(self._terms.var())
        self.greatest_term = float(self._terms.max())
        mean = float(self._terms.sum() / weights.sum())
        self.plain_variance = float(((chances - mean) ** 2 * weights).mean())

    def learn(self) -> list[Floats]:
        """Better tilts. The pilot must have raised the flag."""
        hits = np.flatnonzero(self._terms)
        shares = _evened(self._terms[hits])
        groups = self._draws.groups
        exploration = _share(groups, _EXPLORATION)
        tilts = []
        for index, group in enumerate(groups):
            law = _conditional(group, self._draws.outcomes(0, index)[hits], shares)
            # Even bits cost far less to draw as they are, so they are tilted only for a reason.
            is_idle = law is group.probabilities and isinstance(group, Even)
            tilts.append(law if is_idle else _mixed(law, group, exploration))
        return tilts


def _evened(terms: Floats) -> Floats:
    """Shares of the terms, raised to a lower power where a few of them would decide everything."""
    shares: Floats = terms / terms.sum()
    while 1 / (shares**2).sum() < min(_EFFECTIVE_HITS, len(terms) / 2):
        shares = tempered(shares, 0.8)
    return shares


def _uniform(group: Group) -> bool:
    return bool(np.ptp(group.probabilities) < 1e-9 / len(group))


def _share(groups: Sequence[Group], expected: float) -> float:
    return expected / (expected + sum(not _uniform(group) for group in groups))


def _mixed(law: Floats, group: Group, share: float) -> Floats:
    if law is group.probabilities and _uniform(group):
        return law
    return (1 - share) * law + share * tempered(group.probabilities)


def _bins(group: Group) -> Indices:
    """The bin of each outcome: an octave of an even register, or a share of a tempered law."""
    if isinstance(group, Even):
        return np.arange(len(group)) // 2
    flat = tempered(group.probabilities)
    places = ((np.cumsum(flat) - flat / 2) * _BINS).astype(np.intp)
    return np.unique(places, return_inverse=True)[1]


def _conditional(group: Group, outcomes: Indices, shares: Floats) -> Floats:
    """The group's law under the branches' shares of the amplitude, shrunk towards its own."""
    bins = _bins(group)
    prior = np.bincount(bins, group.probabilities)
    hit = bins.take(outcomes)
    found = np.bincount(hit, shares, len(prior))
    variance = np.bincount(hit, shares**2, len(prior))
    signal = float(((found - prior) ** 2 / (found + prior)).sum())
    noise = _NOISE_MARGIN * float((variance / (found + prior)).sum())
    if signal <= noise:
        return group.probabilities
    trust = min(1 - noise / signal, 0.98)
    law: Floats = group.probabilities * (1 - trust + trust * found / prior)[bins]
    return law
