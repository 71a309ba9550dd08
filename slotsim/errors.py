"""What slotsim tells a user when something is wrong, or may be."""

from typing import NamedTuple


class InputError(ValueError):
    """Bad input, in one line that names the file, the key and the cause. Exit status 2."""


class Mistakes(InputError):
    """Several faults in one scenario. The message has the first, and `lines` all of them."""

    def __init__(self, *lines: str) -> None:
        super().__init__(*lines)
        self.lines = lines

    def __str__(self) -> str:
        more = len(self.lines) - 1
        return self.lines[0] + f" (and {more} more, which `slotsim check` lists)" * bool(more)


class RunError(RuntimeError):
    """Valid work that could not be finished. Exit status 1."""


class ResultWarning(UserWarning):
    """A `Notice`, as `slotsim.run` issues it. Its text starts with the code."""


class Notice(NamedTuple):
    """A warning that stays with the results. Scripts match the code; people read the message."""

    code: str
    message: str
