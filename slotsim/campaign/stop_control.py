"""When a run must stop or save: signals, the time limit, and the checkpoint interval."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class StopControl:
    def __init__(self, time_limit_s: float | None, checkpoint_s: float) -> None:
        self.checkpoint_s = checkpoint_s
        self.interrupted = False
        self._started_s = self._saved_s = time.monotonic()
        self._limit_s = math.inf if time_limit_s is None else time_limit_s
        self._deferring = False

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._started_s

    @property
    def remaining_s(self) -> float:
        return self._limit_s - self.elapsed_s

    @property
    def stopping(self) -> bool:
        return self.interrupted or self.remaining_s <= 0

    @property
    def checkpoint_due(self) -> bool:
        return time.monotonic() - self._saved_s >= self.checkpoint_s

    def saved(self) -> None:
        self._saved_s = time.monotonic()

    def raise_if_interrupted(self) -> None:
        if self.interrupted:
            raise KeyboardInterrupt

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take over Ctrl-C and SIGTERM, unless the caller handles or ignores them."""
        previous = {}
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    previous[number] = signal.signal(number, self._on_signal)
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    @contextmanager
    def deferring(self) -> Iterator[None]:
        """Here a first signal only sets `interrupted`, so that no state is left half changed."""
        self.raise_if_interrupted()  # the compiler can swallow a KeyboardInterrupt
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False

    def _on_signal(self, number: int, frame: object) -> None:
        # Launchers such as `timeout` repeat a signal, so only a second Ctrl-C means "at once".
        at_once = not self._deferring or (self.interrupted and number == signal.SIGINT)
        self.interrupted = True
        if at_once:
            raise KeyboardInterrupt
