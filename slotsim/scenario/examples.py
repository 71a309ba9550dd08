"""The scenarios that ship with slotsim, each known by its file's stem."""

from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def folder() -> Path:
    """configs/: inside the package when installed from a wheel, and beside it in a checkout."""
    inside = _PACKAGE / "configs"
    return inside if inside.is_dir() else _PACKAGE.parent / "configs"


@cache
def paths() -> dict[str, Path]:
    """Every scenario by name: the examples first, then those of the papers."""
    found = sorted(folder().glob("*.toml")) + sorted(folder().glob("*/**/*.toml"))
    return {path.stem: path for path in found}


def names() -> list[str]:
    return list(paths())


def find(name: str) -> Path | None:
    """The file of the scenario with this name, in any case and with or without ".toml"."""
    stem = name.lower().removesuffix(".toml")
    return next((path for each, path in paths().items() if each.lower() == stem), None)


def description(name: str) -> str:
    """A shipped scenario's first comment line."""
    lines = paths()[name].read_text(encoding="utf-8").splitlines()
    return next((line.lstrip("# ").strip() for line in lines if line.startswith("#")), "")
