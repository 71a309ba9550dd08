"""Reading a results file. It holds only numbers and text, and nothing in it is executed."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from slotsim.errors import InputError, Notice
from slotsim.metrics.catalogue import AXES, DROP_FIELDS, METRICS, SECTOR_FIELDS, SECTOR_TEXTS
from slotsim.metrics.drops import is_drop
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.stacking import with_classes
from slotsim.metrics.sweep import Sweep
from slotsim.scenario.datafiles.heaps import CheckedHeaps
from slotsim.scenario.provenance import Provenance
from slotsim.storage import timeline
from slotsim.storage.checksums import LABELS_ATTRIBUTE, blocks, is_intact, of_labels
from slotsim.storage.document import FORMAT
from slotsim.storage.layout import METRICS_REVISION, USER_FIELDS, variable_name

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_DAMAGE = (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError)


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """A results file of this format, or else an InputError that says what it is instead."""
    try:
        raw = path.open("rb")  # HDF5 itself would lock the file, and be stopped by others' locks
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    with raw:
        start = raw.read(len(_SIGNATURE))
        if start != _SIGNATURE:
            cause = "it is not HDF5" if start else "it is empty"
            raise InputError(f"{path} is not a slotsim results file: {cause}")
        try:
            with h5py.File(CheckedHeaps(raw), "r") as file:
                _check_format(path, file)
                _refuse_external(path, file)
                yield file
        except InputError:
            raise
        except _DAMAGE as error:
            raise damaged(path, "truncated" if "truncated" in str(error) else "damaged") from error


def is_results(path: Path) -> bool:
    with suppress(InputError), opened(path):
        return True
    return False


def damaged(path: Path, state: str = "damaged") -> InputError:
    return InputError(f"{path} is {state}; copy it again, or redo the run")


def results_are_current(file: h5py.File) -> bool:
    """Whether a run may leave the file as it is: undamaged, and lacking none of today's metrics."""
    return _checksums_hold(file) and file.attrs.get("metrics_revision") == METRICS_REVISION


def _checksums_hold(file: h5py.File) -> bool:
    groups = (file[name] for name in ("/", "attachments", timeline.GROUP) if name in file)
    return all(map(is_intact, groups)) and _labels_hold(file)


def _labels_hold(file: h5py.File) -> bool:
    """HDF5 has checksums on names, but none on the text of attributes."""
    if LABELS_ATTRIBUTE in file.attrs and file.attrs[LABELS_ATTRIBUTE] != of_labels(file):
        return False
    tagged = ((name, data.attrs) for name, data in file.items() if "metric" in data.attrs)
    return all(name == variable_name(tags["metric"], tags["part"]) for name, tags in tagged)


def classes_of_points(file: h5py.File) -> list[list[str]]:
    return [json.loads(text)["classes"] for text in file["details"].asstr()[()]]


def read_versions(file: h5py.File) -> dict[str, str]:
    names = (name for name in file.attrs if name.endswith("_version") and name != "format_version")
    return {name.removesuffix("_version"): file.attrs[name] for name in names}


def read_file(path: Path) -> Sweep:
    with opened(path) as file:
        if not _checksums_hold(file):
            raise damaged(path)
        results = Sweep(_points(file), _provenance(file))
        if "metrics_revision" not in file.attrs:
            _flag_pooled_drops(results)
    return results


def _flag_pooled_drops(results: Sweep) -> None:
    """The first files took these indices after pooling each user over the drops."""
    pooled = [point.replications > 1 and "cell.gain" in point.metrics for point in results.points]
    if not any(pooled):
        return
    message = (
        "an earlier slotsim pooled these drops, so the gain and the indices of fairness are wrong; "
        "run the scenario again into this file, which corrects them without simulating"
    )
    with suppress(InputError):  # the numbers must open even if the scenario does not
        for point, (_, own), old in zip(
            results.points, results.scenario.points(), pooled, strict=False
        ):
            if old and is_drop(own):
                point.warnings.append(Notice("pooled-drops", message))


def _check_format(path: Path, file: h5py.File) -> None:
    version = file.attrs.get("format_version")
    if isinstance(version, np.integer) and version > FORMAT:
        raise InputError(
            f"{path} has the newer results format {version}, and this slotsim reads format "
            f"{FORMAT}; upgrade slotsim"
        )
    if str(file.attrs.get("software")) != "slotsim" or version != FORMAT:
        if version == FORMAT and "details" in file:
            raise damaged(path)
        raise InputError(f"{path} is not a slotsim results file: it is other HDF5")


def _refuse_external(path: Path, file: h5py.File) -> None:
    """HDF5 can keep data in other files, and would read any on this machine that it names."""

    def is_external(name: bytes, kind: int) -> bool:
        if kind != h5py.h5l.TYPE_HARD:
            return True
        if not isinstance(item := h5py.h5o.open(file.id, name), h5py.h5d.DatasetID):
            return False
        storage = item.get_create_plist()
        return bool(storage.get_external_count()) or storage.get_layout() == h5py.h5d.VIRTUAL

    links: list[tuple[bytes, int]] = []  # h5py garbles an error that is raised during the visit
    file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
    if name := next((name for name, kind in links if is_external(name, kind)), None):
        shown = name.decode(errors="replace")[:80]
        raise InputError(f"{path} refers to external data, in {shown!r}, which slotsim never reads")


