"""What probes and Prometheus ask."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import REGISTRY, disable_created_metrics, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from pydantic import BaseModel, Field

from service.api.parameters import Filtered
from service.api.reloading import Revision
from service.api.runtime import Running, Runtime
from service.errors import UnavailableError
from service.series.results import Overview, Summary

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"

router = APIRouter(tags=["Operation"])
disable_created_metrics()


class Health(BaseModel):
    status: Literal["alive", "ready"]


class Job(BaseModel):
    name: str = Field(examples=["notify:team"])
    up: bool = Field(description="False from a failure until it has run for 10 seconds again.")
    failures: int = Field(description="Since the service started.")


class JobList(BaseModel):
    jobs: list[Job]
    warnings: list[str] = Field(
        description="That the store is full or may lose data, or what a reload left undone."
    )


@router.get("/healthz")
@router.head("/healthz", include_in_schema=False)
async def is_alive() -> Health:
    """The process answers. Redis is not asked."""
    return Health(status="alive")


@router.get("/readyz")
@router.head("/readyz", include_in_schema=False)
async def is_ready(runtime: Running) -> Health:
    """Points can be stored now; otherwise a 503 says why not."""
    await runtime.fleet.check_ready()
    return Health(status="ready")


@router.get("/metrics", response_class=PlainTextResponse)
async def service_metrics(request: Request, runtime: Running) -> Response:
    """The service's own metrics, summed over its workers."""
    series = GaugeMetricFamily("offbeat_series", "Series stored.", labels=["status"])
    with contextlib.suppress(UnavailableError):
        for status, count in (await runtime.fleet.catalog.counts()).items():
            series.add_metric([status], count)
    redis_up = GaugeMetricFamily("offbeat_redis_up", "Redis answers.", int(bool(series.samples)))
    reload_failed = GaugeMetricFamily(
        "offbeat_reload_failed",
        "1 while the last reload has been refused.",
        _revision(request).has_failed,
    )
    return _exposition([*_collect(runtime), series, redis_up, reload_failed])


@router.get("/v1/jobs")
async def list_background_jobs(request: Request, runtime: Running) -> JobList:
    """The background jobs of this replica, over all its workers. The log has a failure's cause."""
    samples = [sample for family in _collect(runtime) for sample in family.samples]
    up, failures = (
        {sample.labels["name"]: sample.value for sample in samples if sample.name == name}
        for name in ("offbeat_background_job_up", "offbeat_background_job_failures_total")
    )
    jobs = [
        Job(name=name, up=bool(up[name]), failures=int(failures.get(name, 0)))
        for name in sorted(up)
    ]
    warnings = [warning] if (warning := _revision(request).warning) else []
    with contextlib.suppress(UnavailableError):
        warnings += await runtime.check_store()
    return JobList(jobs=jobs, warnings=warnings)


def _revision(request: Request) -> Revision:
    revision: Revision = request.state.revisions.latest()
    return revision


def _collect(runtime: Runtime) -> list[Metric]:
    shared_dir = runtime.launch.shared_dir
    return list(
        (MultiProcessCollector(None, str(shared_dir)) if shared_dir else REGISTRY).collect()
    )


@router.get("/metrics/series", response_class=PlainTextResponse)
async def series_metrics(runtime: Running, only: Filtered) -> Response:
    """Gauges for each series, worst first, up to `limits.metrics_series`."""
    overview = await runtime.fleet.catalog.overview(
        glob=only.glob,
        labels=only.labels,
        status=only.status,
        limit=runtime.settings.limits.metrics_series,
        sparkline=0,
    )
    firing = [each.name for each in overview.series if each.firing]
    critical = await runtime.fleet.catalog.critical(firing)
    return await runtime.compute(lambda: _exposition(_gauges(overview, critical)), is_bulky=True)


def _gauges(overview: Overview, critical: set[str]) -> Iterator[Metric]:
    readings: list[tuple[str, str, Callable[[Summary], float]]] = [
        ("score", "Score of the newest point; an alarm is raised above sigmas.", lambda s: s.score),
        ("value", "Value of the newest point.", lambda s: s.value),
        ("expected", "What was expected of the newest point.", lambda s: s.expected),
        ("low", "Lower edge of its normal band.", lambda s: s.expected - s.band),
        ("high", "Upper edge of its normal band.", lambda s: s.expected + s.band),
        ("firing", "Alarms that are open.", lambda s: len(s.firing)),
        ("critical", "1 while an open alarm is critical.", lambda s: s.name in critical),
    ]
    # An agent may send these gauges back, and scores of scores would never end.
    listed = [each for each in overview.series if "offbeat_series_" not in each.name]
    for name, meaning, read in readings:
        gauge = GaugeMetricFamily(f"offbeat_series_{name}", meaning, labels=["series"])
        for each in listed:
            if not math.isnan(number := read(each)):
                gauge.add_metric([each.name], number)
        yield gauge
    omitted = overview.total - len(overview.series)
    yield GaugeMetricFamily("offbeat_series_omitted", "Series left out by the cap.", omitted)


class _Collected:
    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = families

    def collect(self) -> Iterable[Metric]:
        return self._families


def _exposition(families: Iterable[Metric]) -> Response:
    return Response(generate_latest(_Collected(families)), media_type=_TEXT_FORMAT)
