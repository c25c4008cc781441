"""Datapaths shaped like the planner's, made of bare nodes so that no tuning moves them."""

import numpy as np
from scipy import stats

from qopula.datapath import integers
from qopula.datapath.nodes import AtLeast, Indicator, Product, Rotation, Source


def latent(name, even_bits, levels):
    """Even bits, looked up as one of `levels` evenly spaced normal values."""
    source = Source(name, 2**even_bits - 1, np.ones(1))
    edges = np.linspace(-2.6, 2.6, levels + 1)[1:-1]
    starts = np.clip(np.rint(stats.norm.cdf(edges) * 2**even_bits), 1, source.top).astype(int)
    starts, words = np.r_[0, starts], np.arange(levels)
    last = np.append(np.diff(starts) > 0, True)
    return integers.table(f"level_{name}", source, starts[last], words[last])


def linear(name, terms):
    rows = [(node, tuple(round(c * 2**bit) for bit in range(node.width))) for c, node in terms]
    return integers.total(name, rows, -integers.extremes(rows)[0])


def portfolio(risks=10, even_bits=(8, 7, 6, 6, 6, 6, 5, 5, 5, 4)):
    """Latents, their mixes, a loss for each, the total, and a rotation by a likelihood ratio."""
    rng = np.random.default_rng(0)
    latents = [latent(f"z{k}", n, 16 if n > 5 else 8) for k, n in enumerate(even_bits[:risks])]
    losses = []
    for k in range(risks):
        loadings = rng.uniform(0.6, 5, min(k + 2, risks, 8))
        mix = linear(f"mix_{k}", zip(loadings, latents[max(k - 7, 0) :], strict=False))
        index = integers.bits(mix, max(mix.width - 5, 0))
        starts = np.r_[0, 4:12:2, 12:22]
        starts = starts[starts <= index.top]
        words = np.rint(rng.uniform(2, 9) * np.exp(starts / 6)).astype(int)
        losses.append(integers.table(f"loss_{k}", index, starts, words))
    total = integers.total("total", [integers.scaled(loss, 1) for loss in losses], 0)
    tilt = linear("tilt", zip(rng.uniform(0.5, 2, risks), latents, strict=True))
    index = integers.bits(tilt, max(tilt.width - 4, 0))
    starts = np.arange(index.top + 1)
    angle = integers.table("angle", index, starts, np.rint(63 * np.exp(-starts / 5)).astype(int))
    return Rotation(angle, 0.024, AtLeast("over", 1, total, total.top // 3 | 1))


def path(steps, state_bits=8):
    """A state that each step multiplies by a noise and cuts back, as an Euler scheme does."""
    state = Source("start", 2**state_bits - 1, np.ones(1))
    for step in range(steps):
        noise = latent(f"noise_{step}", 4, 8)
        shock = Product(f"shock_{step}", state.top * noise.top, state, noise)
        moved = linear(f"step_{step}", [(24, state), (1, shock), (3, noise)])
        state = integers.bits(moved, moved.width - state_bits)
    return Indicator(AtLeast("over", 1, state, state.top // 3 | 1))
