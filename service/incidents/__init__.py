"""Alarms that belong together, and what people on call do about them."""
