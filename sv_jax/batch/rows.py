"""Many independent cases in step, where one that fails does not stop the others."""

from collections.abc import Callable, Iterable, Iterator

from ..runtime.devices import run_sharded
from ..runtime.jobs import Result, Task, caught, overlapping, together


def run_chunks(
    chunks: Iterable[list[int]], row: Callable[[int], Task[Result]]
) -> Iterator[dict[int, Result | Exception]]:
    """As each chunk ends, its rows' results, or the errors that ended them."""

    def running(indices: list[int]) -> Task[dict[int, Result | Exception]]:
        outcomes = yield from together([caught(row(i)) for i in indices])
        return dict(zip(indices, outcomes, strict=True))

    return overlapping(map(running, chunks), run_sharded)
