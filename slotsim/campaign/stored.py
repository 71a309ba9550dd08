"""Reading what a run has stored, whether it is finished, stopped or still going."""

import time
from contextlib import suppress
from pathlib import Path

from slotsim.campaign.checkpoint.archive import read_archive
from slotsim.campaign.checkpoint.folder import Manifest, WorkFolder
from slotsim.campaign.checkpoint.store import Store
from slotsim.errors import InputError
from slotsim.results import Results
from slotsim.storage.reading import read_file

_ATTEMPTS = 4


def read_stored(path: Path) -> Results:
    folder = WorkFolder(path)
    for attempts_left in reversed(range(_ATTEMPTS)):
        if not (manifest := folder.read_manifest()):
            break
        try:
            results = _so_far(path, folder, manifest)
            if folder.manifest.exists():  # or else the run just finished, and took its files away
                return results
        except Exception:  # the run replaces and removes files as it goes
            if not attempts_left:
                raise
            time.sleep(0.1)
    stored = read_file(path)
    return Results(stored.points, stored.provenance)


def _so_far(path: Path, folder: WorkFolder, manifest: Manifest) -> Results:
    from slotsim.campaign.stopping_rule import StoppingRule

    store = Store()
    with suppress(InputError):  # there may be no file yet, or one that is being replaced
        read_archive(path, earlier := Store())
        store = earlier
    folder.load(store, with_snapshots=False)  # on Windows, reading them would block the next
    store.adopt_unhashed(manifest.fingerprints)
    results = Results([], manifest.provenance)
    swept = results.scenario.points()
    for (params, scenario), fingerprint in zip(swept, manifest.fingerprints, strict=True):
        rules, work = StoppingRule(params, scenario), store.work[fingerprint]
        results.points.append(rules.settle(work) or rules.incomplete(work))
    return results
