import doctest
import inspect

import pytest

import slotsim
from tests import python_page

THINGS = {name: thing for part in python_page.SECTIONS.values() for name, thing in part.items()}


def test_the_page_is_current():
    stored = python_page.PAGE.read_text(encoding="utf-8")
    assert stored == python_page.text(), "run `python -m tests.python_page`"


def test_it_has_every_public_name():
    assert {f"slotsim.{name}" for name in slotsim.__all__} - THINGS.keys() == {
        "slotsim.__version__",
        "slotsim.theory",
    }


@pytest.mark.parametrize("name", [n for n, thing in THINGS.items() if python_page.is_called(thing)])
def test_a_docstring_has_each_argument_and_an_example(name):
    text = inspect.getdoc(THINGS[name])
    names = [each.name for each in python_page.arguments(THINGS[name])]
    assert [each for each in names if f"\n    {each}: " not in text] == []
    assert "Example:\n    >>> " in text


@pytest.mark.slow
def test_the_examples_print_what_they_show(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = python_page.text().replace("\n```\n", "\n\n")
    examples = doctest.DocTestParser().get_doctest(text, {}, "python.md", None, 0)
    failed, tried = doctest.DocTestRunner().run(examples)
    assert tried > len(THINGS) and not failed
