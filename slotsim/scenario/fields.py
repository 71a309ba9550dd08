"""The kinds of value that a scenario's keys hold, and the limits on them."""

from itertools import pairwise
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

MAX_SCENARIO_BYTES = 16 * 2**20
MAX_DATA_BYTES = 128 * 2**20
MAX_USERS = 100_000
MAX_KEY_PARTS = 32
MAX_CLASSES = 256
MAX_POINTS = 100_000
MAX_SLOTS = 10**13
MAX_REPLICATIONS = 1_000_000
MAX_RATE_ROWS = 64
MAX_RATE_KBPS = 1e9
MAX_SNR_DB = 100.0


class Table(BaseModel):
    """A TOML table: immutable, with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


AnyTable = TypeVar("AnyTable", bound=Table)


class Conflict(ValueError):
    """A fault that a check of a whole table pins on one of its keys."""

    def __init__(self, key: str | tuple[str, ...], cause: str) -> None:
        super().__init__(cause)
        self.path = (key,) if isinstance(key, str) else key


def _whole(value: Any) -> Any:
    """TOML reads 1e6 as a float, though it is a natural way to write a count."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _is_a_rectangle(area: tuple[float, ...]) -> tuple[float, ...]:
    if len(area) != 4 or area[0] >= area[2] or area[1] >= area[3]:
        raise ValueError("must be [west, south, east, north], with west < east, south < north")
    return area


ANY_CASE = BeforeValidator(_lower)
ONE_OR_MORE = BeforeValidator(_listed)
WHOLE = BeforeValidator(_whole)

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Decibels = Annotated[Number, Field(ge=-MAX_SNR_DB, le=MAX_SNR_DB)]
RateKbps = Annotated[Number, Field(gt=0, le=MAX_RATE_KBPS)]
DopplerHz = Annotated[Number, Field(gt=0, le=1e6)]
Area = Annotated[tuple[Number, ...], AfterValidator(_is_a_rectangle)]
Flag = Annotated[bool, Field(strict=True)]
Text = Annotated[str, Field(strict=True, min_length=1)]


def whole(low: int, high: int) -> tuple[Any, Any]:
    """The annotations of a whole number from `low` to `high`."""
    return Field(strict=True, ge=low, le=high), WHOLE


def key(default: Any, description: str, **limits: Any) -> Any:
    """A key's default (`...` if it is required) and its line in the manual."""
    return Field(default, description=description, **limits)


def resolve(table: Table, **values: Any) -> None:
    """Fill in keys that follow from others, without marking them as set by the user."""
    table.__dict__.update(values)


def changed(table: AnyTable, **values: Any) -> AnyTable:
    """An unchecked copy with other values, which is for formulas only."""
    return table.model_copy(update=values)


def at_most_one(table: Table, keys: tuple[str, ...]) -> list[str]:
    """Those of several alternative keys that are set, refusing two."""
    given = [k for k in keys if k in table.model_fields_set and getattr(table, k) is not None]
    if len(given) > 1:
        raise Conflict(given[1], f"contradicts {given[0]}; keep only one of {', '.join(keys)}")
    return given


def require_increasing(name: str, values: tuple[float, ...], *, strictly: bool = True) -> None:
    for before, after in pairwise(values):
        if after < before or (strictly and after == before):
            rule = "must increase" if strictly else "must not decrease"
            raise Conflict(name, f"{rule}, but {after:g} follows {before:g}")


def tables_in(table: Table, path: tuple[str, ...] = ()) -> dict[tuple[str, ...], Table]:
    """A table and all the tables inside it, by path."""
    found = {path: table}
    for name, value in vars(table).items():
        inside = {(name, k): v for k, v in value.items()} if name == "classes" else {(name,): value}
        for keys, inner in inside.items():
            if isinstance(inner, Table):
                found |= tables_in(inner, path + keys)
    return found
