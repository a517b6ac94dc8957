"""Ctrl-C in a command. Python only sees it between calls, and a compiled loop can run for minutes."""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from types import FrameType
from typing import NoReturn

STATUS = 130  # as a shell reports SIGINT
_PATIENCE = 0.7  # seconds for the main thread to notice
_EXCHANGING = threading.RLock()


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """The process is not ended inside this."""
    with _EXCHANGING:
        yield


def stop_now(status: int = STATUS, message: str = "Interrupted.") -> NoReturn:
    """Without waiting for the threads that are inside a compiled loop."""
    with _EXCHANGING:
        if message:
            print(
                f"\n{message}" + "\x1b[?25h" * sys.stderr.isatty(), file=sys.stderr
            )  # a bar hides the cursor
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)


def stop_promptly() -> None:
    """From now on, Ctrl-C raises `KeyboardInterrupt`, or ends the process if the main thread is stuck."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return
    noticed = threading.Event()
    listener, alarm = socket.socketpair()
    alarm.setblocking(False)

    def handle(number: int, frame: FrameType | None) -> None:
        noticed.set()
        # An exception in a garbage collector's callback, or in JAX's compiled code, can be swallowed.
        if frame is not None and frame.f_code.co_name in ("_xla_gc_callback", "__del__"):
            threading.Timer(0.05, signal.raise_signal, (signal.SIGINT,)).start()
            return
        raise KeyboardInterrupt

    def watch() -> None:
        with listener, alarm:
            while True:
                if listener.recv(1)[0] == signal.SIGINT:
                    time.sleep(_PATIENCE)
                    if not noticed.is_set():
                        stop_now()
                    noticed.clear()

    signal.signal(signal.SIGINT, handle)
    signal.set_wakeup_fd(alarm.fileno())
    threading.Thread(target=watch, daemon=True).start()
