import shlex
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pytest

import slotsim
from slotsim.cli import main
from slotsim.errors import Notice
from slotsim.report.figures import topics as plots
from slotsim.report.html import results as results_page
from slotsim.report.text import estimate
from tests.report.test_plots import queue

MARKUP = '<script>alert(1)</script>"><img src=x>{{ 7 * 7 }}'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def one_figure(monkeypatch):
    topic = plots.TOPICS["delays"]
    first = topic._replace(title="A new topic", panels=lambda results: topic.panels(results)[:1])
    monkeypatch.setattr(plots, "TOPICS", {"new": first})


def test_the_page_has_the_numbers_and_its_commands_give_them_again(
    tmp_path, monkeypatch, one_figure
):
    monkeypatch.chdir(tmp_path)
    delay = slotsim.run(queue(), "my run.h5", jobs=1).metric("delay_s")
    assert main(["report", "my run.h5"]) == 0
    page = Page(Path("my run.html").read_text(encoding="utf-8"))
    cell = page.texts.index(estimate(delay.mean[0], delay.ci95[0]))
    assert page.texts[cell + 1] == "1.111"  # 1 / (1 - 0.1)
    assert "engine = fluid" in page.text and "A new topic" in page.texts
    (commands,) = [text for text in page.texts if text.startswith("slotsim export")]
    for command in commands.splitlines():
        assert main(shlex.split(command)[1:]) == 0
    assert slotsim.read("again/again.h5").metric("delay_s").mean == delay.mean
    assert main(["report", "my run.h5", "-o", "my run.h5"]) == 2


def test_users_text_stays_text_and_nothing_is_fetched(one_figure):
    group = {"arrivals_per_s": 0.1, "size_kbit": 1}
    results = slotsim.run(queue().replace({"classes": {MARKUP: group, "b": group}}), jobs=1)
    results.points[0].warnings += [Notice(MARKUP, MARKUP), Notice("finding", MARKUP)]
    results.provenance = replace(
        results.provenance, name=MARKUP, attachments={MARKUP + ".py": MARKUP.encode()}
    )
    page = Page(results_page.render(results, MARKUP, {MARKUP: MARKUP}))
    assert "script" not in dict(page.tags) and page.text.count(MARKUP) >= 10
    links = [given[name] for _, given in page.tags for name in ("src", "href") if name in given]
    assert [link[:15] for link in links if link[0] != "#"] == ["data:image/png;"]


def test_warnings_are_headed_in_plain_words(one_figure):
    page = Page(results_page.render(slotsim.predict(queue(**{"traffic.scale": [1, 20]}))))
    assert "There is more traffic than can be carried" in page.text
    assert "no warnings" not in page.text


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[1].glob("released/*.h5")), ids=str)
def test_a_released_file_has_a_report(path, monkeypatch):
    monkeypatch.setattr(results_page, "_sections", lambda results: [])
    assert " ± " in Page(results_page.render(slotsim.read(path), path.name)).text


def test_the_page_opens_with_the_answer_and_describes_only_what_was_set(one_figure):
    results = slotsim.run(queue(), jobs=1)
    results.points[0].warnings += [Notice("short-window", "the window is short")]
    html = results_page.render(results)
    assert html.index(" ± ") < html.index("<img") < html.index('id="scenario"')
    text = Page(html).text
    assert "scheduler's window is too short" in text and "speed = 0" not in text
