import io
from dataclasses import replace

import pytest
from rich.console import Console

from slotsim.errors import Notice
from slotsim.report import progress, text
from slotsim.report.tables import Table, as_text, print_table
from slotsim.report.tables.overview import overview
from tests.storage import made


def printed(tables, width):
    page = io.StringIO()
    for table in tables:
        print_table(table, Console(file=page, width=width))
    return page.getvalue()


@pytest.mark.parametrize(
    ("mean", "ci95", "shown"),
    [
        (19.354, 0.123, "19.35 ± 0.12"),
        (2128.4, 109.2, "2128 ± 109"),
        (4.4e-5, 6.8e-6, "(4.40 ± 0.68)e-5"),
        (-0.0001, 0.02, "0.000 ± 0.020"),
        (1.0, 0.0, "1 ± 0"),
        (0.5, float("nan"), "0.5"),
    ],
)
def test_an_estimate_is_rounded_to_its_interval(mean, ci95, shown):
    assert text.estimate(mean, ci95) == shown


def test_tables_fit_80_columns_with_every_number_whole_and_names_as_text():
    results = made.hostile()
    for shown in (results, results.where(results.points[0].params)):
        tables = overview(shown)
        page = printed(tables, 80)
        assert max(map(len, page.splitlines())) <= 80
        assert all(name in page for name in made.HOSTILE)
        assert all(cell in page for t in tables for row in t.rows for cell in row[t.labels :])


def test_a_name_cannot_drive_the_terminal():
    assert "a\\x1b[2J" in printed([Table(["Class", "N"], [["a\x1b[2J", "1"]])], 80)


def test_a_notebook_gets_escaped_tables():
    page = made.hostile()._repr_html_()
    assert "<table>" in page
    assert "&lt;b&gt;é" in page
    assert "<b>é" not in page


def test_off_a_terminal_progress_is_plain_and_ever_rarer(monkeypatch, capsys):
    clock = [0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    with progress.ProgressDisplay() as display:
        for clock[0] in range(3600):
            display(progress.Status(clock[0] / 3600, 2, 8, 3600 - clock[0]))
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "Simulating: 0%, 2/8 replications, 60 min left"
    assert 5 < len(lines) < 15


def test_on_a_terminal_progress_is_a_bar(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr(progress, "BAR_AFTER_S", 0)
    with progress.ProgressDisplay("[red]") as display:
        display(progress.Status(0.5, 4, 8, 90))
    drawn = capsys.readouterr().err
    assert all(part in drawn for part in ("[red]", "━", "50%", "90 s left"))


def test_a_reason_for_withheld_theory_is_a_caption_and_no_warning():
    note = Notice("no-theory", "no formula gives these delays")
    results = made.hostile()
    points = [replace(point, warnings=[note, Notice("odd", "odd")]) for point in results.points]
    results = replace(results, points=points)
    assert (results.notes, results.warnings) == ([note], [Notice("odd", "odd")])
    captions = ["No formula gives these delays." in table.caption for table in overview(results)]
    assert captions[0] and sum(captions) == 1
    assert note._asdict() in results.to_dict()["points"][0]["warnings"]
    assert "warning: no formula" not in str(results)


def test_spare_room_goes_to_the_tallest_header_and_no_line_ends_in_a_space():
    headers = ["Point", "Throughput (kbit/s)", "Packet error rate", "Speed of users (km/h)"]
    table = Table(headers, [["0", "20645 ± 1448", "0.0698 ± 0.0016", "3"]], labels=4)
    lines = as_text([table], 50).splitlines()
    assert lines[2].startswith("─") and all(line == line.rstrip() for line in lines)
