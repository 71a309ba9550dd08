"""When a run must stop or save: signals, the time limit, and the checkpoint interval."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import TypeVar

GRACE_S = 3.0  # for work in hand to return, once the run should stop
_POLL_S = 0.1
Result = TypeVar("Result")


class Abandoned(Exception):
    """The run should stop, and a call has not returned."""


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

    def watch(self, function: Callable[[], Result]) -> Result:
        """Call a user's code, which may never return, in a thread that can be left behind.

        Compiled code sees no signal, so the thread that does must stay out of it.
        """
        future: Future[Result] = Future()

        def call() -> None:
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)

        thread, waited_s = threading.Thread(target=call, daemon=True), 0.0
        thread.start()
        while not wait([future], _POLL_S).done:
            waited_s += _POLL_S * (self.stopping and not _is_compiling())
            if waited_s > GRACE_S:
                raise Abandoned
        return future.result()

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


def _is_compiling() -> bool:
    """That ends by itself, and LLVM does not survive an exit in the middle of it."""
    from slotsim.kernels.core.compiler import BUSY

    return BUSY.depth > 0
