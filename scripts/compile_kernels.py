"""Compiles, and caches on disk, every kernel that the service loads when it starts."""

from detectors import profile
from service.groups import scoring
from service.series import columns, methods

methods.warm_up()
columns.warm_up()
profile.warm_up()
scoring.warm_up()
