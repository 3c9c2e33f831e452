"""Lets schemathesis send the media types that it has no writer for."""

import schemathesis


@schemathesis.serializer("application/x-ndjson", "application/x-protobuf", "text/csv")
def as_bytes(_context, value):
    value = getattr(value, "data", value)
    return value if isinstance(value, bytes) else str(value).encode(errors="surrogatepass")
