"""Stage 1: a marginal's CDF from measured expectations."""
