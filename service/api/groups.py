"""Groups: series that are scored together."""

from typing import Annotated

import msgspec
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel

from service.api.parameters import Between, Cursor, Name, PageSize
from service.api.paths import GROUP
from service.api.problems import documented
from service.api.runtime import Running
from service.groups.config import GroupConfig
from service.groups.reading import GroupPoint, GroupStatus, as_documents

_DEFAULT_LIMIT = 1000

router = APIRouter(tags=["Groups"])


class GroupPage(BaseModel):
    groups: list[GroupStatus]
    next: str | None


class GroupPointPage(BaseModel):
    points: list[GroupPoint]
    next: str | None


@router.get("/v1/groups")
async def list_groups(runtime: Running, limit: PageSize, cursor: Cursor = None) -> GroupPage:
    """Groups, in the order of their names."""
    groups, following = await runtime.groups.page(cursor or None, limit)
    return GroupPage(groups=groups, next=following)


@router.get(GROUP + "/points", response_model=GroupPointPage, responses=documented(404))
async def read_group_points(
    name: Name,
    between: Between,
    runtime: Running,
    limit: Annotated[int, Query(ge=1, le=2**31)] = _DEFAULT_LIMIT,
    cursor: Cursor = None,
    last: Annotated[bool, Query(description="The newest rows instead of the oldest.")] = False,
) -> Response:
    """The group's score for each row, oldest first, and who contributed to it."""
    members = (await runtime.groups.describe(name)).members
    run, following = await runtime.groups.rows(
        name, between.since, between.until, limit, cursor, last
    )
    body = await runtime.compute(
        lambda: msgspec.json.encode({"points": as_documents(run, members), "next": following}),
        is_bulky=run.indexes.size > _DEFAULT_LIMIT,
    )
    return Response(body, media_type="application/json")


@router.get(GROUP, responses=documented(404))
async def get_group(name: Name, runtime: Running) -> GroupStatus:
    """Members, status and configuration."""
    return await runtime.groups.describe(name)


@router.put(GROUP, responses=documented(400, 404, 413))
async def configure_group(name: Name, config: GroupConfig, runtime: Running) -> GroupStatus:
    """Create the group, or replace its configuration. It keeps what it knows of those who stay."""
    await runtime.groups.configure(name, config)
    return await runtime.groups.describe(name)


@router.delete(GROUP, status_code=204, responses=documented(404))
async def delete_group(name: Name, runtime: Running) -> Response:
    """Remove the group with its scores and alarms. Its members stay."""
    await runtime.groups.delete(name)
    return Response(status_code=204)
