"""The circuit IR: immutable nested blocks."""
