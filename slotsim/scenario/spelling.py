"""Guessing what a misspelt word was meant to be."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any


def closest(word: Any, options: Iterable[str]) -> str | None:
    """The option that was probably meant: the word with its unit added, or a near spelling."""
    word = str(word)[:100].lower().replace("-", "_")
    by_lower = {option.lower().replace("-", "_"): option for option in options}
    longer = [name for name in by_lower if name == word or name.startswith(word + "_")]
    longer += [name for name in by_lower if name.endswith("_" + word)]
    matches = difflib.get_close_matches(word, longer or by_lower, 1, 0 if longer else 0.65)
    return by_lower[matches[0]] if matches else None


def suggestion(word: Any, options: Iterable[str], otherwise: str) -> str:
    guess = closest(word, options)
    return f"did you mean {guess}?" if guess else otherwise


def one_of(word: Any, options: Sequence[str]) -> str:
    guess = closest(word, options)
    return f"must be one of {', '.join(options)}" + (f"; did you mean {guess}?" if guess else "")
