"""The work folder, OUT.h5.parts, which exists from a run's start until its file is complete."""

import base64
import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

from slotsim.campaign.checkpoint.files import read_records
from slotsim.campaign.checkpoint.store import Store
from slotsim.scenario.provenance import Provenance
from slotsim.storage.durable import TEMPORARY_SUFFIX, remove, replacing


class Manifest(NamedTuple):
    """What is being run, so that `show` can make sense of its files."""

    provenance: Provenance
    fingerprints: list[str]

    def is_like(self, other: "Manifest") -> bool:
        same_text = self.provenance.scenario == other.provenance.scenario
        return same_text and self.fingerprints == other.fingerprints


class WorkFolder:
    def __init__(self, output: Path) -> None:
        output = output.resolve()  # two names for one file must share a lock
        self.path = output.with_name(f"{output.name}.parts")
        self.lock = self.path / "lock"
        self.manifest = self.path / "run.json"
        self.checkpoint = self.path / "checkpoint.piece"

    def files(self) -> list[Path]:
        return sorted(self.path.glob("*.piece"))

    def load(self, store: Store, with_snapshots: bool = True) -> list[Path]:
        """Index the sound files, and return the damaged ones."""
        damaged = []
        for path in self.files():
            if path == self.checkpoint and not with_snapshots:
                continue
            if (listing := read_records(path)) is None:
                damaged.append(path)
            for record, extent in listing or ():
                if record.kind == "snapshot":
                    Store.add(store, record._replace(data=extent.read()))
                else:
                    store.index(record, extent)
        return damaged

    def write_manifest(self, manifest: Manifest) -> None:
        made = asdict(manifest.provenance)
        files = made["attachments"].items()
        made["attachments"] = {name: base64.b64encode(data).decode() for name, data in files}
        with replacing(self.manifest) as file:
            file.write(json.dumps(manifest._asdict() | {"provenance": made}).encode())

    def read_manifest(self) -> Manifest | None:
        try:
            content = json.loads(self.manifest.read_bytes())
            made = content["provenance"]
            made["attachments"] = {k: base64.b64decode(v) for k, v in made["attachments"].items()}
            return Manifest(Provenance(**made), content["fingerprints"])
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def remove_temporaries(self) -> None:
        for path in self.path.glob(f"*{TEMPORARY_SUFFIX}"):
            with suppress(OSError):
                remove(path)

    def empty(self) -> None:
        """Remove the run's own files, the manifest first so that `show` turns to the results."""
        for path in (self.manifest, *self.files()):
            with suppress(OSError):  # the results are written, and a leftover does no harm
                remove(path)

    def remove_if_empty(self) -> None:
        with suppress(OSError):
            self.path.rmdir()
