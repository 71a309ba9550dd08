"""Looking at other processes, any of which may vanish between two calls."""

from contextlib import suppress

import psutil


def is_alive(process):
    with suppress(psutil.NoSuchProcess):  # which a zombie raises too
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def _is_worker(process):
    with suppress(psutil.NoSuchProcess, psutil.AccessDenied):  # the latter while it exits
        return is_alive(process) and "slotsim.campaign.worker" in process.cmdline()
    return False


def workers_of(pid=None):
    """The living workers of a process, by default this one."""
    return list(filter(_is_worker, psutil.Process(pid).children()))


def kill(process):
    """Whether it was still there."""
    with suppress(psutil.NoSuchProcess):
        process.kill()
        return True
    return False
