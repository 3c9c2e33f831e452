"""The ways in which services and libraries lay out records, each turned into plain records."""

import base64
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from service.errors import InvalidError
from service.formats.json_keys import is_wrapper
from service.formats.json_text import LISTS, Items
from service.formats.json_times import looks_like_time

IsTime = Callable[[str, object], bool]


class Uplink(NamedTuple):
    """A LoRaWAN network's message. `payload` is found at `path`, and is None without readings."""

    device: str
    stamp: object
    path: str
    payload: Mapping[str, object] | None


class Nested(NamedTuple):
    records: Iterator[object]
    total: int


def first_item(items: Items) -> object:
    return next(iter(items), None)


def member(document: object, path: str) -> object:
    """What stands at a path such as `data.result`, or None."""
    for key in path.split("."):
        document = document.get(key) if isinstance(document, dict) else None
    return document


def uplink_of(record: Mapping[str, object]) -> Uplink | None:
    """The Things Stack's and ChirpStack's messages, most of which is about the radio."""
    if "end_device_ids" in record:
        keys = "end_device_ids.device_id", "received_at", "uplink_message.decoded_payload"
        undecoded = member(record, "uplink_message.frm_payload")
    elif "deviceInfo" in record and member(record, "deviceInfo.devEui"):
        keys = "deviceInfo.deviceName", "time", "object"
        undecoded = record.get("data")
        if "batteryLevel" in record:
            status = {key: record.get(key) for key in ("batteryLevel", "margin")}
            return Uplink(str(member(record, keys[0]) or ""), record.get("time"), "", status)
    else:
        return None
    device, stamp, payload = (member(record, key) for key in keys)
    if isinstance(payload, dict):
        payload = {key: raw for key, raw in payload.items() if not _is_echo(raw, undecoded)}
    if not (isinstance(payload, dict) and payload):
        if undecoded:
            raise InvalidError(
                "the uplink's payload is not decoded: give the device a payload formatter or codec"
            )
        payload = None
    return Uplink(str(device or ""), stamp, keys[2], payload)


def nested_records(raw: object, is_time: IsTime) -> Nested | None:
    """The records, if this is a list of timed records or a table in one of JSON's layouts."""
    if isinstance(raw, dict):
        return (
            _from_feeds(raw) or _from_rows(raw) or _from_columns(raw, is_time) or _from_index(raw)
        )
    if not isinstance(raw, LISTS):
        return None
    first = first_item(raw)
    if isinstance(first, dict) and any(is_time(*pair) for pair in first.items()):
        return Nested(iter(raw), len(raw))
    if isinstance(first, list) and len(first) == 2 and looks_like_time(first[0]):
        return Nested((_record(("time", "value"), pair) for pair in raw), len(raw))
    return None


def _from_feeds(answer: Mapping[str, object]) -> Nested | None:
    """ThingSpeak's feeds take the names that their channel gives to field1 and the rest."""
    channel, feeds = answer.get("channel"), answer.get("feeds")
    if not (isinstance(channel, dict) and isinstance(feeds, LISTS)):
        return None
    titles = {
        key: str(title) for key, title in channel.items() if key.startswith("field") and title
    }
    if len(set(titles.values())) < len(titles):
        titles = {}
    renamed = (
        {titles.get(key, key): raw for key, raw in feed.items()} if isinstance(feed, dict) else feed
        for feed in feeds
    )
    return Nested(renamed, len(feeds))


def _from_rows(table: Mapping[str, object]) -> Nested | None:
    """`{"columns": [...], "data": [[...], ...]}`, with pandas' `index` or without."""
    names, index = table.get("columns"), table.get("index")
    if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        return None
    lists = (raw for key, raw in table.items() if is_wrapper(key) and isinstance(raw, LISTS))
    rows = next(lists, None)
    if rows is None or not isinstance(first_item(rows), list):
        return None
    if isinstance(index, LISTS) and len(index) == len(rows) and looks_like_time(first_item(index)):
        timed = zip(index, rows, strict=False)
        return Nested(({"time": time} | _record(names, row) for time, row in timed), len(rows))
    return Nested((_record(names, row) for row in rows), len(rows))


def _from_columns(table: Mapping[str, object], is_time: IsTime) -> Nested | None:
    """`{"time": [...], "a": [...]}`. Text beside the lists belongs to every record."""
    lists = {key: raw for key, raw in table.items() if isinstance(raw, LISTS) and len(raw)}
    clock = next((key for key, raw in lists.items() if is_time(key, first_item(raw))), None)
    if clock is None or len(lists) < 2:
        return None
    total = len(lists[clock])
    if uneven := [key for key, raw in lists.items() if len(raw) != total]:
        raise InvalidError(
            f"there are {total} times and {len(lists[uneven[0]])} in the list {uneven[0][:60]!r}: "
            "send one for each"
        )
    shared = {key: raw for key, raw in table.items() if isinstance(raw, str)}
    rows = zip(*lists.values(), strict=False)
    return Nested((shared | dict(zip(lists, row, strict=True)) for row in rows), total)


def _from_index(table: Mapping[str, object]) -> Nested | None:
    """Readings or records under their times, or pandas' columns under their row numbers."""
    if table and all(map(looks_like_time, islice(table, 3))) and _are_instants(table):
        records = (
            {"time": time} | (raw if isinstance(raw, dict) else {"value": raw})
            for time, raw in table.items()
        )
        return Nested(records, len(table))
    columns = {name: column for name, column in table.items() if isinstance(column, dict)}
    if len(columns) < max(len(table), 2):
        return None
    rows = next(iter(columns.values())).keys()
    dated = rows and all(map(looks_like_time, islice(rows, 3)))
    numbered = (
        len(rows) > 1
        and list(islice(rows, 2)) == ["0", "1"]
        and any(looks_like_time(column.get("0")) for column in columns.values())
    )
    if not (dated or numbered) or any(column.keys() != rows for column in columns.values()):
        return None
    records = (
        ({"time": row} if dated else {}) | {name: column[row] for name, column in columns.items()}
        for row in rows
    )
    return Nested(records, len(rows))


def _are_instants(table: Mapping[str, object]) -> bool:
    """Serial numbers are large too, but do not fall between 2001 and 2039."""
    key = next(iter(table))
    return not key.isdecimal() or (len(key) in (10, 13, 16, 19) and key < "22")


def _record(names: list[str] | tuple[str, ...], row: object) -> dict[str, object]:
    return dict(zip(names, row, strict=False)) if isinstance(row, list) else {}


def _is_echo(raw: object, undecoded: object) -> bool:
    """A formatter may hand back the payload's own bytes beside the readings."""
    if not (isinstance(raw, list) and isinstance(undecoded, str)):
        return False
    try:
        return raw == list(base64.b64decode(undecoded))
    except ValueError:
        return False
