"""What slotsim tells a user when something is wrong, or may be."""

from typing import NamedTuple


class InputError(ValueError):
    """Bad input, in one line that names the file, the key and the cause. Exit status 2."""


class RunError(RuntimeError):
    """Valid work that could not be finished. Exit status 1."""


class ResultWarning(UserWarning):
    """A `Notice`, as `slotsim.run` issues it. Its text starts with the code."""


class Notice(NamedTuple):
    """A warning that stays with the results. Scripts match the code; people read the message."""

    code: str
    message: str
