"""Compiles, and caches on disk, every kernel that the service loads when it starts."""

from detectors import group, profile
from service.series import methods

methods.warm_up()
profile.warm_up()
group.warm_up()
