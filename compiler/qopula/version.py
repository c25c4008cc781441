"""The release's number, which results and pages record."""

VERSION = "0.3.0"
