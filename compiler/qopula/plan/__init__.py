"""Grids, word lengths, Hermite order and the error budget."""
