"""Stage 1: from a raw reading to a clean value in the history."""
