"""Reading what a run has stored, whether it is finished, stopped or still going."""

from contextlib import suppress
from pathlib import Path

from slotsim.campaign.archive import read_archive
from slotsim.campaign.folder import Manifest, WorkFolder
from slotsim.campaign.store import Store
from slotsim.errors import InputError
from slotsim.results.reading import read_file
from slotsim.results.results import Results


def read_stored(path: Path) -> Results:
    folder = WorkFolder(path)
    if manifest := folder.read_manifest():
        try:
            return _so_far(path, folder, manifest)
        except Exception:
            if folder.manifest.exists():
                raise  # otherwise the run just finished, and took its pieces away
    return read_file(path)


def _so_far(path: Path, folder: WorkFolder, manifest: Manifest) -> Results:
    from slotsim.campaign.rounds import Rounds

    store = Store()
    with suppress(InputError):  # there may be no file yet, or one that is being replaced
        if read_archive(path, earlier := Store()) == manifest.numerics:
            store = earlier
    folder.load(store, manifest.numerics)
    results = Results([], manifest.provenance)
    swept = results.scenario.points()
    for (params, scenario), fingerprint in zip(swept, manifest.fingerprints, strict=True):
        rounds, work = Rounds(params, scenario), store.work[fingerprint]
        results.points.append(rounds.settle(work) or rounds.incomplete(work))
    return results
