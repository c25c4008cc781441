"""Circuits to and from OpenQASM 3."""
