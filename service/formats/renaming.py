"""Choosing among a batch's series, and giving them other names."""

import dataclasses
from collections.abc import Collection, Sequence
from itertools import compress
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from service.errors import InvalidError
from service.formats.batch import Batch
from service.formats.labels import held_labels, labels_of
from service.formats.names import fitted
from service.formats.options import spell
from service.formats.quoting import quote
from service.formats.scrapes import ScrapeBatch

AnyBatch = TypeVar("AnyBatch", bound=Batch)


def prefixed(name: str, prefix: str | None) -> str:
    """A prefix that ends in a letter or digit gets a slash after it."""
    return fitted(prefix + "/" * prefix[-1].isalnum() + name) if prefix else name


def with_prefix(batch: AnyBatch, prefix: str | None) -> AnyBatch:
    if not prefix:
        return batch
    batch = renamed(batch, [prefixed(name, prefix) for name in batch.names])
    if isinstance(batch, ScrapeBatch):
        return batch.with_names(lambda name: prefixed(name, prefix))
    return batch


def renamed(batch: AnyBatch, names: list[str]) -> AnyBatch:
    new = dict(zip(batch.names, names, strict=True))
    return dataclasses.replace(
        batch,
        names=names,
        labels=labels_of(names, map(held_labels(batch.labels).get, batch.names)),
        counters={new[name] for name in batch.counters if name in new},
        gauges={new[name] for name in batch.gauges if name in new},
    )


def chosen(batch: Batch, wanted: Sequence[str]) -> Batch:
    """The series that have a wanted name, or a wanted field, in any letter case."""
    if not wanted or not batch.names:
        return batch
    kept = np.zeros(len(batch.names), np.bool_)
    for choice in wanted:
        fitting = [name == choice for name in batch.names]
        if not any(fitting):
            fitting = [_has_field(name, choice) for name in batch.names]
        if not any(fitting):
            raise InvalidError(
                f"there is no field or series {quote(choice)}: choose one of {quote(batch.names)}"
            )
        kept |= fitting
    return keeping(batch, kept.tolist())


def keeping(batch: AnyBatch, wanted: ArrayLike) -> AnyBatch:
    """`wanted` says of each name whether its series stays."""
    kept = np.array(wanted, np.bool_)
    return _subset(batch, kept, kept[batch.series])


def skipping(batch: AnyBatch, names: Collection[str]) -> AnyBatch:
    """Without these series, whose points count as skipped."""
    if not names:
        return batch
    is_named = np.array([name in names for name in batch.names], np.bool_)
    return skipping_points(batch, is_named[batch.series])


def skipping_points(batch: AnyBatch, unwanted: NDArray[np.bool_]) -> AnyBatch:
    """`unwanted` says of each point whether it goes. A series that is left with none goes too."""
    kept = np.bincount(batch.series[~unwanted], minlength=len(batch.names)) > 0
    rest = _subset(batch, kept, ~unwanted)
    rest.skipped += batch.values.size - rest.values.size
    return rest


def _subset(batch: AnyBatch, kept: NDArray[np.bool_], rows: NDArray[np.bool_]) -> AnyBatch:
    return dataclasses.replace(
        batch,
        names=list(compress(batch.names, kept.tolist())),
        series=(np.cumsum(kept) - 1)[batch.series[rows]],
        values=batch.values[rows],
        times=batch.times[rows],
        origins=batch.origins[rows],
        relative=None if batch.relative is None else batch.relative[rows],
    )


def as_one_series(batch: Batch, name: str) -> Batch:
    """The batch's only series, or of several the one called `value`, under this name."""
    if len(batch.names) > 1 and "value" not in batch.names:
        raise InvalidError(
            f"the body holds {len(batch.names)} series, {quote(batch.names)}: choose one with "
            f"{spell('column', 'NAME')}, or post them all to /v1/points?prefix=NAME"
        )
    only = chosen(batch, ["value"]) if len(batch.names) > 1 else batch
    return renamed(only, [name] * len(only.names))


def _has_field(name: str, field: str) -> bool:
    return any(
        f".{spelling}".casefold().endswith(f".{field}".casefold())
        for spelling in (name, name.partition("{")[0])
    )
