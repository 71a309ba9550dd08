"""Standard output and error that cannot end a command: it outlives a pipe, a terminal or a log."""

import errno
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO

_READER_LEFT = (errno.EPIPE, errno.EINVAL)  # the latter on Windows


class Stream:
    """Drops what cannot be written, and tries again with the next text."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._error: OSError | None = None
        self._is_terminal = stream.isatty()
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # for a narrow encoding

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError as error:
            self._error = error
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._error = error

    def loss(self) -> OSError | None:
        """Why some text is missing, unless nobody was there to read it."""
        self.flush()
        is_unread = self._is_terminal or (self._error and self._error.errno in _READER_LEFT)
        return None if is_unread else self._error

    def let_go(self) -> None:
        """Python flushes once more as it exits, and would turn a failure into status 120."""
        try:
            self._stream.flush()
        except OSError:
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def unbreakable() -> Iterator[Stream]:
    """Wrap both streams, and give standard output."""
    with ExitStack() as stack:
        output, errors = (
            Stream(each or stack.enter_context(Path(os.devnull).open("w")))
            for each in (sys.stdout, sys.stderr)
        )
        stack.callback(output.let_go)
        stack.callback(errors.let_go)
        stack.enter_context(redirect_stdout(output))
        stack.enter_context(redirect_stderr(errors))
        if hasattr(signal, "SIGHUP"):  # which a dropped connection sends
            stack.callback(
                signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, signal.SIG_IGN)
            )
        yield output
