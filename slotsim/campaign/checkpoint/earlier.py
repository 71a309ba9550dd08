"""The work that an output already holds, and why a run may not take it over."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from slotsim.campaign.checkpoint.archive import read_archive
from slotsim.campaign.checkpoint.store import Store
from slotsim.errors import InputError
from slotsim.scenario.export import changed_keys
from slotsim.scenario.provenance import Provenance
from slotsim.storage.reading import opened, read_file, read_versions, results_are_current


class Wanted(NamedTuple):
    """What a run has a place for."""

    provenance: Provenance
    most_replications: Mapping[str, int]  # by fingerprint

    def has_place(self, fingerprint: str, replication: int) -> bool:
        return replication < self.most_replications.get(fingerprint, 0)

    def objection(self, where: Path, held: list[tuple[str, int]], scenario: str) -> str | None:
        """Why these replications, of a scenario given as TOML, would be lost."""
        for fingerprint, replication in held:
            if self.has_place(fingerprint, replication):
                continue
            if fingerprint in self.most_replications:
                return f"{where} holds more replications than this run asks for"
            if self._knows(fingerprint, "@"):
                return f"{where} is from a different scheduler (a value that it reads changed)"
            if self._knows(fingerprint, "@+"):
                return f"{where} is from a slotsim with different numerics"
            keys = changed_keys(scenario, self.provenance.scenario)
            change = ", ".join(keys[:3]) or "an input file"
            return f"{where} holds results of a different scenario ({change} changed)"
        return None

    def _knows(self, fingerprint: str, marks: str) -> bool:
        return _before(fingerprint, marks) in {_before(k, marks) for k in self.most_replications}


def _before(key: str, marks: str) -> str:
    for mark in marks:
        key = key.partition(mark)[0]
    return key


class EarlierFile(NamedTuple):
    store: Store
    objection: str | None
    is_current: bool = False  # then it need not be written again, unless more is run
    adopted: bool = False
    versions: Mapping[str, str] = {}


def load_file(path: Path, wanted: Wanted) -> EarlierFile:
    store, made = Store(), wanted.provenance
    try:
        read_archive(path, store)
        with opened(path) as file:
            was = [file.attrs.get(name) for name in ("scenario", "slotsim_version", "complete")]
            intact, versions = results_are_current(file), read_versions(file)
        adopted = store.adopt_unhashed(wanted.most_replications)
        objection = wanted.objection(path, store.held() or _summarised(path, wanted), was[0] or "")
    except InputError as error:
        return EarlierFile(Store(), str(error).partition(";")[0])
    is_same = intact and was == [made.scenario, made.versions["slotsim"], 1]
    return EarlierFile(store, objection, is_same and not (objection or adopted), adopted, versions)


def _summarised(path: Path, wanted: Wanted) -> list[tuple[str, int]]:
    """The last replication of each point, in a file that has results but no raw work."""
    results, keys = read_file(path), {_before(key, "@+"): key for key in wanted.most_replications}
    own = (scenario.fingerprint() for _, scenario in results.scenario.points())
    counts = (point.replications for point in results.points)
    return [(keys.get(key, key), max(n - 1, 0)) for key, n in zip(own, counts, strict=False)]
