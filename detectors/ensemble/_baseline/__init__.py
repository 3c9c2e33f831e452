"""Stage 2: what the value was expected to be."""
