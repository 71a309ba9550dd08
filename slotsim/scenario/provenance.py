"""What made a set of results, in enough detail to make them again."""

from __future__ import annotations

import hashlib
import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path, PureWindowsPath

from slotsim.errors import InputError
from slotsim.scenario import Scenario, loads
from slotsim.scenario.files import storable
from slotsim.version import __version__

_CODE = (".py", ".pyc", ".pyw", ".pyd", ".pth", ".so")


@dataclass(frozen=True)
class Provenance:
    name: str
    scenario: str  # resolved TOML
    attachments: dict[str, bytes]  # the data files and plug-in source that it names
    seed: int
    versions: dict[str, str]

    @classmethod
    def of(cls, scenario: Scenario) -> Provenance:
        return cls(
            storable(scenario.name),
            storable(scenario.to_toml()),
            {storable(name): content for name, content in scenario.attachments().items()},
            scenario.run.seed,
            dict(_versions()),
        )

    def after(self, *earlier: Mapping[str, str]) -> Provenance:
        """With the other versions whose work this run takes over, listed under "earlier"."""
        lines = []
        for versions in filter(None, earlier):
            own = {name: number for name, number in versions.items() if name != "earlier"}
            lines += versions.get("earlier", "").split("; ")
            if own != self.versions:
                lines.append(", ".join(map(" ".join, own.items())))
        listed = "; ".join(dict.fromkeys(filter(None, lines)))
        return replace(self, versions=self.versions | {"earlier": listed}) if listed else self

    def files(self, scenario_path: Path) -> dict[Path, bytes]:
        """The scenario at this path, and beside it the attachments that it names."""
        for name in self.attachments:
            parts = PureWindowsPath(name)  # splits at both kinds of slash
            if parts.anchor or ".." in parts.parts or not parts.parts or "\0" in name:
                raise InputError(f"the stored file name {name!r} leads out of its folder")
        files = {scenario_path.parent / name: self.attachments[name] for name in self._named()}
        if scenario_path in files:
            raise InputError(f"{scenario_path} is the name of a stored file; choose another")
        return {scenario_path: self.scenario.encode()} | files

    def _named(self) -> list[str]:
        try:
            used = loads(self.scenario, self.attachments, self.name).attachments()
        except InputError:  # it is still worth having, to be mended
            quoted = (name for name in self.attachments if f'file = "{name}"' in self.scenario)
            return [name for name in quoted if not name.lower().endswith(_CODE)]
        return [name for name in self.attachments if name in used]


@cache
def source_digest() -> str:
    """Of slotsim's own code, which tells apart the states between two releases."""
    files = sorted(Path(__file__).parent.parent.rglob("*.py"), key=lambda path: path.parts)
    code = (path.read_bytes() for path in files if "configs" not in path.parts[-3:])
    return hashlib.sha256(b"".join(code).replace(b"\r", b"")).hexdigest()[:12]


@cache
def _versions() -> dict[str, str]:
    versions = {"slotsim": __version__, "source": source_digest()}
    versions["python"] = platform.python_version()
    for name in ("numpy", "scipy", "numba", "llvmlite", "h5py"):  # some are not imported yet
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions | {"system": f"{platform.system()} {platform.machine()}"}
