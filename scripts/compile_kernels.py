"""Compiles, and caches on disk, every kernel that the service may load, on two cores."""

import asyncio

from detectors import ensemble, profile
from service import kernels
from service.groups import scoring
from service.series import columns, methods

others = [
    model.warm_up for name, model in methods.METHODS.items() if name != methods.DEFAULT_METHOD
]
rest = [ensemble.warm_up_others, columns.warm_up, *others, profile.warm_up, scoring.warm_up]
asyncio.run(kernels.compile_apart([ensemble.warm_up_scoring], rest))
# Here a failure shows its cause.
for warm_up in (ensemble.warm_up_scoring, *rest):
    warm_up()
