"""Stage 4: from the channels' scores to one score."""
