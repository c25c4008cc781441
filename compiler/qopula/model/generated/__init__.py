"""Risks that only a circuit gives. They are sampled or run, and their laws are never computed."""
