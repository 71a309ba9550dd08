"""The `slotsim` command: a lazy table of subcommands, and how failures reach the user."""

import atexit
import errno
import gc
import logging
import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

import click

from slotsim.cli.messages import Notes, say
from slotsim.cli.streams import unbreakable
from slotsim.errors import InputError, RunError
from slotsim.version import __version__

# Each is the `command` of the module of that name, which is imported only when it is called.
COMMANDS = {
    "fairness": "Measure unfairness by position; by default, of Wu's six users under PF.",
    "run": "Simulate a scenario, and print results with theory beside them.",
    "reproduce": "Redo the papers' figures and tables, and check their claims.",
    "theory": "Print the analytic answer alone.",
    "capacity": "Find the largest traffic that meets a delay or blocking target.",
    "calibrate": "Write the fluid scenario that stands in for a cell, and report its error.",
    "coverage": "Map the SINR and coupling gain of a layout, and give their CDFs.",
    "show": "Print stored results, also of a run in progress.",
    "plot": "Draw figures from stored results.",
    "report": "Write stored results as one HTML page.",
    "export": "Write stored results as CSV, or the scenario that made them.",
    "init": "Write an example scenario to start from.",
    "check": "Validate a scenario, and say what running it would cost.",
}

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"slotsim.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="slotsim")
def cli() -> None:
    """Simulate channel-aware downlink scheduling, slot by slot.

    Every number comes with its 95% interval and, where a formula exists, with theory beside it.
    Start with `slotsim fairness`, or with `slotsim init` for a scenario of your own.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if arguments is None:
        _tune_process()
    with unbreakable() as output:
        status = _run(arguments)
        if (error := output.loss()) and not status:
            return _fail(f"cannot write to standard output: {_describe(error)}", FAILED)
    return status


def _run(arguments: Sequence[str] | None) -> int:
    try:
        with _console():
            status = cli.main(arguments, prog_name="slotsim", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.UsageError as error:
        where = error.ctx.command_path if error.ctx else "slotsim"
        return _fail(f"{error.format_message()} See `{where} --help`.", BAD_INPUT)
    except click.ClickException as error:
        return _fail(error.format_message(), error.exit_code)
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except RunError as error:
        return _fail(str(error), FAILED)
    except OSError as error:
        return _fail(_describe(error), FAILED if error.errno in _NO_ROOM else BAD_INPUT)
    except MemoryError:
        return _fail("out of memory; try fewer --jobs, or a smaller scenario", FAILED)
    except (click.Abort, KeyboardInterrupt) as error:
        say(str(error.__cause__ or error) or "Interrupted.")
        return INTERRUPTED
    return status if isinstance(status, int) else 0


def _tune_process() -> None:
    """For a process that is the command's own."""
    gc.set_threshold(20_000, 20, 100)  # collecting in imports and at exit would cost 0.7 s
    atexit.register(gc.freeze)
    for library in ("OMP", "OPENBLAS", "MKL"):  # their idle threads spin on the workers' cores
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")


_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _describe(error: OSError) -> str:
    cause = os.strerror(error.errno) if error.errno else str(error)
    return f"{error.filename}: {cause}" if error.filename else cause


def _fail(message: str, status: int) -> int:
    say("error: " + " ".join(message.splitlines()))
    return status


@contextmanager
def _console() -> Iterator[None]:
    """Show the library's notes, and treat SIGTERM as Ctrl-C."""
    log, notes = logging.getLogger("slotsim"), Notes()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(notes)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
        log.removeHandler(notes)
        log.setLevel(level)
