"""How bodies of points look in the OpenAPI document. `service.formats` is what reads them."""

from typing import Any

from service.formats.options import query_parameters

_VALUE = {"type": ["number", "null"], "description": "null is a missing reading."}
_TIME = {"type": ["string", "number"], "description": "RFC 3339 or Unix time; absent means now."}
_TEXT = {"type": "string"}

IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "Sending the same key and body again stores nothing twice.",
    "schema": {"type": "string", "maxLength": 255},
}
NOTIFY = {
    "name": "notify",
    "in": "query",
    "description": "false keeps the alarms that these points raise quiet, as for old history.",
    "schema": {"type": "boolean", "default": True},
}


def _object(title: str, properties: dict[str, Any], *required: str) -> dict[str, Any]:
    return {"title": title, "type": "object", "properties": properties, "required": list(required)}


def _list(items: dict[str, Any]) -> dict[str, Any]:
    return {"type": "array", "items": items}


def _media(schema: dict[str, Any], **examples: object) -> dict[str, Any]:
    return {"schema": schema, "examples": {name: {"value": v} for name, v in examples.items()}}


_POINT = _object("Point", {"value": _VALUE, "timestamp": _TIME}, "value")
_COLUMNS = _object("Columns", {"values": _list(_VALUE), "timestamps": _list(_TIME)}, "values")
_NAMED_POINT = _object(
    "NamedPoint", {"series": _TEXT, "value": _VALUE, "timestamp": _TIME}, "series", "value"
)
_RANGE = _object("Range", {"since": _TIME, "until": _TIME})
_SENML = _list(
    _object("SenML", {"bn": _TEXT, "n": _TEXT, "v": {"type": "number"}, "t": {"type": "number"}})
)
_TELEGRAF = _object("Telegraf", {"metrics": _list({"type": "object"})}, "metrics")
_FIELDS = {"title": "Fields", "type": "object", "description": "A series for each number."}

ONE_SERIES = {
    "application/json": _media(
        {"anyOf": [_POINT, _list(_POINT), _COLUMNS, {"type": "number"}]},
        point={"value": 21.5},
        points=[{"value": 21.5, "timestamp": "2025-01-31T12:00:00Z"}],
        columns={"values": [21.5, 21.7], "timestamps": [1738324860, 1738324920]},
    ),
    "application/x-ndjson": _media(_TEXT, lines='{"value": 21.5}\n{"value": 21.7}\n'),
    "text/csv": _media(_TEXT, table="timestamp,value\n2025-01-31 12:03:00,21.5\n"),
}
MANY_SERIES = {
    "application/json": _media(
        {"anyOf": [_list(_NAMED_POINT), _TELEGRAF, _FIELDS, _list(_FIELDS)]},
        fields={"time": "2025-01-31T12:05:00Z", "temperature": 21.5, "relay": "ON"},
        points=[{"series": "boiler", "value": 21.5}, {"series": "pump/1", "value": 2.8}],
        telegraf={"metrics": [{"name": "cpu", "tags": {"host": "a"}, "fields": {"idle": 93.5}}]},
    ),
    "application/senml+json": _media(_SENML, pack=[{"bn": "room/", "n": "temp", "v": 21.5}]),
    "application/x-ndjson": _media(_TEXT, lines='{"series": "boiler", "value": 21.5}\n'),
    "text/csv": _media(_TEXT, table="timestamp,boiler,pump/1\n2025-01-31 12:04:00,21.5,2.8\n"),
}
TRAINING = {
    "application/json": _media(
        {"anyOf": [_RANGE, _COLUMNS]},
        range={"since": "2025-01-30T00:00:00Z", "until": "2025-01-31T00:00:00Z"},
    ),
    "text/csv": ONE_SERIES["text/csv"],
}
LINE_PROTOCOL = {"text/plain": _media(_TEXT, line="cpu,host=a idle=93.5,user=4.1")}
REMOTE_WRITE = {"application/x-protobuf": {"schema": {"type": "string", "format": "binary"}}}
OTLP = REMOTE_WRITE | {"application/json": {"schema": {"type": "object"}}}


def query(name: str, description: str, **schema: object) -> dict[str, Any]:
    return {"name": name, "in": "query", "description": description, "schema": schema}


LONE_NAME = query("name", "Names the series of a lone column called `value`.", type="string")
PREFIX = query("prefix", "Goes before the name of each series, as shed/.", type="string")


def operation(
    content: dict[str, Any], *parameters: dict[str, Any], required: bool = True
) -> dict[str, Any]:
    """A route's `openapi_extra`. One that takes CSV also takes the options for tables."""
    table_options = query_parameters() if "text/csv" in content else []
    return {
        "parameters": [*parameters, *table_options],
        "requestBody": {"required": required, "content": content},
    }
