"""Series that are scored together: lining their points up, scoring the rows, and keeping groups."""
