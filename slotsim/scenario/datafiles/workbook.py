"""A sheet of an Excel workbook as tab-separated text, in which a line is the row of that number."""

import io
import warnings
import zipfile
from typing import Any

from slotsim.errors import InputError
from slotsim.optional_imports import require
from slotsim.scenario.datafiles.table import damaged, listing, too_large
from slotsim.scenario.fields import MAX_DATA_BYTES


def sheet_text(path: str, content: bytes, sheet: str | None) -> bytes:
    openpyxl = require("openpyxl", "excel")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(_trimmed(content), read_only=True, data_only=True)
            return _text(path, _chosen(path, book.worksheets, sheet))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML parser raises
        raise damaged(path, error) from None


def _trimmed(content: bytes) -> io.BytesIO:
    """The workbook without the blank rows, up to a million, that formatting leaves in a sheet."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(stream, "w") as copy:
        for member in source.infolist():
            xml = source.open(member).read(member.file_size)
            start, end = xml.find(b"<sheetData>"), xml.rfind(b"</sheetData>")
            if 0 <= start < end:
                last = max(xml.rfind(b"</v>", 0, end), xml.rfind(b"</is>", 0, end))
                mark = b"</row>" if last > start else b"<sheetData>"
                if (cut := xml.find(mark, max(last, start))) >= 0:
                    xml = xml[: cut + len(mark)] + xml[end:]
            copy.writestr(member.filename, xml)
    return stream


def _chosen(path: str, sheets: list[Any], name: str | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs write a wrong extent
    if name is None:
        found = _holding(sheets, int | float) or _holding(sheets, str)  # not a sheet of notes
    else:
        found = [sheet for sheet in sheets if sheet.title.lower() == name.lower()]
    if len(found) != 1:
        if name is None and not found:
            raise InputError(f"{path} is empty")
        titles = listing([sheet.title for sheet in sheets])
        raise InputError(f"{path} has the sheets {titles}; choose one with `sheet`")
    return found[0]


def _holding(sheets: list[Any], kind: Any) -> list[Any]:
    return [s for s in sheets if any(isinstance(v, kind) for row in s.values for v in row)]


def _text(path: str, sheet: Any) -> bytes:
    text = bytearray()
    for row in sheet.values:
        cells = ("" if value is None else " ".join(str(value).split()) for value in row)
        text += "\t".join(cells).replace('"', "").encode() + b"\n"
        if len(text) > MAX_DATA_BYTES:
            raise too_large(path, MAX_DATA_BYTES)
    return bytes(text)
