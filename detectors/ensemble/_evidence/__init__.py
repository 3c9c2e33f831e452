"""Stage 3: from a value and its expectation to numbers that are free of scale."""
