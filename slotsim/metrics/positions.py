"""What the users of each class get in each band of distance and of mean SINR.

A user counts where it is in each slot (`kernels/model/positions.py`).
"""

from collections.abc import Collection

import numpy as np
from scipy.special import stdtrit

from slotsim.engines.tally import Tally
from slotsim.metrics.catalogue import BAND_AXES, by_band
from slotsim.metrics.intervals import binned_ratio, rare_bound, ratio
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.service import Metrics, select, withhold
from slotsim.scenario import Scenario
from slotsim.traffic.bins import SINR_EDGES_DB

THIN = 0.01  # a band with less of its class's time is too noisy to be called the best or worst
_FEWEST_VISITS = 4  # replications that reach a band, for it to have an interval
_PARTS = {"distance": slice(len(SINR_EDGES_DB), None), "sinr": slice(len(SINR_EDGES_DB))}

Band = tuple[int, int]  # a class and a band


def _per(amounts: np.ndarray, over: np.ndarray) -> Estimate:
    """Only the replications that had a user in a band tell its spread."""
    found, visits = ratio(amounts, over), (over > 0).sum(axis=0)
    found.ci95 *= stdtrit(visits - 1, 0.975) / stdtrit(len(over) - 1, 0.975)
    found.ci95[visits < min(len(over), _FEWEST_VISITS)] = np.nan
    return found


def _rare(events: np.ndarray, trials: np.ndarray) -> Estimate:
    """A probability whose interval, even with no event, reaches Poisson's bound."""
    found = _per(events, trials)
    bound = rare_bound(events.sum(axis=0), trials.sum(axis=0), np.ones(()))
    found.ci95 = np.maximum(found.ci95, bound - found.mean)
    return found


def _of_classes(scenario: Scenario, sums: Tally, word: str, unstable: Collection[str]) -> Metrics:
    groups, time_s = list(scenario.classes.values()), sums["time_s"]
    found = {
        "time_share": ratio(time_s, time_s.sum(axis=-1)),
        "mean_distance_m": _per(sums["distance_m_s"], time_s),
        "mean_sinr_db": _per(sums["sinr_db_s"], time_s),
        "relative_share": _per(sums["service_s"], sums["fair_s"]),
        "throughput_kbps": _per(sums["kbit"], time_s),
        "packet_delay_ms": binned_ratio(sums["packet_delay_s"] * 1000, sums["packets"]),
        "packet_error_rate": _rare(sums["link_errors"], sums["link_packets"]),
        "margin_db": _per(sums["margin_sum_db"], sums["margins"]),
    }
    if word == "sinr":  # every engine has it by distance
        found["delay_s"] = binned_ratio(sums["delay_s"], sums["flows"])
    if any(group.weight != 1 for group in groups):
        found["weight"] = _per(sums["weight_s"], time_s)
    if any(group.packets and group.packets.can_be_lost for group in groups):
        lost = sums["lost_packets"]
        found["packet_loss"] = _rare(lost, lost + sums["packets"])
    withhold(found["mean_distance_m"], np.array([not group.is_placed for group in groups]))
    # A packet source's slots and throughput only tell how much it had to send.
    for name in ("relative_share", "throughput_kbps"):
        withhold(found[name], np.array([group.packets is not None for group in groups]))
    for name in found.keys() & {"throughput_kbps", "delay_s", "packet_delay_ms"}:
        withhold(found[name], np.array([each in unstable for each in scenario.classes]))
    return {by_band(name, word): estimate for name, estimate in found.items()}


def _of_movers(point: Point, scenario: Scenario, sums: Tally, time_s: np.ndarray) -> None:
    """Replace the metrics by distance that take a user to stay where it started."""
    groups, moves = scenario.classes.values(), np.array(list(map(scenario.moves, scenario.classes)))
    is_flows = np.array([group.is_flows for group in groups])
    always = np.array([not (group.is_flows or group.packets) for group in groups])

    def pooled(classes: np.ndarray, *names: str) -> list[np.ndarray]:
        return [sums[name][:, classes].sum(axis=1) for name in names]

    if (moves & (users := always if always.any() else ~is_flows)).any():
        point.axes["user_distance_bin_m"] = point.axes["distance_bin_m"].copy()
        point.metrics |= {
            "cell.user_relative_share_by_distance": _per(*pooled(users, "service_s", "fair_s")),
            "cell.user_throughput_by_distance_kbps": _per(*pooled(users, "kbit", "time_s")),
        }
    if (moves & is_flows).any():
        shares = _per(*pooled(is_flows, "service_s", "fair_s"))
        point.metrics["cell.relative_share_by_distance"] = shares
        for name, key, sector_s in (
            ("slot_share", "service_s", time_s * scenario.sectors),
            ("mean_flows", "time_s", time_s * scenario.macro_sectors),
        ):
            point.metrics |= {
                f"cell.{name}_by_distance": binned_ratio(pooled(is_flows, key)[0], sector_s),
                by_band(name, "distance"): withhold(binned_ratio(sums[key], sector_s), ~is_flows),
            }


