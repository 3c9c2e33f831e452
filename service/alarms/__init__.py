"""Findings in, alarms out, with their explanations, feedback and silences. No I/O, no clock."""
