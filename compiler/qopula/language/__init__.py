"""The model language: grammar, checker and diagnostics."""
