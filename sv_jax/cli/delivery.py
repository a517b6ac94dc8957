"""What a command has to show for a run."""

from collections.abc import Callable
from typing import NamedTuple

from ..files.results.display import Units
from ..files.results.summaries import Summary


class Delivery(NamedTuple):
    files: dict[str, str | bytes]
    summary: Summary
    show: Callable[[Units], None]  # prints it
