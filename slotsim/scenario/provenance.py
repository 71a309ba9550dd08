"""What made a set of results, in enough detail to make them again."""

from __future__ import annotations

import platform
import sys
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from slotsim.errors import InputError
from slotsim.scenario import Scenario
from slotsim.version import __version__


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
            scenario.name,
            scenario.to_toml(),
            scenario.attachments(),
            scenario.run.seed,
            _versions(),
        )

    def files(self, scenario_path: Path) -> dict[Path, bytes]:
        """The scenario at this path, and its attachments beside it."""
        files = {scenario_path: self.scenario.encode()}
        for name, content in self.attachments.items():
            parts = PureWindowsPath(name)  # splits at both kinds of slash
            if parts.anchor or ".." in parts.parts or not parts.parts or "\0" in name:
                raise InputError(f"the stored file name {name!r} leads out of its folder")
            files[scenario_path.parent / name] = content
        return files


def _versions() -> dict[str, str]:
    loaded = (sys.modules[name] for name in ("numpy", "scipy", "numba") if name in sys.modules)
    libraries = {module.__name__: module.__version__ for module in loaded}
    return {"slotsim": __version__, "python": platform.python_version(), **libraries}
