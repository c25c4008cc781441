"""A job: which estimands, by which method, in what order."""
