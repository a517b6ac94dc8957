"""Many independent cases in step, where one that fails does not stop the others."""

from collections.abc import Sequence
from typing import Any

from ..optimization.design import Design, conclude
from ..optimization.jobs import Result, Task, complete, together
from ..optimization.problem import pose
from ..optimization.search import Search
from .devices import run_sharded


def optimizing(**settings: Any) -> Task[Design]:
    """`optimize` as a task."""
    search = Search(pose(**settings), lambda stage, share: None)
    yield from search.run()
    return (yield from conclude(search))


def run_rows(tasks: Sequence[Task[Result]]) -> list[Result | Exception]:
    """Each task's result, or the error that ended it."""
    return complete(together([_caught(task) for task in tasks]), run_sharded)


def _caught(task: Task[Result]) -> Task[Result | Exception]:
    try:
        return (yield from task)
    except (ValueError, ArithmeticError) as error:
        return error
