"""The problem IR."""
