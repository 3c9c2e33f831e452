"""Streaming anomaly detectors. No I/O and no clock: values in, scores out."""

from detectors._base import Detector, NewerSnapshotError, Snapshot, SnapshotError

__all__ = ["Detector", "NewerSnapshotError", "Snapshot", "SnapshotError"]
