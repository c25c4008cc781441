"""The distribution of the sum of a random number of claims."""
