"""Turns Ctrl-C, SIGTERM and a closed terminal into a call on the event loop."""

import asyncio
import contextlib
import signal
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def on_signals(handle: Callable[[str, bool], None]) -> Iterator[None]:
    """Call `handle` on the event loop for each signal.

    `handle` gets the signal's name, and whether one came before.
    """
    loop = asyncio.get_running_loop()
    count = 0

    def on_signal(number: int, _: object) -> None:
        nonlocal count
        count += 1
        loop.call_soon_threadsafe(handle, signal.Signals(number).name, count > 1)

    names = ("SIGINT", "SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    ignored = [
        number for number in numbers if number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
    ]
    before = {number: signal.signal(number, on_signal) for number in numbers if number not in ignored}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
