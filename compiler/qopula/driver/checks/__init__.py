"""The checks of `verify`. Each returns what it saw, or raises `Mismatch`."""
