"""Terminal, CSV and HTML views of results."""
