"""A progress bar for long calls, in a terminal, a log or a notebook."""

import contextlib
import contextvars
import sys
from collections.abc import Callable, Iterator

Report = Callable[[str, float], None]

_LISTENER = contextvars.ContextVar[Report | None]("listener", default=None)


def announce(stage: str, share: float) -> None:
    """From work that takes no `progress` argument, to whoever is `listening`."""
    if (report := _LISTENER.get()) is not None:
        report(stage, share)


@contextlib.contextmanager
def listening(report: Report) -> Iterator[None]:
    token = _LISTENER.set(report)
    try:
        yield
    finally:
        _LISTENER.reset(token)


@contextlib.contextmanager
def reporter(progress: bool | Report) -> Iterator[Report]:
    """A function of the stage's name and the share done: the one given, a bar, or one that does nothing."""
    if callable(progress):
        yield progress
        return
    if not progress:
        yield lambda stage, share: None
        return
    shown = None
    in_place = sys.stderr.isatty() or "ipykernel" in sys.modules

    def report(stage: str, share: float) -> None:
        nonlocal shown
        # Plain text needs no widgets in Jupyter. A log gets a line for each stage and each tenth.
        state = (stage, int(share * (100 if in_place else 10)))
        if state != shown:
            shown, bar = state, "█" * round(30 * share)
            text = f"{stage:<28} {bar:░<30} {share:4.0%}"
            print(
                f"\r{text}" if in_place else f"{stage}: {share:.0%}",
                end="" if in_place else "\n",
                file=sys.stderr,
                flush=True,
            )

    try:
        yield report
    finally:
        if in_place and shown:
            print(file=sys.stderr)
