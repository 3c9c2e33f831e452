"""Streaming anomaly detectors. No I/O and no clock: values in, scores out."""
