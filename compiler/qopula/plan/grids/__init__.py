"""Registers for standard normals, tables over them, and their refinement."""
