"""The manual's examples run, and its links lead somewhere.

A page's blocks run in order in one empty folder, and its Python blocks share their names. A block
whose first line is a comment with just a file's name is saved as that file. Each line of an
`output` block must have been printed by the commands before it.
"""

import os
import re
import subprocess
import sysconfig
import tomllib
from pathlib import Path

import pytest

import slotsim
from slotsim.cli import main

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.\w+)\n")
INSTALLS = re.compile(r"^(make\b|git clone |.*pip install |.*\.venv/bin/activate).*$", re.MULTILINE)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def squeezed(text):
    return " ".join(text.split())


GENERATED = [page for page in PAGES if text_of(page).startswith("<!-- Made from the code")]
RUNNABLE = [page for page in PAGES if page not in GENERATED and FENCE.search(text_of(page))]


def run_shell(commands):
    """Installing is left to CI and to the packaging test."""
    for target in re.findall(r"^make ([\w-]+)", commands, re.MULTILINE):
        assert re.search(rf"^{target}:", text_of("Makefile"), re.MULTILINE)
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    done = subprocess.run(
        ["sh", "-ec", INSTALLS.sub("", commands)],
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, commands + done.stderr
    return squeezed(done.stdout)


@pytest.mark.slow
@pytest.mark.parametrize("page", RUNNABLE)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    blocks, names = FENCE.findall(text_of(page)), {"__name__": "__main__"}
    for number, (language, code) in enumerate(blocks):
        if named := FILE_NAME.match(code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "sh":
            printed = run_shell(code)
        elif language == "output":
            assert [line for line in code.splitlines() if squeezed(line) not in printed] == []
        elif language == "python":
            script = tmp_path / f"block_{number}.py"
            script.write_text(code, encoding="utf-8")
            exec(compile(code, script, "exec"), names)
        elif language == "toml":  # perhaps only part of a scenario
            slotsim.Scenario(**{"classes": {"users": {"snr_db": 0}}} | tomllib.loads(code))
        else:
            assert language in ("text", "matlab"), f"say what this block is: {code}"


def anchors(path):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", text_of(path)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_the_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", FENCE.sub("", text_of(page))):
        file, _, anchor = link.partition("#")
        target = (ROOT / page).parent / file if file else ROOT / page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_pages_that_the_source_names_exist():
    sources = [*ROOT.glob("slotsim/**/*.py"), *ROOT.glob("configs/**/*.toml")]
    sources += ROOT.glob("notebooks/*.ipynb")
    named = {page for path in sources for page in re.findall(r"docs/[\w-]+\.md", text_of(path))}
    assert named <= set(PAGES)


def test_the_readme_links_to_every_page():
    assert [page for page in PAGES[1:] if f"({page}" not in text_of("README.md")] == []


@pytest.mark.slow
def test_the_numbers_of_the_readme_and_the_tutorial(capsys):
    assert main(["fairness"]) == 0
    printed, tutorial = squeezed(capsys.readouterr().out), squeezed(text_of("docs/tutorial.md"))
    (shown,) = [
        code for language, code in FENCE.findall(text_of("README.md")) if language == "text"
    ]
    assert squeezed(shown) in printed
    near, far = re.search(r"user 1 (\S+) of the slots and user 6 (\S+):", printed).groups()
    drops = slotsim.run("drops")
    pf, rr, kh = drops.metric("cell.user_throughput_percentiles_kbps:5").mean
    for sentence in (
        f"The nearest gets about {near} and the farthest {far}.",
        f"{drops.points[0].replications} drops of {len(drops.points[0].users)} users",
        f"percentile is {kh:.0f}, against about {pf:.0f} kbit/s under PF and {rr:.0f} under round",
    ):
        assert sentence in tutorial


def test_the_readmes_speeds_are_those_of_the_performance_page():
    measured = re.findall(r"\| ([\d.e+]+) \|$", text_of("docs/performance.md"), re.MULTILINE)
    headlines = re.findall(r"^\| [^|]+ \| (\d+) \| ", text_of("README.md"), re.MULTILINE)
    assert headlines and set(headlines) <= {f"{float(ratio):.0f}" for ratio in measured}
