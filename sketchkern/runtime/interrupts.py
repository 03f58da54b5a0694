"""Holding back Ctrl-C while code runs that an exception would leave broken."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


@contextmanager
def held_back() -> Iterator[None]:
    """Run Python's handlers of SIGINT and SIGTERM after the block, rather than inside it."""
    handlers: dict[int, Any] = {}
    arrived: dict[int, Any] = {}  # the frame that each signal found

    def deliver() -> None:
        for number, frame in arrived.items():
            handlers[number](number, frame)

    with ExitStack() as stack:
        stack.callback(deliver)
        if threading.current_thread() is threading.main_thread():  # handlers run nowhere else
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    stack.callback(signal.signal, number, handler)
                    signal.signal(number, arrived.__setitem__)
        yield
