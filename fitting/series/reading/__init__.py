"""Users' files of counts, read into tables."""

from ._cells import r_objects
from ._read import matching, read, read_table

__all__ = ["matching", "r_objects", "read", "read_table"]
