"""From the replications' counters (see `engines.tally`) to shares and throughputs."""

from collections.abc import Callable

import numpy as np

from slotsim.engines.tally import Tally
from slotsim.metrics import drops
from slotsim.metrics.intervals import jackknife, mean_interval, ratio
from slotsim.metrics.point import Estimate
from slotsim.radio.rates import capped_db
from slotsim.scenario import Scenario

Metrics = dict[str, Estimate]


def by_class(scenario: Scenario, of_users: np.ndarray) -> np.ndarray:
    """Sums over each class's permanent users, who lie along the last axis."""
    ends = np.cumsum(scenario.user_counts())
    return np.stack([part.sum(axis=-1) for part in np.split(of_users, ends[:-1], -1)], axis=-1)


def select(estimate: Estimate, index: object) -> Estimate:
    """Index the dimensions of an estimate."""
    key: tuple = index if isinstance(index, tuple) else (index,)
    mean, ci95 = np.array(estimate.mean[key]), np.array(estimate.ci95[key])
    return Estimate(mean, ci95, estimate.values[(slice(None), *key)])


def withhold(estimate: Estimate, rows: np.ndarray) -> Estimate:
    """Blank the rows of the first dimension to which a metric does not apply."""
    estimate.mean[rows] = estimate.ci95[rows] = estimate.values[:, rows] = np.nan
    return estimate


def _over_drops(statistic: Callable[..., np.ndarray], *counters: np.ndarray) -> Estimate:
    """The mean of each drop's own value. One that is 0 / 0 is left out; an infinity leaves none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        values = statistic(*counters)
    defined = values[~np.isnan(values)]
    has_mean = len(defined) and np.isfinite(defined).all()
    mean, ci95 = mean_interval(defined) if has_mean else (np.nan, np.nan)
    return Estimate(np.array(mean), np.array(ci95), np.where(np.isfinite(values), values, np.nan))


def _jain(amounts: np.ndarray) -> np.ndarray:
    return amounts.mean(axis=1) ** 2 / (amounts**2).mean(axis=1)


def _gain(
    kbit: np.ndarray, offered_kbit: np.ndarray, held_s: np.ndarray, time_s: np.ndarray
) -> np.ndarray:
    """`held_s` is the time for which a sector had users, summed over the sectors."""
    return np.nansum(kbit / offered_kbit, axis=1) / (held_s / time_s)


def _fairness(scenario: Scenario, tally: Tally) -> Metrics:
    """Functions of several users. Counters are pooled only where the users stay the same."""
    estimate = _over_drops if drops.is_drop(scenario) else jackknife
    service_s, kbit = tally["user_service_s"], tally["user_kbit"]
    backlogged = drops.backlogged(scenario)
    metrics = {}
    if backlogged.sum() > 1:
        metrics["cell.throughput_jain"] = estimate(_jain, kbit[:, backlogged])
    if "flow_kbit" in tally or "packets" in tally:
        return metrics
    if scenario.link.model == "ideal":  # early termination would pass for the scheduler's doing
        time_s = tally["time_s"]
        held_s = tally["user_fair_s"].sum(axis=1) if "user_fair_s" in tally else time_s
        if scenario.has_reuse:  # a fair share is then only of the sector's part of the band
            held_s = tally["sector_busy_s"].sum(axis=1)
        metrics["cell.gain"] = estimate(_gain, kbit, tally["user_offered_kbit"], held_s, time_s)
    if "user_fair_s" in tally:  # a share is then judged against the user's own sector
        service_s = service_s / np.maximum(tally["user_fair_s"], 1e-300)
    if len(backlogged) > 1:
        metrics |= {
            "cell.share_max_min": estimate(lambda s: s.max(axis=1) / s.min(axis=1), service_s),
            "cell.share_cv": estimate(lambda s: s.std(axis=1) / s.mean(axis=1), service_s),
            "cell.share_jain": estimate(_jain, service_s),
        }
    return metrics


def _sinr_db_s(scenario: Scenario, tally: Tally) -> np.ndarray:
    """The engine counts the mean of a whole trace; take it over the measured time instead."""
    integrals, time_s = tally["user_sinr_db_s"].copy(), tally["time_s"]
    first, stop_s = 0, scenario.slots * scenario.slot_s
    for group in scenario.classes.values():
        for user, series in enumerate(group.trace.series() if group.trace else (), first):
            heard = series._replace(snr_db=capped_db(scenario.rate, series.snr_db))
            integrals[:, user] = heard.mean_db(stop_s - float(time_s.max()), stop_s) * time_s
        first += group.count
    return integrals


def _fair_s(tally: Tally) -> np.ndarray:
    """Each permanent user's time under an equal split among all who are present, flows included."""
    if "user_fair_s" in tally:
        return tally["user_fair_s"]
    of_flows_s = tally["flow_fair_s"].sum(axis=1) if "flow_fair_s" in tally else 0
    return (tally["time_s"] - of_flows_s) / tally["user_service_s"].shape[1]


def service_metrics(scenario: Scenario, tally: Tally) -> Metrics:
    """Shares and throughputs of the cell, the classes and the permanent users."""
    time_s, service_s, user_kbit = tally["time_s"], tally["user_service_s"], tally["user_kbit"]
    sector_s, macro_s = time_s * scenario.sectors, time_s * scenario.macro_sectors
    class_kbit, class_s = by_class(scenario, user_kbit), by_class(scenario, service_s)
    if "flow_kbit" in tally:
        class_kbit += tally["flow_kbit"]
        class_s += tally["flow_service_s"]
    metrics = {
        "cell.throughput_kbps": ratio(class_kbit.sum(axis=1), macro_s),
        "classes.throughput_kbps": ratio(class_kbit, macro_s),
        "classes.slot_share": ratio(class_s, sector_s),
    }
    if scenario.channel.feedback_delay_slots and "lost_s" in tally:
        metrics["cell.lost_share"] = ratio(tally["lost_s"], sector_s)
    if not service_s.shape[1]:
        return metrics
    metrics |= {
        "users.slot_share": ratio(service_s, time_s),
        "users.relative_share": ratio(service_s, _fair_s(tally)),
        "users.throughput_kbps": ratio(user_kbit, time_s),
        "users.mean_rate_kbps": ratio(tally["user_offered_kbit"], time_s),
    }
    if "user_sinr_db_s" in tally:
        metrics["users.mean_sinr_db"] = ratio(_sinr_db_s(scenario, tally), time_s)
    return metrics | _fairness(scenario, tally)