def _provenance(file: h5py.File) -> Provenance | None:
    attributes = dict(file.attrs)
    if "scenario" not in attributes:
        return None
    stored = [data for name, data in file.get("attachments", {}).items() if "file" in name]
    attachments = {data.attrs["long_name"]: data[()].tobytes() for data in stored}
    name, scenario, seed = (attributes[key] for key in ("name", "scenario", "seed"))
    return Provenance(name, scenario, attachments, int(seed), read_versions(file))


def _points(file: h5py.File) -> list[Point]:
    classes = list(file["class_name"].asstr())
    details = [json.loads(text) for text in file["details"].asstr()[()]]
    points = [
        Point(own["params"], count, classes, [], {}, {}, [Notice(**w) for w in own["warnings"]])
        for own, count in zip(details, file["replications"][()].tolist(), strict=True)
    ]
    for point, own in zip(points, details, strict=True):
        point.batches = own.get("batches")
    _add_users(file, points, classes)
    _add_sectors(file, points)
    if timeline.GROUP in file:
        timeline.add_to(points, file[timeline.GROUP])
    for axis in AXES:
        for point, edges in zip(points, _rows(file.get(f"{axis}_of_point")), strict=False):
            if len(edges := edges[~np.isnan(edges)]):
                point.axes[axis] = edges
    datasets: dict[str, dict[str, h5py.Dataset]] = {}
    for dataset in file.values():
        about = dataset.attrs
        if (key := about.get("metric")) in METRICS and "difference" not in (part := about["part"]):
            datasets.setdefault(key, {})[part] = dataset
    for key, parts in datasets.items():
        for point, *rows in zip(points, *map(_rows, parts.values()), strict=True):
            _add_metric(point, key, dict(zip(parts, rows, strict=True)))
    return [with_classes(p, own["classes"]) for p, own in zip(points, details, strict=True)]


def _add_users(file: h5py.File, points: list[Point], classes: list[str]) -> None:
    for point, row in zip(points, _rows(file.get("user_class")), strict=False):
        point.users.extend({"class": classes[int(index)]} for index in row[~np.isnan(row)])
    for name in USER_FIELDS:
        for point, row in zip(points, _rows(file.get(f"user_{name}")), strict=False):
            for user, value in zip(point.users, row.tolist(), strict=False):
                if not math.isnan(value):
                    user[name] = value
    for name in DROP_FIELDS:
        for point, rows in zip(points, _rows(file.get(f"drop_{name}")), strict=False):
            if not np.isnan(rows).all():
                point.drops[name] = rows[: point.replications, : len(point.users)].copy()


def _add_sectors(file: h5py.File, points: list[Point]) -> None:
    fields = (_rows(file.get(f"sector_{name}")) for name in SECTOR_FIELDS)
    for point, *rows in zip(points, *fields, strict=False):
        for site, *place in np.column_stack(rows)[~np.isnan(rows[0])].tolist():
            named = zip(SECTOR_FIELDS, (int(site), *place), strict=True)
            point.sectors.append({name: value for name, value in named if not math.isnan(value)})
    for name in (name for name in SECTOR_TEXTS if f"sector_{name}" in file):
        for point, texts in zip(points, file[f"sector_{name}"].asstr()[...], strict=True):
            for sector, text in zip(point.sectors, texts, strict=False):
                sector |= {name: text} if text else {}


def _add_metric(point: Point, key: str, rows: dict[str, np.ndarray]) -> None:
    """Cut the padding off each part. A metric that is all padding is not this point's."""
    axis = METRICS[key].axis
    scopes: dict[str, list[Any]] = {"classes": [point.classes], "users": [point.users]}
    scopes["sectors"] = [point.sectors]
    scope = scopes.get(key.partition(".")[0], [])
    own = [slice(len(each)) for each in (*scope, *([point.axes.get(axis, ())] if axis else []))]
    exact, values = rows.pop("exact", np.nan), rows.pop("replications", None)
    parts = {part: np.array(row[tuple(own)]) for part, row in rows.items()}
    known = {part: row for part, row in parts.items() if not np.isnan(row).all()}
    if values is None:
        values = np.empty((0, *parts["mean"].shape))
    values = values[(slice(point.replications), *own)]
    if axis and point.batches and np.isnan(values[point.batches :]).all():
        values = values[: point.batches]
    values = values.copy()
    if known or not np.isnan(values).all():
        further = {k: row for k, row in known.items() if k not in ("mean", "ci95", "theory")}
        point.metrics[key] = Estimate(
            parts["mean"], parts["ci95"], values, known.get("theory"), bool(exact != 0), further
        )


def _rows(dataset: h5py.Dataset | None) -> Iterator[np.ndarray]:
    if dataset is not None:
        for block in blocks(dataset):
            yield from block
