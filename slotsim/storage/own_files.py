"""Files with fixed names in a user's folder, which a command may replace only if it wrote them.

The folder's ledger holds a hash of each one, so an edited file counts as the user's.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from slotsim.errors import InputError
from slotsim.storage.durable import replacing

LEDGER = ".slotsim.json"
_BEING_WRITTEN = "*"


@contextmanager
def own_files(
    folder: Path, names: Iterable[str], force: bool, inherited: Iterable[str] = ()
) -> Iterator[None]:
    """Refuse at once if one of these files is someone else's; afterwards, note those written.

    `inherited` names those that are slotsim's in a folder from before there were ledgers.
    """
    known = _read(folder, force)
    before = {name: _digest(folder / name) for name in names}
    if known is None:
        known = dict.fromkeys(inherited, _BEING_WRITTEN)
    foreign = [n for n, was in before.items() if was and known.get(n) not in (was, _BEING_WRITTEN)]
    if foreign and not force:
        more = f" (and {len(foreign) - 1} more)" * (len(foreign) > 1)
        raise InputError(
            f"{folder / foreign[0]}{more} is in the way: slotsim did not write it, or it was "
            "edited; choose another folder, or replace it with --force"
        )
    _write(folder, known | dict.fromkeys(before, _BEING_WRITTEN))  # in case this process is killed
    is_done = False
    try:
        yield
        is_done = True
    finally:
        with suppress(OSError, InputError):
            known = known | (_read(folder, force) or {})  # another command may have added to it
            for name, was in before.items():
                known[name] = now = _digest(folder / name)
                if name in foreign and now == was and not is_done:
                    del known[name]
            if folder.is_dir():
                _write(folder, {name: digest for name, digest in known.items() if digest})


def _digest(path: Path) -> str:
    if not path.is_file():
        return "not a file" * (path.is_symlink() or path.exists())
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read(folder: Path, force: bool) -> dict[str, str] | None:
    try:
        return dict(json.loads((folder / LEDGER).read_bytes())["written"])
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, TypeError, LookupError):
        if force:
            return {}
        raise InputError(f"{folder / LEDGER} is damaged; replace it with --force") from None


def _write(folder: Path, known: dict[str, str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / LEDGER) as file:
        file.write(json.dumps({"written": known}, indent=1).encode())
