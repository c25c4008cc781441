"""The registers of the transport method's independent latents, and how fine each must be."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qopula.datapath.evaluate import source_probabilities
from qopula.datapath.fixed import Fixed
from qopula.datapath.nodes import Source
from qopula.model.arrays import Floats, Ints
from qopula.model.copulas.base import LatentForm, Map
from qopula.model.marginals.scores import masses
from qopula.plan.design import Fineness
from qopula.plan.scores import bounded, edges_of
from qopula.plan.survey import Survey

_SCORES = np.linspace(-8, 8, 3201)
_SCORE_MASS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_MOST_QUBITS = 15
_MOST_SCALE_QUBITS = 8


def _identity(scores: Floats) -> Floats:
    return scores


@dataclass(frozen=True, eq=False)
class Latent:
    """An evenly spaced register. Its value k stands for the scores edges[k] to edges[k + 1]."""

    word: Fixed
    edges: Floats

    def integers(self, normals: Floats) -> Ints:
        return np.searchsorted(self.edges[1:-1], normals)


class Leverage:
    """How far the quantity moves, on the decisive scenarios, with each latent and each mix."""

    def __init__(self, survey: Survey, form: LatentForm, fewest: bool) -> None:
        """With the `fewest` latents, the registers no longer follow the pilot's own normals."""
        pilot = survey.sensitivity.relevance[0]
        normals, scores = (
            pilot.normals[survey.sensitivity.decisive],
            pilot.scores[survey.sensitivity.decisive],
        )
        if fewest:
            form, normals = _without_factors(form, normals)
        self.form = form
        self.maps: list[Map] = [*form.latents, *([_identity] if form.scale else [])]
        self.values = [latent(_SCORES) for latent in self.maps]
        self.sds = np.array([_sd(values, _SCORE_MASS) for values in self.values])
        self.seen = np.quantile(normals, [0.002, 0.998], axis=0)
        # A table is fitted to its index's law, so that law must be right as far out as it is read.
        self._body = max(3.0, float(np.median(np.abs(scores), axis=0).max()) + 0.6)
        latents = np.array([f(np.clip(normals[:, j], -8, 8)) for j, f in enumerate(form.latents)])
        mixed = form.loadings @ latents
        scale = form.scale(normals[:, -1]) if form.scale else np.ones(len(normals))
        slopes = np.zeros_like(mixed)
        for term in survey.question.terms:
            i = term.risk
            profile = survey.sensitivity.profiles[i]
            squashed = profile.terms[term.name].squashed
            low, high = (squashed[profile.law.slice_at(scores[:, i] + d)] for d in (-0.15, 0.15))
            y = mixed[i] * scale
            move = 1e-3 * (1 + np.abs(y))
            link = np.clip([form.link(i, y - move), form.link(i, y + move)], -37, 37)
            slopes[i] += (
                survey.sensitivity.gains[term.name]
                * (high - low)
                / 0.3
                * (link[1] - link[0])
                / (2 * move)
            )
        self.on_index = _rms(slopes)
        self.on_mix = _rms(slopes * scale)
        self.on_latent = _rms(form.loadings.T @ (slopes * scale))
        self.on_scale = 0.0
        if form.scale:
            by_scale = (slopes * mixed).sum(axis=0)
            rise = (form.scale(normals[:, -1] + 0.05) - form.scale(normals[:, -1] - 0.05)) / 0.1
            self.on_scale = float(_rms(by_scale[None])[0])
            self.on_latent = np.append(self.on_latent, _rms((by_scale * rise)[None]))

    def latents(self, fineness: Fineness) -> list[Latent]:
        """Each spans its law's body and the decisive scenarios; end cells take the rest."""
        decades = max(-math.log10(100 * fineness.survey.tolerance), 0)
        body = min(self._body + 0.12 * fineness.rung + 0.4 * decades, 8)
        ends = np.clip([np.minimum(self.seen[0], -body), np.maximum(self.seen[1], body)], -8, 8)
        ranges = np.array([np.interp(ends[:, j], _SCORES, v) for j, v in enumerate(self.values)])
        qubits = self._qubits(np.ptp(ranges, axis=1), fineness)
        fineness.check_table(int(qubits.sum()))
        return [self._latent(j, ranges[j], int(n), fineness) for j, n in enumerate(qubits)]

    def _qubits(self, spans: Floats, fineness: Fineness) -> Ints:
        """A qubit more costs the same anywhere, so each goes where the loss is greatest."""
        most = np.full(spans.size, _MOST_QUBITS)
        if self.form.scale:
            most[-1] = _MOST_SCALE_QUBITS
        if fineness.qubits is not None:
            return np.full(spans.size, fineness.qubits)
        widest = 1.1 * 2.0 ** (-max(fineness.rung - 2, 0) / 5) * self.sds + 1e-300
        qubits: Ints = np.clip(np.ceil(np.log2(spans / widest + 1)), 2, most).astype(np.int64)
        while True:
            losses = np.where(qubits < most, (self.on_latent * spans / 2.0**qubits) ** 2 / 12, 0)
            if losses.sum() <= fineness.noise:
                return qubits
            qubits[losses >= losses.max() / 1.3] += 1

    def _latent(self, j: int, ends: Floats, qubits: int, fineness: Fineness) -> Latent:
        """The low bits are left even where the density is flat enough across them."""
        values, sd = self.values[j], float(self.sds[j])
        low, span = float(ends[0]), max(float(ends[1] - ends[0]), 1e-12)
        flat = min(0.25, 1.5 * math.sqrt(span / 2**qubits / (sd or 1)))
        flat *= 2.0 ** (-fineness.rung / 8)
        shaped = min(qubits, max(3, math.ceil(math.log2(span / (flat * (sd or 1))))))
        borders = low + span * np.arange(1, 2**shaped) / 2**shaped
        chances = masses(bounded(np.interp(borders, values, _SCORES)))
        is_scale = self.form.scale is not None and j == len(self.maps) - 1
        source = Source("latent_scale" if is_scale else f"latent_{j}", 2**qubits - 1, chances)
        chances = source_probabilities(source)
        steps = np.arange(2**qubits, dtype=np.float64)
        # Matching the mean and the variance removes the bias that rounding to cells would add.
        unit = sd / (_sd(steps, chances) or 1.0) or 1e-12
        offset = float(_SCORE_MASS @ values) - unit * float(chances @ steps)
        return Latent(Fixed(source, unit, offset), edges_of(chances))


def _without_factors(form: LatentForm, normals: Floats) -> tuple[LatentForm, Floats]:
    """Common factors save adders but cost registers. Normal latents can be turned to one a risk."""
    risks, count = form.loadings.shape
    if count <= risks or any(not np.array_equal(f(_SCORES), _SCORES) for f in form.latents):
        return form, normals
    turn, triangle = np.linalg.qr(form.loadings.T)
    turned = np.column_stack([normals[:, :count] @ turn, normals[:, count:]])
    return replace(form, latents=form.latents[:risks], loadings=triangle.T), turned


def _sd(values: Floats, chances: Floats) -> float:
    return math.sqrt(float(chances @ (values - chances @ values) ** 2))


def _rms(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(rows**2, axis=1)))
