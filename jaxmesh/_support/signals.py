"""Ending in good order when a scheduler such as SLURM sends SIGTERM."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any


class Terminated(SystemExit):
    """Like Ctrl-C it unwinds the stack, so that work is saved. The exit status is 143."""

    def __init__(self) -> None:
        super().__init__(128 + signal.SIGTERM)


@contextlib.contextmanager
def unwinding_on_sigterm() -> Iterator[Callable[[], None]]:
    """Raise `Terminated` on SIGTERM, unless the program has a handler of its own.

    Python drops an exception that is raised inside a finaliser. So this yields a function, to be
    called now and then, that raises it again.
    """
    received = threading.Event()

    def check() -> None:
        if received.is_set():
            raise Terminated

    def handle(*_: Any) -> None:
        if not received.is_set():  # a second signal must not interrupt the saving
            received.set()
            check()

    in_main = threading.current_thread() is threading.main_thread()
    ours = in_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if ours:
        signal.signal(signal.SIGTERM, handle)
    try:
        yield check
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
