"""A run's work on disk: one writer, checkpoint files, and the final file."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from slotsim import engines
from slotsim.campaign.checkpoint.archive import write_archive
from slotsim.campaign.checkpoint.earlier import Wanted, load_file
from slotsim.campaign.checkpoint.files import write_records
from slotsim.campaign.checkpoint.folder import Manifest, WorkFolder
from slotsim.campaign.checkpoint.records import Record
from slotsim.campaign.checkpoint.store import Deleted, Store
from slotsim.errors import InputError
from slotsim.results import Results
from slotsim.scenario.provenance import Provenance
from slotsim.storage.durable import remove
from slotsim.storage.writing import creating, write_results

log = logging.getLogger(__name__)

FILE_BYTES = 8 << 20
MOST_UNSAVED_BYTES = 256 << 20  # a run that cannot write stops before it fills the memory too
RETRY_S = 5  # after a failed checkpoint
READER_S = 60  # the final file waits this long for a reader to let go of the old one


class Output(Store):
    """A store that starts with whatever of this scenario the file and its work folder hold."""

    def __init__(
        self, path: Path, manifest: Manifest, most_replications: Sequence[int], checkpoint_s: float
    ) -> None:
        super().__init__()
        self.path = path
        self._folder = WorkFolder(path)
        self._manifest = manifest
        self._most_replications = most_replications  # of each point
        self._checkpoint_s = checkpoint_s
        self._waiting: list[Record] = []
        self._waiting_bytes = 0
        self._started_s = self._tried_s = time.monotonic()
        self._is_failing = False
        self._file_is_current = False
        self._needed = [self._folder.manifest]  # files without which the index is false

    @property
    def provenance(self) -> Provenance:
        return self._manifest.provenance

    @contextmanager
    def claimed(self, force: bool) -> Iterator[None]:
        """Lock the output and load its work. Without `force`, refuse if any would be lost."""
        with self._locked():
            self._folder.remove_temporaries()
            try:
                self._load(force)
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
        if self._is_failing:
            pause_s = RETRY_S
        most_bytes = MOST_UNSAVED_BYTES if self._is_failing else FILE_BYTES
        if self._waiting_bytes > most_bytes or now_s - self._tried_s > pause_s:
            self._save(with_snapshots=self._is_failing)

    def checkpoint(self) -> None:
        self._save(with_snapshots=True)

    def finish(self, results: Results, keep_work: bool, between: Callable[[], None]) -> None:
        """Write the results file. Until it is renamed into place, nothing else is touched."""
        if not self._file_is_current:
            for record in self._waiting:  # which no checkpoint could take
                self.index(record, record.data)
            points = list(zip(self._manifest.fingerprints, self._most_replications, strict=True))
            try:
                with creating(self.path.resolve(), self._folder.path, READER_S) as file:
                    write_results(file, results, between)
                    write_archive(file, self, points, engines.FLOW_LOG_UNITS, between)
            except FileNotFoundError:
                raise Deleted(self._folder.path) from None
        if not keep_work:
            self._folder.empty()

    def outlook(self) -> str:
        """What a user can count on once the run has stopped. Ask while the output is claimed."""
        if deleted := self._deleted():
            return f"{deleted} is gone, and with it the work that it held."
        if self._waiting:
            return "Work that could not be saved is lost: run the same command again to redo it."
        return "Finished work is kept: run the same command again to resume."

    def _deleted(self) -> Path | None:
        for path in self._needed:
            try:
                path.stat()
            except (FileNotFoundError, NotADirectoryError):
                return self._folder.path if path == self._folder.manifest else path
            except OSError:
                pass  # a network drive may come back
        return None

    def _save(self, with_snapshots: bool) -> None:
        """What cannot be written stays in memory, for the next attempt or the final file."""
        if deleted := self._deleted():
            raise Deleted(deleted)
        try:
            self._flush()  # first, since a snapshot is worthless without its flow log
            if with_snapshots and self.snapshots:
                write_records(self._folder.checkpoint, list(self.snapshots.values()))
            elif with_snapshots:
                remove(self._folder.checkpoint)
        except OSError as error:
            if self._waiting_bytes > MOST_UNSAVED_BYTES:
                raise
            if not self._is_failing:
                where, cause = self._folder.path, error.strerror or error
                log.warning("cannot save in %s (%s); the run goes on, and retries", where, cause)
            self._is_failing = True
        else:
            if self._is_failing:
                log.info("Saving works again.")
            self._is_failing = False
        self._tried_s = time.monotonic()

    def _flush(self) -> None:
        if self._waiting:
            path = self._folder.path / f"{time.time_ns():020d}-{os.urandom(4).hex()}.piece"
            for record, extent in write_records(path, self._waiting):
                self.index(record, extent)
            self._waiting, self._waiting_bytes = [], 0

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

    def _load(self, force: bool) -> None:
        most: dict[str, int] = {}
        for key, count in zip(self._manifest.fingerprints, self._most_replications, strict=True):
            most[key] = max(most.get(key, 0), count)
        wanted, objection, adopted = Wanted(self._manifest.provenance, most), None, False
        versions: Mapping[str, str] = {}
        if self.path.exists():
            stored, objection, self._file_is_current, adopted, versions = load_file(
                self.path, wanted
            )
            self.work = stored.work
            self._needed += [self.path] if stored.held() else []
        for path in self._folder.load(self):
            log.warning("%s is damaged; its work will be redone", path)
            remove(path)
        adopted |= self.adopt_unhashed(most)
        earlier = self._folder.read_manifest()
        if not (earlier and earlier.is_like(self._manifest)):  # or else it was allowed already
            scenario = earlier.provenance.scenario if earlier else ""
            objection = objection or wanted.objection(self._folder.path, self.held(), scenario)
        if objection and not force:
            raise InputError(f"{objection}; choose another output, or replace it with --force")
        if adopted:
            message = "%s does not record the scheduler's constants; they are taken to be the same"
            log.warning(message, self.path)
        self._file_is_current &= not (objection or self._folder.files())
        self.keep(wanted.has_place)
        if self.held():
            made = self.provenance.after(versions, earlier.provenance.versions if earlier else {})
            self._manifest = self._manifest._replace(provenance=made)
