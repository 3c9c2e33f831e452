"""Dividing requests between the workers of all replicas, so that each series is scored by one."""
