"""The paper's first stage: the density as a series of Hermite functions."""
