"""Everything that knows Redis: its keys, its encodings and the embedded server."""
