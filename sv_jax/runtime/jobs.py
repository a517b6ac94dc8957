"""Compiled work as data, so that one search runs alone on threads or with others across devices.

A task is a generator. It yields lists of jobs, is sent their results as NumPy trees, and returns its own.
"""

import functools
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from .configure import cores
from .programs import default_device, flatten, program

Result = TypeVar("Result")
_AT_ONCE = 32


class Job(NamedTuple):
    function: Callable[..., PyTree]
    arguments: tuple[PyTree, ...]


Task = Generator[list[Job], list[PyTree], Result]


def done(job: Job) -> Task[PyTree]:
    return (yield [job])[0]


def caught(task: Task[Result]) -> Task[Result | Exception]:
    """Its result, or the error that bad input ended it with."""
    try:
        return (yield from task)
    except (ValueError, ArithmeticError) as error:
        return error


def together(tasks: Sequence[Task[Result]]) -> Task[list[Result]]:
    """Run tasks in step, pooling their jobs."""
    results: list[PyTree] = [None] * len(tasks)
    replies: dict[int, PyTree] = dict.fromkeys(range(len(tasks)))
    while replies:
        wanted = {}
        for i, reply in replies.items():
            try:
                wanted[i] = tasks[i].send(reply)
            except StopIteration as stop:
                results[i] = stop.value
        done = iter((yield [job for jobs in wanted.values() for job in jobs]) if wanted else ())
        replies = {i: [next(done) for _ in jobs] for i, jobs in wanted.items()}
    return results


def few_at_a_time(tasks: Sequence[Task[Result]]) -> Task[list[Result]]:
    """As `together`, for tasks that each hold a solver's arrays while they run."""
    results = []
    for first in range(0, len(tasks), _AT_ONCE):
        results += yield from together(tasks[first : first + _AT_ONCE])
    return results


def complete(task: Task[Result], run: Callable[[list[Job]], list[PyTree]] | None = None) -> Result:
    reply: PyTree = None
    while True:
        try:
            jobs = task.send(reply)
        except StopIteration as stop:
            return stop.value
        reply = (run or run_on_threads)(jobs)


def overlapping(tasks: Iterable[Task[Result]], run: Callable[[list[Job]], list[PyTree]]) -> Iterator[Result]:
    """Each result, as its task ends. Two are under way, so that one's Python runs beside the other's jobs."""
    pool, waiting, running, work = ThreadPoolExecutor(2), iter(tasks), {}, _as_here(run)
    try:
        while True:
            reply: PyTree = None
            if len(running) == 2 or (task := next(waiting, None)) is None:
                if not running:
                    return
                done = wait(running, return_when=FIRST_COMPLETED).done.pop()
                task, reply = running.pop(done), done.result()
            try:
                running[pool.submit(work, task.send(reply))] = task
            except StopIteration as stop:
                yield stop.value
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _as_here(function: Callable[[PyTree], PyTree]) -> Callable[[PyTree], PyTree]:
    """With this thread's precision and default device, since each thread has its own."""
    precision, device = jax.config.read("jax_enable_x64"), default_device()

    def call(argument: PyTree) -> PyTree:
        with jax.enable_x64(precision), jax.default_device(device):
            return function(argument)

    return call


def run_on_threads(jobs: list[Job]) -> list[PyTree]:
    """A compiled time loop uses one core, so run several side by side."""
    calls = []
    for job in jobs:
        arrays, shape = flatten(job.arguments)
        compiled = program(job.function, shape)
        calls.append((compiled, functools.partial(compiled, *map(np.asarray, arrays))))
    return in_parallel(calls, cores())


def in_parallel(calls: Sequence[tuple[Hashable, Callable[[], PyTree]]], workers: int) -> list[PyTree]:
    """The calls' results in order. One call of each kind goes first, so that all kinds compile at once."""
    first = {kind: i for i, (kind, _) in reversed(list(enumerate(calls)))}

    work = _as_here(lambda i: jax.device_get(calls[i][1]()))
    pool = ThreadPoolExecutor(max(workers, 1))
    try:
        order = sorted(range(len(calls)), key=lambda i: i != first[calls[i][0]])
        futures = {i: pool.submit(work, i) for i in order}
        return [futures[i].result() for i in range(len(calls))]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for a running job
