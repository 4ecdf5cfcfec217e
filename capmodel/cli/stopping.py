"""Ending a command soon after Ctrl-C or SIGTERM, whatever it is doing."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_TO_TIDY = 3.0


@contextmanager
def stopping_promptly(last_words: Callable[[], int]) -> Iterator[None]:
    """If the body has not ended soon after a signal, call `last_words`, and exit with the code that it gives.

    Python raises KeyboardInterrupt only between two of its own steps, and then waits for its threads. A solver or a
    long piece of work would hold that up. A run folder bears a kill at any moment, so it is safe not to wait.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    ended, (signals, wakeup) = threading.Event(), os.pipe()

    def watch() -> None:
        with os.fdopen(signals, "rb", buffering=0) as numbers:
            while number := numbers.read(1):
                if number[0] in (signal.SIGINT, signal.SIGTERM) and not ended.wait(_SECONDS_TO_TIDY):
                    os._exit(last_words())

    if sys.platform != "win32":
        os.set_blocking(wakeup, False)
    before = signal.set_wakeup_fd(wakeup)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        signal.set_wakeup_fd(before)
        os.close(wakeup)
