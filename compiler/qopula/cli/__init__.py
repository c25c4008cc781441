"""The qopula command."""
