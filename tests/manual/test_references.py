"""The generated pages say what the code does."""

import doctest
import inspect

import pytest

from slotsim.metrics.catalogue import MEANINGS
from tests.manual import metrics, python
from tests.manual.__main__ import DOCS, PAGES, page

THINGS = {name: thing for part in python.SECTIONS.values() for name, thing in part.items()}


@pytest.mark.parametrize("name", PAGES)
def test_the_page_is_current(name):
    stored = (DOCS / name).read_text(encoding="utf-8")
    assert stored == page(name), "run `python -m tests.manual`"


def test_no_meaning_outlives_its_metric():
    assert {name for name in MEANINGS if name not in metrics.ALL} <= {
        name.partition(".")[2] for name in metrics.ALL
    }


@pytest.mark.parametrize("name", [n for n, thing in THINGS.items() if python.is_called(thing)])
def test_a_docstring_has_each_argument_and_an_example(name):
    text = inspect.getdoc(THINGS[name])
    names = [each.name for each in python.arguments(THINGS[name])]
    assert [each for each in names if f"\n    {each}: " not in text] == []
    assert "Example:\n    >>> " in text


@pytest.mark.slow
def test_the_examples_print_what_they_show(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = python.text().replace("\n```\n", "\n\n")
    examples = doctest.DocTestParser().get_doctest(text, {}, "python.md", None, 0)
    failed, tried = doctest.DocTestRunner().run(examples)
    assert tried > len(THINGS) and not failed
