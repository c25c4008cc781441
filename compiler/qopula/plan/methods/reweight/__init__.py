"""The paper's second stage: independent registers, and the copula as a weight on the flag."""
