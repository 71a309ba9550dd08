"""`python -m benchmarks [SECTION]...` prints each ratio beside its target, as a Markdown table."""

import platform
from functools import partial
from importlib.metadata import version

import click
from llvmlite.binding import get_host_cpu_name

from benchmarks import campaigns, datafiles, kernels, rivals

SECTIONS = {
    section.__name__: section
    for section in (
        *(kernels.permanent, kernels.users, kernels.flows, kernels.cell, kernels.packets),
        *(kernels.plugin, rivals.peers, campaigns.startup, campaigns.cores, campaigns.memory),
        *(campaigns.sweep, campaigns.checkpoints, datafiles.datafiles),
    )
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--peers", "python", help="A Python that has the packages of peers.txt.")
def main(names, python):
    sections = SECTIONS | {"peers": partial(rivals.peers, python) if python else list}
    print(f"{get_host_cpu_name()}, Python {platform.python_version()}, Numba {version('numba')}\n")
    print("| Measure | slotsim | Compared with | Ratio | Target |\n" + "| --- " * 5 + "|")
    for name in names or sections:
        for row in sections[name]():
            cells = row.job, row.ours, row.other, f"{row.ratio:.3g}", row.target
            print(f"| {' | '.join(cells)} |", flush=True)
    if not python:
        print("\nThe other simulators were left out: see --help.")


if __name__ == "__main__":
    main()
