"""OTLP's requests and answers, in protobuf or in JSON."""

from functools import cache
from typing import Any

import msgspec
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.protobuf.message import DecodeError, Message
from opentelemetry.proto.collector.metrics.v1 import metrics_service_pb2 as service
from opentelemetry.proto.metrics.v1 import metrics_pb2

from service.errors import TooLargeError, UnreadableError

JSON, PROTOBUF = "application/json", "application/x-protobuf"
# Decoded, a message can take many times its size.
_LARGEST_REQUEST = 32 << 20
_MOST_CAUSE_CHARACTERS = 300


def media_type_of(content_type: str) -> str:
    return JSON if content_type.lower().startswith(JSON) else PROTOBUF


def read_request(body: bytes, media_type: str) -> Any:
    """Resources, scopes, attributes and text are left as the bytes that were sent."""
    if len(body) > _LARGEST_REQUEST:
        raise TooLargeError("the request is over 32 MiB: lower the exporter's batch size")
    try:
        return _shallow_request().FromString(_from_json(body) if media_type == JSON else body)
    except (DecodeError, json_format.ParseError, ValueError, RecursionError) as error:
        raise unreadable(error) from None


def unreadable(cause: Exception) -> UnreadableError:
    return UnreadableError(
        f"the body is not an OTLP request ({str(cause)[:_MOST_CAUSE_CHARACTERS]!a}): send "
        f"an ExportMetricsServiceRequest, with the Content-Type {PROTOBUF} or {JSON}"
    )


def success(rejected: int, reason: str, media_type: str) -> bytes:
    answer = service.ExportMetricsServiceResponse()
    if rejected:
        answer.partial_success.rejected_data_points = rejected
        answer.partial_success.error_message = reason
    return _encode(answer, media_type)


def failure(reason: str, media_type: str) -> bytes:
    """A google.rpc.Status. Its message is field 2, and OTLP has no use for the others."""
    if media_type == JSON:
        return msgspec.json.encode({"message": reason})
    return service.ExportMetricsPartialSuccess(error_message=reason).SerializeToString()


def _encode(message: Message, media_type: str) -> bytes:
    if media_type == JSON:
        return json_format.MessageToJson(message, indent=None).encode()
    return message.SerializeToString()


def _from_json(body: bytes) -> bytes:
    request = service.ExportMetricsServiceRequest()
    try:
        members = msgspec.json.decode(body, type=dict[str, Any])
        json_format.ParseDict(members, request, ignore_unknown_fields=True)
    except (msgspec.DecodeError, TypeError, OverflowError) as error:
        raise unreadable(error) from None
    return request.SerializeToString()


@cache
def _shallow_request() -> Any:
    """An object for each attribute would cost more than storing and scoring the point does."""
    file = descriptor_pb2.FileDescriptorProto()
    metrics_pb2.DESCRIPTOR.CopyToProto(file)
    file.ClearField("dependency")
    for message in file.message_type:
        for field in message.field:
            is_imported = field.type_name and not field.type_name.startswith(f".{file.package}.")
            if is_imported or field.type == field.TYPE_STRING:
                field.type = field.TYPE_BYTES
                field.ClearField("type_name")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    # It has the one field of a request.
    return message_factory.GetMessageClass(
        pool.FindMessageTypeByName(f"{file.package}.MetricsData")
    )
