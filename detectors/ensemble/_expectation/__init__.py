"""Stage 2: from the past to one expected value, with its band."""
