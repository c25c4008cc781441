"""Simulators and devices."""
