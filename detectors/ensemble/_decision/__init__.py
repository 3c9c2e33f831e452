"""Stage 4: from the evidence to one score, and to the ranking."""
