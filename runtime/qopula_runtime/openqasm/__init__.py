"""OpenQASM 3 text: printing it for each kind of reader, and reading it back."""
