"""The transport method: mix independent latents, then map each mix through one table to a loss."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from qopula.datapath import fixed
from qopula.datapath.fixed import Fixed
from qopula.model.arrays import Floats
from qopula.model.copulas.base import LatentForm, identity
from qopula.plan.grids.cells import Cells
from qopula.plan.grids.loaders import Register
from qopula.plan.grids.resolution import Allowance, Axis, Map, Resolution
from qopula.plan.grids.tables import function_word
from qopula.plan.methods.wiring import Computed, Tabulated, Wiring, along
from qopula.plan.pilot.relevance import NUDGE, Profile, Relevance
from qopula.plan.quantity import Group, Scenarios
from qopula.plan.scores import FAR, distinct_scores

_LEADING_SHARE = 0.08
"""A direction with this share of the payoff's variation gets a latent of its own."""
_DENSER = 1.45
"""Latents are turned only if the loadings then have at most this many times the non-zeros."""


class Transport(Wiring):
    """Normal latents may be turned, so that the first lies along the payoff's steepest slope.

    The others then need few qubits and no tilt. In a `table` that costs nothing. In arithmetic each
    non-zero loading is an addition, so a sparse factor model is left as it is.
    """

    def __init__(self, relevance: Relevance, group: Group, columns: slice, table: bool) -> None:
        assert group.form is not None
        self._quantity, self._group, self._columns = relevance.quantity, group, columns
        self._form = form = group.form
        scenarios, count = relevance.scenarios, len(form.latents)
        normals = np.clip(scenarios.normals[:, columns], -FAR, FAR)
        values = np.array([latent(normals[:, j]) for j, latent in enumerate(form.latents)])
        scale = form.scale(normals[:, -1]) if form.scale else np.ones(len(scenarios))
        mixed = form.loadings @ values
        on_index = np.array(
            [
                relevance.on_score(risk.name)
                * _slope(partial(self._score, i), mixed[i] * scale, 1e-3)
                for i, risk in enumerate(group.risks)
            ]
        )
        self._on_index, self._on_mix = (
            np.linalg.norm(x, axis=1) for x in (on_index, on_index * scale)
        )
        on_latent = form.loadings.T @ (on_index * scale)
        self._turn = (
            _turn(form, on_latent, table) if all(f is identity for f in form.latents) else None
        )
        self._loadings = form.loadings
        maps: list[Map] = list(form.latents)
        if self._turn is not None:
            self._loadings = form.loadings @ self._turn
            self._loadings[np.abs(self._loadings) < 1e-12] = 0
            on_latent, maps = self._turn.T @ on_latent, maps[: self._turn.shape[1]]
        names = [f"latent_{columns.start + j}" for j in range(len(maps))]
        steps = [form.steps(j) if self._turn is None else np.zeros(0) for j in range(len(maps))]
        if form.scale:
            on_latent = np.vstack([on_latent, (on_index * mixed).sum(axis=0)])
            names.append(
                f"latent_scale_{columns.start + count}" if columns.start else "latent_scale"
            )
            maps.append(form.scale)
            steps.append(np.zeros(0))
        coordinates = self.coordinates(scenarios)
        self.axes = [
            _axis(*row, coordinates[:, j], relevance.stakes)
            for j, row in enumerate(zip(names, maps, steps, on_latent, strict=True))
        ]
        self.profiles = [relevance.profile(risk.name) for risk in group.risks]
        self.words = len(group.risks) * (2 if form.scale else 1)

    @property
    def is_turned(self) -> bool:
        """Whether a register holds a weighted sum of the model's normals."""
        return self._turn is not None

    def _score(self, risk: int, index: Floats) -> Floats:
        return np.clip(self._form.link(risk, index), -FAR, FAR)

    def coordinates(self, scenarios: Scenarios) -> Floats:
        normals = scenarios.normals[:, self._columns]
        if self._turn is None:
            return normals
        count = len(self._turn)
        return np.column_stack([normals[:, :count] @ self._turn, normals[:, count:]])

    def tabulate(self, cells: Sequence[Cells], resolution: Resolution) -> Tabulated:
        values = [along(j, len(cells), *own.values.values()) for j, own in enumerate(cells)]
        scale = values.pop() if self._form.scale else 1.0
        terms = {}
        for i, (risk, row) in enumerate(zip(self._group.risks, self._loadings, strict=True)):
            index = sum(row[j] * values[j] for j in np.flatnonzero(row)) * scale
            scores = self._score(i, np.ravel(index))
            for term in self._quantity.terms_of[risk.name]:
                terms[term.name] = self._quantity.term_at(term, scores).reshape(np.shape(index))
        return Tabulated(terms)

    def compute(self, registers: Sequence[Register], allowance: Allowance) -> Computed:
        words = [word for register in registers for word in register.words.values()]
        terms = {}
        for i, (risk, profile) in enumerate(zip(self._group.risks, self.profiles, strict=True)):
            index = self._index(i, words, allowance)
            for term in self._quantity.terms_of[risk.name]:
                terms[term.name] = function_word(
                    f"loss_{term.name}",
                    index,
                    partial(self._score, i),
                    partial(self._quantity.term_at, term),
                    profile,
                    allowance,
                    allowance.units[term.name],
                    is_term=True,
                )
        return Computed(terms)

    def _index(self, risk: int, words: Sequence[Fixed], allowance: Allowance) -> Fixed:
        """The word that ranks a risk."""
        name, row = self._group.risks[risk].name, self._loadings[risk]
        terms = [(float(row[j]), words[j]) for j in np.flatnonzero(row).tolist()]
        gain = max(float(self._on_mix[risk]), _LEAST_GAIN)
        # The largest term is then a plain shift, and needs no adder of its own.
        steepest = max(abs(weight) * word.unit for weight, word in terms)
        unit = fixed.aligned(steepest, allowance.weight_unit(gain))
        mix = fixed.coarsen(fixed.linear(f"mix_{name}", terms, 0.0, unit), allowance.unit(gain))
        if not self._form.scale:
            return mix
        gain = max(float(self._on_index[risk]), _LEAST_GAIN * 1e-3)
        scaled = fixed.product(f"scaled_{name}", mix, words[-1], allowance.weight_unit(gain))
        return fixed.coarsen(scaled, allowance.unit(gain))


