"""Users' files of counts, read into tables: first the cells, then the layout, times and values."""

from ._names import matching, paired
from ._r import r_objects
from ._read import read, read_table

__all__ = ["matching", "paired", "r_objects", "read", "read_table"]
