"""Every failure as RFC 9457 problem details."""

import json
from collections.abc import Iterator, Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.routing import Match
from starlette.types import Receive, Scope, Send

from service.api.paths import OTLP, SERIES_PREFIX
from service.errors import OffbeatError
from service.formats import otlp_messages

MEDIA_TYPE = "application/problem+json"
RETRY_AFTER_SECONDS = 1
# nginx's status for a request whose client hung up.
CLIENT_LEFT = 499

_MAX_FAULTS_LISTED = 20
# pydantic adds these to a field's path, to say which of its types did not fit.
_UNION_MEMBERS = ("constrained-", "literal[")
# In place of pydantic's words, where those are Python's or name no fix.
_FIXES = {
    "extra_forbidden": "there is no such field: check its spelling against /docs",
    "tuple_type": "Input should be a list",
}
_INFLUX_V1_PATHS = ("/write", "/query", "/api/v3/write_lp")
_INFLUX_V2_PATH = "/api/v2/write"
_INFLUX_V2_CODES = {
    401: "unauthorized",
    403: "forbidden",
    405: "method not allowed",
    413: "request too large",
    415: "unsupported media type",
    500: "internal error",
    503: "unavailable",
}


class UnauthorizedError(OffbeatError):
    """No token, or not one of ours."""

    status = 401


class ForbiddenError(OffbeatError):
    """The token lacks the scope."""

    status = 403


class StrangerError(ForbiddenError):
    """The page's origin, or the host name it used, is not allowed."""


class TooSlowError(OffbeatError):
    """The body did not arrive in time."""

    status = 408


class Problem(BaseModel):
    """What went wrong and how to fix it (RFC 9457)."""

    type: str = "about:blank"
    title: str = Field(examples=["Not Found"])
    status: int = Field(examples=[404])
    detail: str = Field(examples=["there is no series 'pump/7': send it a point first"])


_SCHEMA = Problem.model_json_schema()


class _OtlpStatus(Response):
    """OTLP has a message of its own for a failure, which is encoded as the request was."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        media_type = otlp_messages.media_type_of(Headers(scope=scope).get("content-type", ""))
        self.body = otlp_messages.failure(bytes(self.body).decode(), media_type)
        self.headers.update({"Content-Type": media_type, "Content-Length": str(len(self.body))})
        await super().__call__(scope, receive, send)


def problem(
    path: str,
    status: int,
    detail: str,
    headers: Mapping[str, str] | None = None,
    **extensions: object,
) -> Response:
    """The reply to a failed request for `path`."""
    title = HTTPStatus(status).phrase
    body = {"type": "about:blank", "title": title, "status": status, "detail": detail, **extensions}
    media_type = MEDIA_TYPE
    # InfluxDB's clients look for members of their own, and only in plain JSON.
    if path in _INFLUX_V1_PATHS:
        body["error"], media_type = detail, "application/json"
    elif path == _INFLUX_V2_PATH:
        body |= {"code": _INFLUX_V2_CODES.get(status, "invalid"), "message": detail}
        media_type = "application/json"
    if path == OTLP:
        # Exporters send again only after 429, 502, 503 and 504, and a slow body is worth that.
        status = 503 if status == TooSlowError.status else status
        response: Response = _OtlpStatus(detail, status, headers)
    else:
        response = Response(json.dumps(body), status, headers, media_type)
    if status == 503:
        response.headers["Retry-After"] = str(RETRY_AFTER_SECONDS)
    elif status == 401:
        response.headers["WWW-Authenticate"] = 'Bearer realm="offbeat"'
    return response


def problem_for(path: str, error: Exception) -> Response:
    if isinstance(error, OffbeatError):
        return problem(path, error.status, str(error))
    return problem(path, 500, "the service failed unexpectedly: its log has the cause")


def documented(*statuses: int, as_influx: bool = False) -> dict[int | str, dict[str, Any]]:
    """OpenAPI entries for the failures a route can have."""
    content = {"application/json" if as_influx else MEDIA_TYPE: {"schema": _SCHEMA}}
    return {
        status: {"description": HTTPStatus(status).phrase, "content": content}
        for status in statuses
    }


def answer_with_problems(app: FastAPI) -> None:
    """Answer every failure inside a route, FastAPI's own included, with a problem."""
    app.exception_handler(Exception)(_failed)
    app.exception_handler(OffbeatError)(_failed)
    app.exception_handler(HTTPException)(_refused)
    app.exception_handler(RequestValidationError)(_invalid)


async def _failed(request: Request, error: Exception) -> Response:
    return problem_for(request.scope["path"], error)


async def _refused(request: Request, error: HTTPException) -> Response:
    path = request.scope["path"]
    if error.status_code == 405:
        allowed = ", ".join(_methods_of(request))
        detail = f"{path} does not take {request.method}: use {allowed}"
        if request.method == "POST" and "PUT" in allowed:
            detail += f", or send points to {SERIES_PREFIX}NAME/points"
        return problem(path, 405, detail, {"Allow": allowed})
    detail = {
        400: "the body is not JSON that can be read: check its encoding and nesting",
        404: f"there is no route {path}: /docs lists them",
    }.get(error.status_code, error.detail)
    return problem(path, error.status_code, detail, error.headers)


def _methods_of(request: Request) -> Iterator[str]:
    for method in ("GET", "POST", "PUT", "PATCH", "DELETE"):
        asked = {"type": "http", "path": request.scope["path"], "method": method}
        if any(route.matches(dict(asked))[0] is Match.FULL for route in request.app.routes):
            yield method


async def _invalid(request: Request, error: RequestValidationError) -> Response:
    first = error.errors()[0]
    if first["type"] == "json_invalid":
        where = f"{first['ctx']['error'].lower()} at character {first['loc'][1]}"
        return problem(request.scope["path"], 400, f"the body is not JSON: {where}")
    fixes: dict[str, list[str]] = {}
    for fault in error.errors()[:_MAX_FAULTS_LISTED]:
        fix = _FIXES.get(fault["type"]) or fault["msg"].removeprefix("Value error, ")
        fixes.setdefault(_field(fault["loc"]), []).append(fix)
    faults = [{"field": field, "detail": _either(choices)} for field, choices in fixes.items()]
    detail = "; ".join(f"{fault['field']}: {fault['detail']}" for fault in faults)
    return problem(request.scope["path"], 422, detail, errors=faults)


def _either(fixes: list[str]) -> str:
    """A field that takes several types fails once for each."""
    return " or ".join([fixes[0], *(fix.removeprefix("Input should be ") for fix in fixes[1:])])


def _field(location: Sequence[object]) -> str:
    parts = map(str, location[1:] or location)
    return ".".join(part for part in parts if not part.startswith(_UNION_MEMBERS))
