"""The all-lengths search over a series' stored points.

A worker runs one search at a time, on one thread that seldom holds the GIL, so ingest goes on.
"""

import asyncio
import contextlib
import threading
from collections.abc import AsyncIterator, Callable
from typing import Annotated

from fastapi import APIRouter, FastAPI, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from detectors._rates import rates_of
from detectors.profile import Ranking, madrid, warm_up
from service import kernels
from service.api.parameters import Name, TimeRange
from service.api.paths import SERIES
from service.api.problems import CLIENT_LEFT, documented
from service.api.runtime import Running
from service.errors import InvalidError, UnavailableError
from service.series.discords import Discords
from service.series.results import Description, Points
from service.settings import Limits

_DEFAULT_BUDGET_SECONDS = 10
_MOST_POINTS = 2**31


@contextlib.asynccontextmanager
async def _lifespan(_: FastAPI) -> AsyncIterator[dict[str, object]]:
    yield {"discord_turn": asyncio.Lock()}


router = APIRouter(tags=["Series"], lifespan=_lifespan)


class DiscordSearch(BaseModel):
    """Every field is optional, and may be given in the query instead."""

    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        json_schema_extra={"examples": [{"min_length": 16, "max_length": 128, "budget": 5}]},
    )

    min_length: int | None = Field(
        None, ge=3, le=_MOST_POINTS, description="A third of the period."
    )
    max_length: int | None = Field(None, ge=3, le=_MOST_POINTS, description="Three periods.")
    step: int = Field(1, ge=1, le=_MOST_POINTS, description="From one length to the next.")
    train: int | None = Field(None, ge=0, le=_MOST_POINTS, description="Leading normal points.")
    sigmas: float = Field(3, gt=0, le=1e6, description="An anomaly is this far above training.")
    budget: float | None = Field(None, gt=0, description="Seconds to search for; 10 if absent.")
    rank: Ranking = Field("balanced", description="By `balanced_weight`, `score` or `weight`.")
    since: str | int | float | None = Field(None, description="RFC 3339 or Unix time; included.")
    until: str | int | float | None = Field(None, description="RFC 3339 or Unix time; included.")


@router.post(SERIES + "/discords", response_model=Discords, responses=documented(400, 404, 413))
async def find_discords(
    name: Name,
    query: Annotated[DiscordSearch, Query()],
    request: Request,
    runtime: Running,
    body: DiscordSearch | None = None,
) -> Response:
    """The strangest stretch of every length (MADRID). Close the connection to cancel it."""
    search = query.model_copy(update=body.model_dump(exclude_unset=True) if body else {})
    limits = runtime.settings.limits
    search.budget = _check_limits(search, limits)
    between = TimeRange.parse(search.since, search.until)
    series = await runtime.fleet.describe(name)
    await kernels.load(warm_up, "discords")
    async with _turn(request.state.discord_turn, limits):
        points = await runtime.fleet.points.read(
            name, since=between.since, until=between.until, limit=None, late=False
        )
        return await _while_connected(request, lambda left: _search(points, series, search, left))


def _check_limits(search: DiscordSearch, limits: Limits) -> float:
    """Returns the budget."""
    lengths = len(range(search.min_length or 3, (search.max_length or 0) + 1, search.step))
    if lengths > limits.discord_lengths:
        raise InvalidError(
            f"{lengths:,} lengths are over the limit of {limits.discord_lengths:,}: "
            "give a larger step, or raise limits.discord_lengths"
        )
    if search.budget and search.budget > limits.discord_seconds:
        raise InvalidError(
            f"a budget of {search.budget:g} s is over the limit of {limits.discord_seconds:g} s: "
            "ask for less, or raise limits.discord_seconds"
        )
    return search.budget or min(_DEFAULT_BUDGET_SECONDS, limits.discord_seconds)


@contextlib.asynccontextmanager
async def _turn(lock: asyncio.Lock, limits: Limits) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(min(_DEFAULT_BUDGET_SECONDS, limits.discord_seconds)):
            await lock.acquire()
    except TimeoutError:
        raise UnavailableError("another search is running: send this one again shortly") from None
    try:
        yield
    finally:
        lock.release()


async def _while_connected(
    request: Request, work: Callable[[Callable[[], bool]], Response]
) -> Response:
    """Do `work` in a thread. It is handed a function that says whether to give up."""
    give_up = threading.Event()
    # The body has been read, so the next message is the disconnection.
    left = asyncio.ensure_future(request.receive())
    left.add_done_callback(lambda _: give_up.set())
    try:
        response = await asyncio.to_thread(work, give_up.is_set)
        return Response(status_code=CLIENT_LEFT) if left.done() else response
    finally:
        left.cancel()


def _search(
    points: Points, series: Description, search: DiscordSearch, cancelled: Callable[[], bool]
) -> Response:
    values = points.values
    if series.status.counter:
        values, _ = rates_of(values, points.times, series.is_per_second)
    try:
        result = madrid(
            values,
            search.min_length,
            search.max_length,
            search.step,
            train=search.train,
            sigmas=search.sigmas,
            budget=search.budget,
            workers=1,
            cancelled=cancelled,
        )
    except ValueError as error:
        raise InvalidError(str(error)) from None
    answer = Discords.describing(result, search.rank, points.indexes, points.times)
    return Response(answer.model_dump_json(), media_type="application/json")
