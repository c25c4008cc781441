"""Integrates a datapath over registers too wide to list, with none of the planner's code."""

import numpy as np
from scipy import stats


def runs_of(at, source):
    """The starts, chances and values of the runs on which a function of a register is constant."""
    edges = np.unique(np.linspace(0, source.top, 2**12).astype(np.int64))
    values = at(edges)
    while (split := (values[:-1] != values[1:]) & (np.diff(edges) > 1)).any():
        middles = (edges[:-1][split] + edges[1:][split]) // 2
        order = np.argsort(np.r_[edges, middles])
        edges, values = np.r_[edges, middles][order], np.r_[values, at(middles)][order]
    first = np.r_[True, values[1:] != values[:-1]]
    chances = np.diff(edges[first], append=source.top + 1) / (source.top + 1)
    return edges[first], chances, values[first]


def evenly(register, levels):
    return np.minimum(levels * (register.top + 1), register.top).astype(int)


def normal_rule(registers, nodes, shifts, rng, quantile=evenly):
    """Integers and weights, a row a shift, of a trapezoid rule in the registers' normal scores."""
    scores = np.linspace(-7, 7, nodes)
    grid = np.reshape(np.meshgrid(*[scores] * len(registers)), (len(registers), -1))
    moves = rng.random((len(grid), shifts, 1)) * (scores[1] - scores[0])
    grid = grid[:, None, np.linalg.norm(grid, axis=0) < 6.6] + moves
    weights = stats.norm.pdf(grid).prod(axis=0)
    integers = {
        register: quantile(register, stats.norm.cdf(row))
        for register, row in zip(registers, grid, strict=True)
    }
    return integers, weights / weights.sum(axis=1, keepdims=True)


def first_change(at, register):
    """By bisection, the integers at which functions that change once leave their values at 0."""
    first = at(0)
    low, high = np.zeros(first.size, np.int64), np.full(first.size, register.top)
    while (high - low > 1).any():
        middle = (low + high) // 2
        same = at(middle) == first
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high
