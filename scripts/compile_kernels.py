"""Compiles, and caches on disk, every kernel that the service loads when it starts."""

from detectors import ensemble, profile

ensemble.warm_up()
profile.warm_up()
