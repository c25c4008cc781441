"""Data columns and matrices from CSV, TSV and xlsx files."""
