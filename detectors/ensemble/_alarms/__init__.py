"""Stage 5: from scores to alarms that are raised, updated and resolved."""
