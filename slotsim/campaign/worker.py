"""A worker process: it calls what arrives on standard input, and answers on standard output."""

import gc
import os
import pickle
import queue
import sys
import threading
from typing import BinaryIO


def serve() -> None:
    gc.set_threshold(20_000, 20, 100)  # which saves a quarter of the time that imports take
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a plug-in's print must not garble them
    # On Windows, importing NumPy hangs while a thread waits on descriptor 0 (numpy/numpy#24290).
    source = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(source, requests), daemon=True).start()
    while True:
        try:
            function, argument = pickle.loads(requests.get())
            answer = pickle.dumps((True, function(argument)))
        except Exception as error:
            answer = pickle.dumps((False, f"{type(error).__name__}: {error}"))
        try:
            answers.write(answer)
            answers.flush()
        except OSError:
            os._exit(0)


def _listen(source: BinaryIO, requests: queue.SimpleQueue[bytes]) -> None:
    """The pipe closes when the parent ends, even by SIGKILL, and then so does this process."""
    try:
        while True:
            requests.put(pickle.load(source))
    finally:
        os._exit(0)


if __name__ == "__main__":
    serve()
