"""What a report asks for: one class a statistic, and the table of measures."""
