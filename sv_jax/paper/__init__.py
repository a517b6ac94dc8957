"""The paper's example, its Table 1, and its results computed again."""

from .data import example, table_1
from .reproduction import reproduce

__all__ = ["example", "reproduce", "table_1"]