def judged(point: Point, word: str) -> np.ndarray:
    """[class, band]: which bands hold enough of their class's time."""
    return np.nan_to_num(point.metrics[by_band("time_share", word)].mean) >= THIN


def extremes(
    point: Point, name: str, word: str, classes: np.ndarray | bool = True, is_sure: bool = False
) -> tuple[Band, Band] | None:
    """Where a metric is lowest and highest, if two bands of these classes can be judged.

    With `is_sure`, a band goes by the end of its interval that is nearer to the others.
    """
    if (found := point.metrics.get(by_band(name, word))) is None:
        return None
    doubt = found.ci95 if is_sure else np.zeros(found.mean.shape)
    is_kept = judged(point, word) & np.isfinite(found.mean + doubt) & np.reshape(classes, (-1, 1))
    if (has_interval := is_kept & np.isfinite(found.ci95)).sum() > 1:
        is_kept = has_interval
    bands = [(int(row), int(band)) for row, band in np.argwhere(is_kept)]
    if len(bands) < 2:
        return None
    bands.remove(lowest := min(bands, key=lambda at: found.mean[at] + doubt[at]))
    return lowest, max(bands, key=lambda at: found.mean[at] - doubt[at])


def quotient(most: Estimate, least: Estimate) -> Estimate:
    """Of the highest of some values and the lowest.

    Their relative half-widths add, since one's gain is another's loss, and since noise alone would
    set the two apart.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, values = most.mean / least.mean, most.values / least.values
        ci95 = mean * (most.ci95 / most.mean + least.ci95 / least.mean)
    mean, ci95, values = (np.where(np.isfinite(x), x, np.nan) for x in (mean, ci95, values))
    return Estimate(mean, ci95, values)


def max_min(point: Point, name: str, word: str, classes: np.ndarray | bool = True) -> Estimate:
    """The highest band over the lowest."""
    if not (ends := extremes(point, name, word, classes)):
        return Estimate(np.array(np.nan), np.array(np.nan), np.full(point.replications, np.nan))
    least, most = (select(point.metrics[by_band(name, word)], band) for band in ends)
    return quotient(most, least)


def _add_max_min(point: Point, scenario: Scenario, word: str) -> None:
    groups = scenario.classes.values()
    names = ["packet_delay_ms" if group.packets else "relative_share" for group in groups]
    own = [max_min(point, name, word, np.arange(len(names)) == k) for k, name in enumerate(names)]
    mean, ci95, values = zip(*((each.mean, each.ci95, each.values) for each in own), strict=True)
    stacked = Estimate(np.array(mean), np.array(ci95), np.column_stack(values))
    point.metrics[f"classes.{word}_max_min"] = stacked
    of_cell = "relative_share" if "relative_share" in names else "packet_delay_ms"
    point.metrics[f"cell.{word}_max_min"] = max_min(point, of_cell, word)


def add_to(point: Point, scenario: Scenario, tally: Tally, unstable: Collection[str]) -> None:
    """Add these metrics to a point that has all its others."""
    placed = np.array([group.is_placed for group in scenario.classes.values()])
    for word, part in _PARTS.items():
        if BAND_AXES[word] not in point.axes:
            continue
        kept = (placed | (word == "sinr"))[:, None]
        sums = {
            key.removeprefix("band_"): counter[..., part] * kept
            for key, counter in tally.items()
            if key.startswith("band_")
        }
        point.metrics |= _of_classes(scenario, sums, word, unstable)
        if word == "distance":
            _of_movers(point, scenario, sums, tally["time_s"])
        _add_max_min(point, scenario, word)
