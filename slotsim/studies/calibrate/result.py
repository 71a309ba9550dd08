"""What `calibrate` finds, as a scenario file, as tables and as JSON."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from slotsim.errors import Notice
from slotsim.metrics.point import Point
from slotsim.report.tables import Table
from slotsim.report.text import estimate
from slotsim.results import Results
from slotsim.scenario import Scenario
from slotsim.scenario.distributions import distribution_of
from slotsim.scenario.keys import plain
from slotsim.studies.values import Value, stack


class Band(NamedTuple):
    """The flows of one class within one band of distance, as the slot engine measured them."""

    class_name: str
    from_m: float
    to_m: float
    arrivals_per_s: float
    served_kbps: float  # the mean rate in the slots that they get
    relative_share: Value  # against 1/N of the slots used while they are present
    delay_s: Value

    @property
    def name(self) -> str:
        """Of its class in the fluid scenario."""
        return f"{self.class_name[:170]} {self.from_m:.5g}-{self.to_m:.5g} m"


@dataclass(frozen=True)
class Calibration:
    """The fluid scenario, and both engines' results. It has one class for each of `bands`."""

    bands: list[Band]
    scenario: Scenario
    slot: Results
    fluid: Results

    @property
    def delay_error(self) -> Value:
        """The fluid engine's mean delay over the slot engine's, less 1: by band, then the cell."""
        slot, fluid = self._delays_s()
        return fluid / slot - 1

    @property
    def warnings(self) -> list[Notice]:
        # How rough the fluid engine's gain is, is just what a calibration measures.
        known = {notice.code for notice in self.slot.warnings} | {"rough-gain"}
        own = [notice for notice in self.fluid.warnings if notice.code not in known]
        return self.slot.warnings + [Notice(code, f"fluid engine: {text}") for code, text in own]

    def _delays_s(self) -> tuple[Value, Value]:
        slot, fluid = self.slot.points[0], self.fluid.points[0]
        by_class = metric(fluid, "classes.delay_s") + np.zeros(len(self.bands))
        return (
            stack([*(band.delay_s for band in self.bands), metric(slot, "cell.delay_s")]),
            stack([*(by_class[k] for k in range(len(self.bands))), metric(fluid, "cell.delay_s")]),
        )

    def to_toml(self) -> str:
        """The fluid scenario's file, which needs no other."""
        return (
            "# A fluid DPS queue that stands in for a slot-level cell, by `slotsim calibrate`.\n"
            "# A class is a band of distance. Its weight gives it the share of slots that was\n"
            "# measured, and snr_db the rate; both hold near the load they were measured at.\n\n"
        ) + tomli_w.dumps({name: table for name, table in plain(self.scenario).items() if table})

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        slot, fluid = self._delays_s()
        named = {"slot_delay_s": slot, "fluid_delay_s": fluid, "delay_error": self.delay_error}
        delays = [
            {name: _as_dict(column[row]) for name, column in named.items()}
            for row in range(len(self.bands) + 1)
        ]
        shares = relative_shares(self.fluid.points[0])
        bands = [
            {"class": band.class_name, "from_m": band.from_m, "to_m": band.to_m}
            | {"weight": group.weight, "snr_db": group.snr_db, "served_kbps": band.served_kbps}
            | {"slot_relative_share": _as_dict(band.relative_share)}
            | {"fluid_relative_share": _as_dict(shares[row])}
            | delays[row]
            for row, (band, group) in enumerate(
                zip(self.bands, self.scenario.classes.values(), strict=True)
            )
        ]
        return {
            "bands": bands,
            "cell": delays[-1],
            "warnings": [w._asdict() for w in self.warnings],
        }

    def tables(self) -> list[Table]:
        """What was measured and fitted, then how far the delays differ."""
        shares, (slot, fluid) = relative_shares(self.fluid.points[0]), self._delays_s()
        weights = [
            distribution_of(group.weight).expectation for group in self.scenario.classes.values()
        ]
        fitted = [
            [band.name, _text(band.relative_share), _text(shares[k]), f"{weights[k]:.3g}"]
            for k, band in enumerate(self.bands)
        ]
        delays = [
            [name, _text(slot[k]), _text(fluid[k]), _text(100 * self.delay_error[k])]
            for k, name in enumerate([*(band.name for band in self.bands), "(cell)"])
        ]
        return [
            Table(
                ["Band", "Slot engine", "Fluid engine", "Weight"],
                fitted,
                "Slot share relative to 1/N, 95% intervals",
            ),
            Table(["Band", "Slot engine", "Fluid engine", "Error (%)"], delays, "Mean delay (s)"),
        ]


def metric(point: Point, key: str) -> Value:
    return Value.of(point.metrics.get(key) or math.nan)


def relative_shares(fluid: Point) -> Value:
    """Each class's, from the one bin of mean SNR that it lies in."""
    by_snr = metric(fluid, "classes.relative_share_by_snr")
    return stack(by_snr[k, np.isfinite(row).argmax()] for k, row in enumerate(by_snr.mean))


def _text(value: Value) -> str:
    return estimate(float(value.mean), float(value.ci95))


def _as_dict(value: Value) -> dict[str, float | None]:
    numbers = {"mean": float(value.mean), "ci95": float(value.ci95)}
    return {name: each if math.isfinite(each) else None for name, each in numbers.items()}
