"""Runs labelled files through the live path and measures the result."""
