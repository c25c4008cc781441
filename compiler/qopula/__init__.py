"""Qopula: a hardware-agnostic compiler for quantum risk aggregation."""
