"""Amplitude estimators."""
