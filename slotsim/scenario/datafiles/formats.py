"""Choosing a file's reader by its content, whatever its name."""

import gzip
import io
import zipfile
import zlib

from slotsim.errors import InputError
from slotsim.scenario.datafiles import hdf5, matlab, numpy_files, omnet, workbook
from slotsim.scenario.datafiles.arrays import ArrayTable
from slotsim.scenario.datafiles.delimited import TextTable
from slotsim.scenario.datafiles.table import DataTable, Options, damaged, too_large
from slotsim.scenario.fields import MAX_DATA_BYTES
from slotsim.scenario.files import DataFile

_OTHER_ARCHIVES = (b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_PACKING_FAULTS = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)


def open_table(file: DataFile, options: Options) -> DataTable:
    table = _open(file.path, _gunzipped(file), options)
    if options.sheet is not None and table.format != "Excel":
        raise InputError(f"{file.path} is no workbook; remove `sheet`")
    if options.transpose is not None and not isinstance(table, ArrayTable):
        raise InputError(f"{file.path} holds no matrix; remove `transpose`")
    return table


def _open(path: str, content: bytes, options: Options) -> DataTable:
    if hdf5.is_hdf5(content):
        return ArrayTable(path, "HDF5", hdf5.arrays(path, content), options)
    if matlab.is_matlab(content):
        return ArrayTable(path, "MATLAB", matlab.arrays(path, content), options)
    if numpy_files.is_npy(content):
        return ArrayTable(path, "NumPy", {"": numpy_files.array(path, content)}, options)
    if content.startswith(b"PK\x03\x04"):
        return _open_zip(path, content, options)
    if content.startswith(_OTHER_ARCHIVES):
        raise _unreadable(path)
    if omnet.is_omnet(content):
        return omnet.VectorTable(path, content)
    return TextTable(path, content, options)


def _unreadable(path: str) -> InputError:
    cause = "is an old workbook or an archive that cannot be read; save or unpack it as CSV"
    return InputError(f"{path} {cause}")


def _gunzipped(file: DataFile) -> bytes:
    if not file.content.startswith(b"\x1f\x8b"):
        return file.content
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(file.content)).read(MAX_DATA_BYTES + 1)
    except _PACKING_FAULTS as error:
        raise damaged(file.path, error) from None
    if len(content) > MAX_DATA_BYTES:
        raise too_large(file.path, MAX_DATA_BYTES)
    return content


def _open_zip(path: str, content: bytes, options: Options) -> DataTable:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except _PACKING_FAULTS:
        raise _unreadable(path) from None
    sizes = {member.filename: member.file_size for member in archive.infolist()}
    if sum(sizes.values()) > MAX_DATA_BYTES:
        raise too_large(path, MAX_DATA_BYTES)
    if "xl/workbook.xml" in sizes:
        return TextTable(path, workbook.sheet_text(path, content, options.sheet), options, "Excel")
    if not all(name.endswith(".npy") for name in sizes):
        raise _unreadable(path)
    try:
        members = {name: archive.open(name).read(size) for name, size in sizes.items()}
    except _PACKING_FAULTS as error:
        raise damaged(path, error) from None
    arrays = {name[:-4]: numpy_files.array(path, member) for name, member in members.items()}
    return ArrayTable(path, "NumPy", arrays, options)
