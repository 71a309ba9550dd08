"""`python -m benchmarks [SECTION]...` prints each ratio beside its target, as Markdown tables."""

import os
import platform
import re
import time
from importlib.metadata import version
from pathlib import Path

import click
from llvmlite.binding import get_host_cpu_name

from benchmarks import agents, campaigns, datafiles, kernels, network, real, release, rivals

PAGE = Path(__file__).parent.parent / "docs" / "performance.md"
PEERS = (rivals.sionna, rivals.queues)  # these take the Python that has the other simulators
# A section yields rows. The page shows those that it marks by <!-- NAME --> and <!-- end -->.
SECTIONS = {
    section.__name__: section
    for section in (
        *(real.real, real.size, release.release),
        *(kernels.permanent, kernels.flows, kernels.cell, kernels.packets, *PEERS),
        *(kernels.channels, kernels.users, kernels.plugin),
        *(network.network, network.scaling, agents.token_bucket, agents.environment),
        *(release.compiling, campaigns.startup, campaigns.cores, campaigns.memory),
        *(campaigns.sweep, campaigns.check, campaigns.checkpoints, datafiles.datafiles),
    )
}


def _table(rows, with_targets=True):
    lines = [("Measure", "slotsim", "Compared with", "Ratio", "Target"), ("---",) * 5]
    lines += [
        (row.job, row.ours, row.other, f"{float(f'{row.ratio:.3g}'):,g}", row.target)
        for row in rows
    ]
    return "\n".join(f"| {' | '.join(cells if with_targets else cells[:-1])} |" for cells in lines)


def _write(name, text):
    place = rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)"
    page = re.sub(place, lambda m: f"{m[1]}\n{text}\n\n{m[2]}", PAGE.read_text("utf-8"))
    PAGE.write_text(page, "utf-8")


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--peers", "python", help="A Python that has the packages of peers.txt.")
@click.option("--write", is_flag=True, help=f"Also put the tables into docs/{PAGE.name}.")
def main(names, python, write):
    machine = (
        f"Measured on {os.cpu_count()} cores of what LLVM calls `{get_host_cpu_name()}`, "
        f"with Python {platform.python_version()} and Numba {version('numba')}."
    )
    print(f"{machine}\n", flush=True)
    if write:
        _write("machine", machine)
    for name in names or SECTIONS:
        section, started_s = SECTIONS[name], time.perf_counter()
        if section in PEERS and not python:
            print(f"{name} is left out, as it needs --peers.\n")
        elif rows := list(section(python) if section in PEERS else section()):
            print(
                f"{name}, in {time.perf_counter() - started_s:.0f} s\n\n{_table(rows)}\n",
                flush=True,
            )
            if write:
                _write(name, _table(rows, with_targets=False))


if __name__ == "__main__":
    main()
