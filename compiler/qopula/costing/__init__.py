"""Logical and physical cost, and break-even against Monte Carlo."""
