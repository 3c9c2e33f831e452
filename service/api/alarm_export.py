"""Alarms as CSV."""

import json
from collections.abc import Awaitable, Callable, Iterable

from fastapi import Response

from service.api.runtime import Runtime
from service.formats.export import write_csv
from service.incidents.incidents import TriagedAlarm

_PAGE = 1000
_FIELDS = (
    *("id", "series", "group", "kind", "severity", "state"),
    *("start", "end", "raised_at", "resolved_at"),
    *("score", "value", "expected", "reason", "feedback"),
)
_HEADER = (*_FIELDS, "labels", "quiet", "acknowledged_at", "acknowledged_by", "notes")


async def export_alarms(
    runtime: Runtime,
    page: Callable[[str | None, int], Awaitable[tuple[list[TriagedAlarm], str | None]]],
    cursor: str | None,
    limit: int | None,
) -> Response:
    """`page` takes a cursor and a size. Only one page of whole alarms is held at a time."""
    rows: list[list[object]] = []
    while True:
        size = _PAGE if limit is None else min(_PAGE, limit - len(rows))
        alarms, cursor = await page(cursor, size)
        rows += _rows(alarms)
        if cursor is None or len(rows) == limit:
            break
    text = await runtime.compute(lambda: write_csv(_HEADER, rows), is_bulky=len(rows) > _PAGE)
    headers = {"Content-Disposition": 'attachment; filename="alarms.csv"'}
    if cursor is not None:
        headers["Next-Cursor"] = cursor
    return Response(text, headers=headers, media_type="text/csv")


def _rows(alarms: Iterable[TriagedAlarm]) -> list[list[object]]:
    return [
        [
            *(getattr(alarm, name) for name in _FIELDS),
            json.dumps(alarm.labels, ensure_ascii=False) if alarm.labels else None,
            alarm.quiet and alarm.quiet.cause,
            alarm.acknowledged and alarm.acknowledged.at,
            alarm.acknowledged and alarm.acknowledged.by,
            " | ".join(note.text for note in alarm.notes),
        ]
        for alarm in alarms
    ]
