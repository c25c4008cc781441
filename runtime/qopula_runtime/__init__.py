"""Runs OpenQASM 3 on any backend, and estimates amplitudes from the counts."""
