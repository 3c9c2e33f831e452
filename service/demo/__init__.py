"""Simulated sensors for `offbeat serve --demo`."""
