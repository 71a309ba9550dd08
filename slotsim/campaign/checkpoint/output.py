"""A run's work on disk: one writer, checkpoint files, and the final file."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from slotsim import engines
from slotsim.campaign.checkpoint.archive import read_archive, write_archive
from slotsim.campaign.checkpoint.files import write_records
from slotsim.campaign.checkpoint.folder import Manifest, WorkFolder
from slotsim.campaign.checkpoint.records import Record
from slotsim.campaign.checkpoint.store import Store
from slotsim.errors import InputError
from slotsim.results import Results
from slotsim.scenario.export import changed_keys
from slotsim.storage.reading import opened, results_are_current
from slotsim.storage.writing import creating, write_results

log = logging.getLogger(__name__)

FILE_BYTES = 8 << 20
_WAY_OUT = "choose another output, or replace it with --force"


class Output(Store):
    """A store that starts with whatever of this scenario the file and its work folder hold."""

    def __init__(self, path: Path, manifest: Manifest, checkpoint_s: float) -> None:
        super().__init__()
        self.path = path
        self._folder = WorkFolder(path)
        self._manifest = manifest
        self._checkpoint_s = checkpoint_s
        self._waiting: list[Record] = []
        self._waiting_bytes = 0
        self._started_s = self._flushed_s = time.monotonic()
        self._file_is_current = False
        self._earlier_scenario = ""  # as TOML

    @contextmanager
    def claimed(self, most_replications: Mapping[str, int], force: bool) -> Iterator[None]:
        """Lock the output and load its work. Without `force`, refuse if any would be lost."""
        with self._locked():
            self._folder.remove_temporaries()
            try:
                self._load(most_replications, force)
                self._folder.write_manifest(self._manifest)
            except OSError as error:
                raise self._unwritable(error) from None
            try:
                yield
            finally:
                if not self._folder.files():
                    self._folder.empty()

    def add(self, record: Record) -> None:
        super().add(record)
        self._file_is_current = False
        if record.kind != "snapshot":
            self._waiting.append(record)
            self._waiting_bytes += len(record.data)

    def release(self, fingerprint: str) -> None:
        """The final file needs every tally, and they are on disk already."""

    def flush_if_due(self) -> None:
        """Files start a second apart, and grow rarer: at most a twentieth of a run is at risk."""
        now_s = time.monotonic()
        pause_s = min(max((now_s - self._started_s) / 20, 1), self._checkpoint_s)
        if self._waiting_bytes > FILE_BYTES or now_s - self._flushed_s > pause_s:
            self._flush()

    def checkpoint(self) -> None:
        self._flush()  # first, since a snapshot is worthless without its flow log
        if self.snapshots:
            write_records(self._folder.checkpoint, list(self.snapshots.values()))
        else:
            self._folder.checkpoint.unlink(missing_ok=True)

    def finish(self, results: Results, keep_work: bool, between: Callable[[], None]) -> None:
        """Write the results file. Until it is renamed into place, nothing else is touched."""
        if not self._file_is_current:
            with creating(self.path.resolve(), self._folder.path) as file:
                write_results(file, results, between)
                fingerprints, units = self._manifest.fingerprints, engines.FLOW_LOG_UNITS
                write_archive(file, self, fingerprints, units, between)
        if not keep_work:
            self._folder.empty()

    def _flush(self) -> None:
        if self._waiting:
            path = self._folder.path / f"{time.time_ns():020d}-{os.urandom(4).hex()}.piece"
            for record, extent in write_records(path, self._waiting):
                self.index(record, extent)
            self._waiting, self._waiting_bytes = [], 0
        self._flushed_s = time.monotonic()

    @contextmanager
    def _locked(self) -> Iterator[None]:
        lock = filelock.FileLock(self._folder.lock, blocking=False)
        try:
            if self.path.exists() and not self.path.is_file():
                raise InputError(f"{self.path} is not a file; name one, such as results.h5")
            self._folder.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{self.path} is being written by another run; wait, or choose another output"
            ) from None
        except OSError as error:
            raise self._unwritable(error) from None
        try:
            yield
        finally:
            with suppress(OSError):
                self._folder.lock.unlink()  # while it is held, so never another run's
            lock.release()
            self._folder.remove_if_empty()

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(f"cannot write {self.path}: {error.strerror}; choose another output")

    def _load(self, most_replications: Mapping[str, int], force: bool) -> None:
        objection = self._load_file() if self.path.exists() else None
        if manifest := self._folder.read_manifest():
            self._earlier_scenario = manifest.provenance.scenario
        for path in self._folder.load(self):
            log.warning("%s is damaged; its work will be redone", path)
            path.unlink()
        objection = objection or self._surplus(most_replications)
        if objection and not force:
            raise InputError(f"{objection}; {_WAY_OUT}")
        self._file_is_current &= not (objection or self._folder.files())
        self.snapshots = {
            (fingerprint, replication): snapshot
            for (fingerprint, replication), snapshot in self.snapshots.items()
            if replication < most_replications.get(fingerprint, 0)
        }
        self.drop_unlogged()

    def _load_file(self) -> str | None:
        """Take over the work in the results file, or say why not."""
        earlier, made = Store(), self._manifest.provenance
        try:
            read_archive(self.path, earlier)
            with opened(self.path) as file:
                was = [file.attrs.get(name) for name in ("scenario", "slotsim_version", "complete")]
                intact = results_are_current(file)
        except InputError as error:
            return str(error).partition(";")[0]
        self.work, self._earlier_scenario = earlier.work, was[0] or ""
        self._file_is_current = intact and was == [made.scenario, made.versions["slotsim"], 1]
        return None

    def _surplus(self, most_replications: Mapping[str, int]) -> str | None:
        """What stored work this run has no place for."""
        done = [(key, max(work.tallies)) for key, work in self.work.items() if work.tallies]
        where = self.path if self.path.exists() else self._folder.path
        scenarios = {key.partition("+")[0] for key in most_replications}
        for fingerprint, replication in (*done, *self.snapshots):
            if fingerprint not in most_replications:
                if fingerprint.partition("+")[0] in scenarios:
                    return f"{where} is from a slotsim with different numerics"
                keys = changed_keys(self._earlier_scenario, self._manifest.provenance.scenario)
                change = ", ".join(keys[:3]) or "an input file"
                return f"{where} holds results of a different scenario ({change} changed)"
            if replication >= most_replications[fingerprint]:
                return f"{where} holds more replications than this run asks for"
        return None
