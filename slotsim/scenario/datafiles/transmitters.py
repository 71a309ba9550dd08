"""A planner's list of sectors, whose columns are known by their usual names and units."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import permutations
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator, ValidationError

from slotsim.errors import InputError
from slotsim.scenario.datafiles import units
from slotsim.scenario.datafiles.cells import MISSING_WORDS, Cells, numbers, texts, tidy
from slotsim.scenario.datafiles.labels import labels
from slotsim.scenario.datafiles.meaning import columns_named, unless_named
from slotsim.scenario.datafiles.positions import Listing, Positions, PositionsFile
from slotsim.scenario.datafiles.source import Column, Frozen, Repair
from slotsim.scenario.datafiles.table import DataTable, Name, listing
from slotsim.scenario.fields import ONE_OR_MORE, Conflict, key
from slotsim.scenario.spelling import one_of
from slotsim.scenario.transmitters import Transmitter


class _Role(NamedTuple):
    says: str  # in the title of such a column
    unless: str = "^$"  # in that of a column which only looks like one
    units: Mapping[str, str] = {}  # their spellings; the first is assumed


_DEGREES, _DB = {"degrees": r"deg(rees?)?"}, {"dB": "db"}
_LENGTHS = {unit: units.UNITS[unit][2] for unit in ("m", "ft", "km", "cm", "mm", "yd")}
_POWERS = {"dBm": "dbm", "dBW": "db ?w", "mW": "m ?w", "kW": "k ?w", "W": "w|watts?"}
_NOT_OF_THE_SECTOR = r"\b(c?rs|ref\w*|pilot|\w*ch|ssb?|epre|offset|ul|uplink|ue|class|hz|re)\b"
_ROLES = {
    "azimuth_deg": _Role(r"azim|\b(azi?|bearing|orientation|dir|direction)\b", "magn", _DEGREES),
    "tilt_deg": _Role(r"tilt|\b([me]dt|ret)\b", r"\b(up ?tilt|min|max|type)\b", _DEGREES),
    "site_height_m": _Role(
        r"height|\b(ht|hgt|agl)\b",
        r"\b(am?sl|msl|sea|(?<!above )ground|terrain|building|tower|mast|structure|ue)\b",
        _LENGTHS,
    ),
    "tx_power_dbm": _Role(r"power|pwr|\b(ptx|ei?rp)\b", _NOT_OF_THE_SECTOR, _POWERS),
    "link_gain_db": _Role(r"gain", r"\b(ul|ue|rx|div\w*)\b", {"dBi": "db ?i|db$", "dBd": "db ?d"}),
    "loss_db": _Role(r"loss", r"path|penetration|\b(ul|ue|rx|reception|return)\b", _DB),
    "beamwidth_deg": _Role(r"beam ?width|\bhp?bw\b", r"\b(v|vert\w*|el|elev\w*)\b", _DEGREES),
    "min_distance_m": _Role(r"min\w* dist", units=_LENGTHS),
    "bias_db": _Role(r"\b(bias|cio|cre)\b", units=_DB),
    "path_loss_db": _Role(r"^path loss( db)?$"),
    "subbands": _Role(r"^subbands?$"),
    "small": _Role(r"^((cell|site|station) )?(type|layer|tier|class|small( cell)?)$"),
    "name": _Role(r"^((cell|sector|site|transmitter|tx) ?)?(name|id|label)?$"),
}
_USUAL = ("azimuth_deg", "tilt_deg", "site_height_m", "tx_power_dbm")
_RADIATED = r"\bei?rp\b"
_TILTS = (r"\b(m|mech\w*|mdt|m(down)?tilt)\b", r"\b(e|elec\w*|edt|ret|e(down)?tilt)\b")
# Rows that differ in one of these are not all on the air together on one carrier.
_LAYERS = r"arfcn|\b(f?band|freq\w*|carrier|rat|tech\w*|radio|operator|mnc|status|active)\b"
_SMALL = r"small|micro|pico|femto|^(true|yes|1)$"
_DIPOLE_DBI = 2.15


def _known_roles(columns: dict[str, Any]) -> dict[str, Any]:
    for role in columns.keys() - _ROLES:
        raise Conflict(role, f"is not read from a column; {one_of(role, list(_ROLES))}")
    return Frozen(columns)


class TransmittersFile(PositionsFile):
    """Sectors, one a row."""

    columns: (
        Annotated[
            dict[str, Annotated[tuple[Column, ...], ONE_OR_MORE]], AfterValidator(_known_roles)
        ]
        | None
    ) = key(
        None,
        "For those that their names do not give away, by a row's key or `loss_db`, as in "
        '`{ azimuth_deg = "Richtung", tilt_deg = ["MT", "ET"] }`. An empty list reads none.',
    )

    def listing(self) -> Listing:
        return _read(self)


@lru_cache(maxsize=32)
def _read(source: TransmittersFile) -> Listing:
    table = source.table()
    found, given = source.positions(table), source.columns or {}
    taken = {*found.columns["x"], *found.columns["y"]}
    taken |= {table.name(column) for each in given.values() for column in each}
    free = {
        column: title for column, title in table.titles.items() if table.name(column) not in taken
    }
    chosen = {
        role: list(given.get(role, ())) or _by_name(table, free, role, given) for role in _ROLES
    }
    layers = [
        c for c in columns_named(free, _LAYERS) if table.name(c) not in source.filtered(table)
    ]
    wanted = list(dict.fromkeys(column for each in (*chosen.values(), layers) for column in each))
    read = source.rows(table, wanted, chosen["name"]) if wanted else []
    cells = {column: each.take(found.rows) for column, each in zip(wanted, read, strict=True)}
    _refuse_layers([cells[column] for column in layers])
    sectors = _Sectors(source, found, {r: [cells[c] for c in each] for r, each in chosen.items()})
    rows = list(sectors.rows())
    used = {role: [each.name for each in own] for role, own in sectors.cells.items() if own}
    taken |= {name for names in used.values() for name in names} | source.filtered(table)
    left = [name for name in table.names if name not in taken and name]
    if left and (absent := [r for r in _USUAL if r not in used and r not in given]):
        text = f"no column was found for {', '.join(absent)}, and {listing(left)} went unread"
        way_out = f"name it in `columns`, or set columns.{absent[0]} = []"
        sectors.repairs.append(("data-reading", f"{text}; {way_out}"))
    if "azimuth_deg" not in {**used, **given} and len(np.unique(found.sites)) < len(rows):
        raise InputError(
            f"{table.path} has several rows at one place, and no azimuths among "
            f"{listing(table.names)}; name their column in columns.azimuth_deg"
        )
    label = {role: re.sub(r"_(deg|m|dbm?)$", "", role).replace("_", " ") for role in used}
    listed = found.listing(table, rows, sectors.repairs, f"{len(rows):,} sectors at ")
    listed.facts["columns"] |= {label[role]: names for role, names in used.items()}
    listed.facts["units"] |= {label[role]: unit for role, unit in sectors.units.items()}
    return listed._replace(facts=listed.facts | {"unread": left})


def _by_name(table: DataTable, titles: dict[Name, str], role: str, given: Mapping) -> list[Name]:
    says, unless, spellings = _ROLES[role]
    found = [c for c in columns_named(titles, says) if not re.search(unless, titles[c] or "-")]
    found = [column for column in found if titles[column] and role not in given]
    if role == "tx_power_dbm":
        found = [column for column in found if not re.search(_RADIATED, titles[column])] or found
    if role in ("tilt_deg", "loss_db") and len(found) > 1:  # a total, or else parts that add up
        own = {column: titles[column] for column in found}
        parts = [columns_named(own, pattern) for pattern in _TILTS]
        found = columns_named(own, r"\btotal\b") or found
        if role == "loss_db" or sorted(parts) == sorted([column] for column in found):
            return found
    if len(found) > 1 and spellings:
        raise InputError(
            f"{table.path}: each of {listing(list(map(table.name, found)))} may be {role}; choose "
            f"with columns.{role}" + ", which adds up a list" * (role == "tilt_deg")
        )
    return found


def _refuse_layers(columns: list[Cells]) -> None:
    for cells in columns:
        if len(names := labels(cells).names) > 1:
            raise cells.doubt(
                f"has {listing(names)}, but all the rows would transmit on one carrier; keep one "
                f'with where = {{ "{cells.name}" = "{names[0]}" }}, or list there all that you want'
            )


class _Sectors:
    """The values of each role's columns, in the units of a row's keys."""

    def __init__(
        self, source: TransmittersFile, found: Positions, cells: dict[str, list[Cells]]
    ) -> None:
        self.source, self.found, self.cells = source, found, cells
        self.repairs: list[Repair] = []
        self.units: dict[str, str] = {}

    def rows(self) -> Iterator[Transmitter]:
        cells, (x_m, y_m) = self.cells, self.found.points_m[self.found.sites].T
        radiated = [re.search(_RADIATED, each.title) for each in cells["tx_power_dbm"]]
        if any(radiated):
            cells["link_gain_db"] = []
        if not cells["link_gain_db"]:
            cells["loss_db"] = []
        values = {r: self._numbers(r) for r, role in _ROLES.items() if role.units and cells[r]}
        if "loss_db" in values:
            values["link_gain_db"] -= np.nan_to_num(np.abs(values.pop("loss_db")))
        if kind := next(filter(None, radiated), None):  # which has the antenna's gain in it
            gain_db = _DIPOLE_DBI * (kind[0] == "erp")
            values["link_gain_db"] = 0 * values["tx_power_dbm"] + gain_db
            self.units["tx_power_dbm"] += f", with a link gain of {gain_db:g} dB"
        if {"azimuth_deg", "beamwidth_deg"} <= values.keys():
            values["azimuth_deg"][values["beamwidth_deg"] == 360] = np.nan
        columns = {role: np.where(np.isnan(v), None, v).tolist() for role, v in values.items()}  # type: ignore[call-overload]
        columns |= {role: self._lists(role) for role in ("path_loss_db", "subbands") if cells[role]}
        columns |= {"name": self._names(), "small": self._small()}
        for row, own in enumerate(zip(*columns.values(), strict=True)):
            try:
                yield Transmitter(
                    x_m=x_m[row], y_m=y_m[row], **dict(zip(columns, own, strict=True))
                )
            except ValidationError as error:
                first = error.errors()[0]
                role, cause = (
                    str(first["loc"][0]),
                    re.sub("^.*?(should|must)", "must", first["msg"]),
                )
                shown = (cells.get(role) or [self.found.cells])[0]
                raise shown.fault(row, f"gives {role} = {first['input']}, which {cause}") from None

    def _warn(self, cells: Cells, text: str, code: str = "data-reading") -> None:
        self.repairs.append((code, f"column {cells.name!r} {text}"))

    def _numbers(self, role: str) -> np.ndarray:
        """Several columns add up, and an empty cell among them counts as 0."""
        parts, first = (
            np.array([self._part(role, c) for c in self.cells[role]]),
            self.cells[role][0],
        )
        values = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
        if (absent := np.isnan(values).sum()) and role in (*_USUAL, "link_gain_db"):
            then = "are omnidirectional" if role == "azimuth_deg" else f"take cell.{role}"
            if absent := absent - sum("omni" in str(cell).lower() for cell in first.values):
                text = f"is empty in {absent} of {len(values)} rows, which {then}"
                self._warn(first, text, "missing-samples")
        if role == "tilt_deg" and np.mean((values < 0) | (values > 20)) > 0.5:
            self._warn(first, "is read as degrees below the horizon, but is mostly not in 0 to 20")
        if role == "site_height_m" and np.mean(values > 120) > 0.5:
            self._warn(first, "is read as metres above the ground, but is mostly over 120")
        if role == "azimuth_deg" and np.any(values % 1 > 0) and not np.any(abs(values) > 6.3):
            self._warn(first, "is read as degrees, but its values could all be radians")
        return values

    def _part(self, role: str, cells: Cells) -> np.ndarray:
        spellings, is_named = _ROLES[role].units, role in (self.source.columns or ())
        units.refuse_multiple(cells)
        units.refuse_other_angles(cells)
        stated = [u for u, spelt in spellings.items() if re.search(rf"\b({spelt})\b", cells.title)]
        unit = self.units[role] = next(iter(stated or spellings))
        self.repairs += unless_named(cells, "", f"{role} in {unit}", bool(stated))
        if role == "tx_power_dbm" and not (stated or is_named):
            way_out = f"put (dBm) or (W) after its name, or name it in columns.{role}"
            self._warn(cells, f"states no unit, and is read as dBm; {way_out}")
        if cells.is_text and unit == "degrees":
            cells = cells.take(np.arange(len(cells.values)))
            cells.values[:] = [cell.rstrip("°º ") for cell in cells.values]
        values = numbers(cells, self.source.missing or (), ("omni",))
        if unit in ("W", "kW", "mW"):
            cells.refuse(values <= 0, "is no power; remove a sector that is off")
            values = 10 * np.log10(values)
        shift_db = {"dBW": 30, "W": 30, "kW": 60, "dBd": _DIPOLE_DBI}.get(unit, 0)
        return values * units.factor(unit if unit in _LENGTHS else None) + shift_db

    def _lists(self, role: str) -> list[Any]:
        """Cells such as "0 1 2" or "[30.6, 36.7]"."""
        cells, found = self.cells[role][0], []
        for row, cell in enumerate(map(tidy, map(str, cells.values))):
            parts = [] if cell in MISSING_WORDS else re.split(r",? +|;|,", cell.strip("[] "))
            own = Cells(
                cells.path, cells.name, texts(parts), cells.take(np.full(len(parts), row)).locate
            )
            own.decimal = "."
            found.append(tuple(numbers(own).tolist()) or None)
        return found

    def _texts(self, cells: Cells) -> list[str]:
        names, codes = labels(cells)
        return [" ".join(names[code].split()) if code >= 0 else "" for code in codes]

    def _small(self) -> list[bool]:
        """By the first column that calls some of the rows small."""
        for cells in self.cells["small"]:
            words = _SMALL if "small" in cells.title else _SMALL.rpartition("|^")[0]
            if any(found := [bool(re.search(words, tidy(each))) for each in self._texts(cells)]):
                self.cells["small"] = [cells]
                return found
        self.cells["small"] = []
        return [False] * len(self.found.rows)

    def _names(self) -> list[str | None]:
        """From the first column, or else pair of them, that tells every row apart."""
        columns, count = self.cells["name"], len(self.found.rows)
        ranked = sorted(columns, key=lambda cells: ("site" in cells.title, "id" in cells.title))
        pairs = permutations(sorted(columns, key=lambda cells: "site" not in cells.title), 2)
        for used in (*([each] for each in ranked), *map(list, pairs)):
            names = ["-".join(parts) for parts in zip(*map(self._texts, used), strict=True)]
            if all(names) and len(set(names)) == count:
                self.cells["name"] = used
                return list(names)
        if columns:
            self._warn(ranked[0], "does not tell the rows apart, so they go by their numbers")
        self.cells["name"] = []
        return [None] * count
