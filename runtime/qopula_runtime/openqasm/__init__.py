"""OpenQASM 3 text: its form for each kind of reader, and reading it back."""
