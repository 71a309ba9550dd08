"""Commands in processes that start at once, being forked from a server that has the kernels."""

import os
import pty
import resource
import signal
import sys
import threading
import time
from functools import partial

import slotsim
import slotsim.campaign.checkpoint.output
import slotsim.cli.run
import slotsim.report.tables.overview
from slotsim import engines
from slotsim.campaign import dispatch, stop_control
from slotsim.cli import main
from slotsim.report import progress
from slotsim.scenario import examples
from tests.campaign import cases

slotsim.campaign.run(cases.flows(run__slots=100, output__flow_log=False), jobs=1)
_NOBODY = 65534


def command(folder, arguments, mishap=None, *details):
    """Run in `folder`, leaving standard error in the file "stderr" beside it."""
    os.chdir(folder)
    os.setsid()
    os.dup2(os.open(folder.parent / "stderr", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if mishap:
        globals()[mishap](*details)
    sys.exit(main(arguments))


def _die():
    os.kill(os.getpid(), signal.SIGKILL)


def _die_after(cpu_s):
    """Counting CPU time, so that the moments are as well spread on a busy machine."""
    if not cpu_s:
        _die()
    end_s = time.process_time() + cpu_s

    def watch():
        while time.process_time() < end_s:
            time.sleep(0.001)
        _die()

    threading.Thread(target=watch, daemon=True).start()


def killed_while_running(cpu_s):
    engines.advance = partial(engines.advance, effort=2e-4)  # several chunks in a replication
    _die_after(cpu_s)


def killed_after_chunks(count):
    advance, chunks = engines.advance, iter(range(count))
    engines.advance = lambda group: _die() if next(chunks, None) is None else advance(group, 0.005)


def killed_while_writing(cpu_s):
    write = slotsim.campaign.checkpoint.output.write_results

    def write_and_die(*arguments):
        _die_after(cpu_s)
        write(*arguments)

    slotsim.campaign.checkpoint.output.write_results = write_and_die


def killed_before_file_change(number):
    changes = iter(range(sys.maxsize))

    def hook(event, arguments):
        if event in ("os.rename", "os.remove", "os.rmdir") and next(changes) == number:
            _die()

    sys.addaudithook(hook)


def output_goes_to(place):
    """Both streams, with a line of progress after every chunk."""
    progress.LINE_EVERY_S, progress.BAR_AFTER_S = (0, 0), 0
    if place == "nothing":
        sys.stdout = sys.stderr = None
        return
    if place == "full disk":
        writer = os.open("/dev/full", os.O_WRONLY)
    else:
        reader, writer = os.pipe() if place == "closed pipe" else pty.openpty()
    for number in (1, 2):
        os.dup2(writer, number)
    sys.stdout, sys.stderr = (os.fdopen(number, "w", closefd=False) for number in (1, 2))
    if place == "closed pipe":
        os.close(reader)
    if place == "dropped terminal":
        advance, lines = engines.advance, [reader]

        def hang_up(*arguments):
            while lines:
                os.close(lines.pop())
                os.kill(os.getpid(), signal.SIGHUP)
            advance(*arguments)

        engines.advance = hang_up


def stopped_once_running(by, at_once):
    """By Ctrl-C or the time limit, when the first chunk has begun."""
    stop_control.GRACE_S, advance = 0.2, engines.advance

    def stop():
        if by == "signal":
            os.kill(os.getpid(), signal.SIGINT)
        else:
            stop_control.StopControl.remaining_s = 0

    engines.advance = lambda *arguments: (stop(), advance(*arguments))
    if at_once:
        stop()


def eager_for_workers():
    dispatch.WORTH_STARTING_S = 0


def disk_holds(size_bytes):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, size_bytes))


def unprivileged():
    if os.getuid() == 0:  # who may write anywhere
        shipped = examples.folder()  # found now, as only root may be able to enter the checkout
        examples.folder = lambda: shipped
        os.setuid(_NOBODY)
