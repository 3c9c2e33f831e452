"""Failures that a user can act on. Each message names the cause and the fix."""


class OffbeatError(Exception):
    """The API answers with `status`; a command prints the message and exits."""

    status = 500


class UnreadableError(OffbeatError):
    """The bytes are not the format they should be."""

    status = 400


class NotFoundError(OffbeatError):
    """No such series, alarm or silence."""

    status = 404


class TooLargeError(OffbeatError):
    """The input is past a configured limit."""

    status = 413


class UnsupportedError(OffbeatError):
    """A media type or encoding that is not taken."""

    status = 415


class InvalidError(OffbeatError):
    """Readable, but not usable."""

    status = 422


class UnavailableError(OffbeatError):
    """Redis is away or the service is overloaded; the same request may be sent again."""

    status = 503
