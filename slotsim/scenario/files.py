"""Reading the files that a scenario is, or names: bytes once, and text in any usual encoding."""

import codecs
import hashlib
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, ValidationInfo, WithJsonSchema

from slotsim.errors import InputError
from slotsim.scenario.fields import MAX_DATA_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins like UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What each byte that is not UTF-8 stands for, so that a file edited in both still reads.
_WINDOWS_1252 = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}


@dataclass(frozen=True)
class DataFile:
    """A file's content, which travels with the scenario. Equal contents are equal files."""

    digest: str
    path: str = field(compare=False)  # as the user wrote it
    name: str = field(compare=False)  # without folders, and unique within the scenario
    content: bytes = field(compare=False, repr=False)


@dataclass
class Folder:
    """Where a scenario's relative paths start, and the files already read from there.

    A scenario restored from stored results has no `path`, and never reaches for the disk.
    """

    path: Path | None
    files: dict[str, DataFile] = field(default_factory=dict)
    is_shipped: bool = False  # then a file that it lacks is the user's, in the current folder

    def read(self, path: str) -> DataFile:
        if path not in self.files:
            if self.path is None:
                raise InputError(f"{path} is not among the stored files")
            self.add(path, read_bytes(self.locate(path), MAX_DATA_BYTES))
        return self.files[path]

    def locate(self, path: str) -> Path:
        """Where a path leads, also when it was written on Windows."""
        start = self.path or Path()
        if self.is_shipped and not os.path.lexists(start / path):
            start = Path.cwd()
        as_written = start / os.path.expanduser(path)  # noqa: PTH111 - Path's raises on ~nobody
        portable = start / path.replace("\\", "/")
        return portable if "\\" in path and os.path.lexists(portable) else as_written

    def add(self, path: str, content: bytes) -> DataFile:
        digest = hashlib.sha256(content).hexdigest()
        name = path.replace("\\", "/").rpartition("/")[2]
        if any(other.name == name and other.digest != digest for other in self.files.values()):
            name = f"{digest[:8]}-{name}"
        self.files[path] = DataFile(digest, path, name, content)
        return self.files[path]


def folder_of(info: ValidationInfo) -> Folder:
    """The folder of the scenario being validated; the current one for a table on its own."""
    return info.context if isinstance(info.context, Folder) else Folder(Path.cwd())


def read_bytes(path: Path, limit: int) -> bytes:
    """A whole file, refused if it is longer than `limit` bytes."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                content = file.read(limit + 1)  # a pipe or device reports no size
            if len(content) <= limit:
                return content
    except OSError as error:
        raise InputError(f"cannot read {path}: {str(error.strerror).lower()}") from None
    raise InputError(f"{path} is larger than the limit of {limit // 2**20} MiB")


def storable(text: str) -> str:
    """Text that UTF-8 can hold. A name from the system may have bytes of another encoding."""
    return text.translate(_WINDOWS_1252).encode(errors="replace").decode()


def decode(content: bytes, name: str) -> str:
    """Text with LF line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    encoding = wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{name} is damaged or cut short: not valid {encoding}") from None
        text = content.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)
    text = text.rstrip("\0\x1a")  # padding, and DOS's end-of-file mark
    if "\0" in text:  # fixed-width exports pad their cells
        text = re.sub(r'(?<!\0)\0+(?=[,;|"\t\r\n])', "", text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name} is not a text file: line {line} has a NUL character")
    text = text.lstrip("\ufeff")
    if "\r" not in text:
        return text
    text = text.replace("\r\r\n", "\n")  # CRLF written through Windows's text mode
    return text.replace("\r\n", "\n").replace("\r", "\n")


def wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, if the text is in one of them."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, mostly-ASCII UTF-16 shows as a zero in every other byte.
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > len(content[:2000]) / 4 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _attach(value: Any, info: ValidationInfo) -> DataFile:
    if isinstance(value, DataFile):
        return value
    if not isinstance(value, str | Path) or not str(value).strip():
        raise ValueError("must be a file's name, in quotes")
    return folder_of(info).read(str(value))


File = Annotated[
    DataFile,
    PlainValidator(_attach),
    PlainSerializer(lambda file: file),
    WithJsonSchema({"type": "string"}),
]
