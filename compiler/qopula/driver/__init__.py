"""Runs a planned job: both stages, the VaR search, verification."""
