"""Progress on standard error: a bar on a terminal, and an occasional plain line elsewhere."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from slotsim.report.text import duration, printable

if TYPE_CHECKING:
    import rich.progress

BAR_AFTER_S = 0.5  # quick jobs show nothing
LINE_EVERY_S = (10, 600)  # the pause between plain lines doubles from the first to the second
_UNWRITABLE = (OSError, ValueError)  # the latter from a closed stream


class Status(NamedTuple):
    """How far one call of `run` has come."""

    fraction: float
    replications_done: int
    replications: int  # grows while a target precision is not met
    seconds_left: float | None


Progress = Callable[[Status], None]


class ProgressDisplay:
    """A context manager to pass as `run(progress=...)`. Set `label` between runs to name each."""

    def __init__(self, label: str = "Simulating") -> None:
        self.label = label
        self._terminal = bool(sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules
        self._pause_s = BAR_AFTER_S if self._terminal else LINE_EVERY_S[0]
        self._next_s = time.monotonic() + self._pause_s
        self._bar: rich.progress.Progress | None = None

    def __enter__(self) -> ProgressDisplay:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            with suppress(*_UNWRITABLE):
                self._bar.stop()
            self._bar = None

    def __call__(self, status: Status) -> None:
        now_s = time.monotonic()
        if now_s < self._next_s:
            return
        label = printable(self.label)
        detail = f"{status.replications_done:,}/{status.replications:,} replications"
        if status.seconds_left is not None:
            detail += f", {duration(max(round(status.seconds_left), 1))} left"
        with suppress(*_UNWRITABLE):  # a run outlives its terminal
            if self._terminal:
                self._pause_s = 0.1
                self._draw(label, status.fraction, detail)
            else:
                self._pause_s = min(2 * self._pause_s, LINE_EVERY_S[1])
                print(f"{label}: {status.fraction:.0%}, {detail}", file=sys.stderr, flush=True)
        self._next_s = now_s + self._pause_s

    def _draw(self, label: str, fraction: float, detail: str) -> None:
        if self._bar is None:
            self._bar = _new_bar()
            self._bar.add_task(label, total=1, detail=detail)
            self._bar.start()
        task = self._bar.task_ids[0]
        self._bar.update(task, description=label, completed=fraction, detail=detail, refresh=True)


def _new_bar() -> rich.progress.Progress:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=24),
        TaskProgressColumn(),
        TextColumn("{task.fields[detail]}"),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),  # or else a redirected table would go to the terminal
    )
