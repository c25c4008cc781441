"""Devices, their local rehearsals, and other programs that run circuits."""
