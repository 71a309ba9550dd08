"""`python -m tests.manual` writes the manual's references anew from the code."""

from pathlib import Path

from tests.manual import commands, keys, metrics, python

DOCS = Path(__file__).parents[2] / "docs"
PAGES = {"keys.md": keys, "commands.md": commands, "metrics.md": metrics, "python.md": python}


def page(name):
    return f"<!-- Made from the code by `python -m tests.manual`. -->\n\n{PAGES[name].text()}\n"


if __name__ == "__main__":
    for name in PAGES:
        (DOCS / name).write_text(page(name), encoding="utf-8")