_LEAST_GAIN = 0.02
"""A word that the pilot never saw matter still gets a few bits."""


def _slope(function: Map, points: Floats, step: float) -> Floats:
    move = step * (1 + np.abs(points))
    return (function(points + move) - function(points - move)) / (2 * move)


def _axis(
    name: str, function: Map, steps: Floats, slopes: Floats, coordinates: Floats, stakes: Floats
) -> Axis:
    """`slopes` are in the latent's value."""
    coordinates = np.clip(coordinates, 1 - FAR, FAR - 1)
    rise = (function(coordinates + NUDGE) - function(coordinates - NUDGE)) / (2 * NUDGE)
    word = name.replace("latent", "value", 1)
    return Axis(
        name,
        {word: function},
        {word: max(float(np.linalg.norm(slopes)), _LEAST_GAIN / 10)},
        Profile.of(coordinates, slopes * rise, stakes),
        distinct_scores(steps),
        normal=function is identity,
    )


def _turn(form: LatentForm, slopes: Floats, table: bool) -> Floats | None:
    """Orthonormal columns that span the loadings' rows, the steepest directions first."""
    risks, count = form.loadings.shape
    allowed = _DENSER * np.count_nonzero(form.loadings)
    if not table and min(risks, count) * (risks + 1) / 2 > allowed:
        return None
    _, sizes, rows = np.linalg.svd(form.loadings, full_matrices=False)
    basis = rows[sizes > 1e-9].T
    spread = basis.T @ slopes
    shares, directions = np.linalg.eigh(spread @ spread.T)
    shares, directions = shares[::-1], basis @ directions[:, ::-1]
    leading = len(shares) if table else max(int((shares > _LEADING_SHARE * shares.sum()).sum()), 1)
    for kept in range(leading, 0, -1):
        rest = directions[:, kept:]
        if rest.size:
            rest = rest @ np.linalg.qr((form.loadings @ rest).T)[0]
        turn = np.hstack([directions[:, :kept], rest])
        if table or np.count_nonzero(np.abs(form.loadings @ turn) > 1e-12) <= math.ceil(allowed):
            return turn * np.where((form.loadings @ turn).sum(axis=0) < 0, -1, 1)
    return None
