"""Measures from measured expectations: the VaR search, TVaR and Euler shares."""
