"""One reader for tables as people save them. What cannot be told for sure is asked, not guessed."""

from service.formats.tables.reader import read_table
from service.formats.tables.table import Column, Table

__all__ = ["Column", "Table", "read_table"]
