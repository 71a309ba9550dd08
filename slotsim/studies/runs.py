"""A search's runs on disk. A search is deterministic, so to resume it is to find its runs again."""

import logging
import os
import shutil
from contextlib import suppress
from pathlib import Path

from slotsim.campaign import run
from slotsim.errors import InputError
from slotsim.report.progress import Progress
from slotsim.results import Results
from slotsim.scenario import Scenario

_PREFIX = "trial-"


class Runs:
    """Runs scenarios of one point: in memory, or with a results file for each in a folder."""

    def __init__(
        self, folder: str | os.PathLike[str] | None, jobs: int | None, progress: Progress | None
    ) -> None:
        self._folder = None if folder is None else Path(folder)
        self._jobs, self._progress = jobs, progress
        self._latest: dict[str, Path] = {}

    def __call__(self, scenario: Scenario) -> Results:
        path, log = None, logging.getLogger("slotsim.campaign.runner")
        if self._folder:
            name = _PREFIX + scenario.points()[0][1].fingerprint()[:16]
            path = self._folder / f"{name}-{scenario.run.replications}.h5"
            if name in self._latest and not path.exists():  # whose replications are the first
                try:
                    shutil.copyfile(self._latest[name], path)
                except OSError as error:
                    raise InputError(f"cannot write {path}: {error.strerror}") from None
                log.addFilter(_is_warning)  # adding drops is no resuming to a user
            self._latest[name] = path
        try:
            return run(scenario, path, self._jobs, force=True, progress=self._progress)
        finally:
            log.removeFilter(_is_warning)


def _is_warning(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.WARNING


def discard(folder: Path) -> None:
    """Remove a search's files, and the folder if it holds nothing else."""
    with suppress(OSError):
        for path in list(folder.glob(f"{_PREFIX}*.h5*")):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        folder.rmdir()
