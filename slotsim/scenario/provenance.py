"""What made a set of results, in enough detail to make them again."""

from __future__ import annotations

import platform
import sys
from dataclasses import dataclass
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
            _versions(),
        )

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


def _versions() -> dict[str, str]:
    loaded = (sys.modules[name] for name in ("numpy", "scipy", "numba") if name in sys.modules)
    libraries = {module.__name__: module.__version__ for module in loaded}
    return {"slotsim": __version__, "python": platform.python_version(), **libraries}
