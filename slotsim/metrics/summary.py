"""One sweep point's results: the metrics, with theory and warnings beside them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from slotsim.engines.tally import Tally, stack
from slotsim.kernels.core.bins import gap_edges
from slotsim.metrics import (
    caveats,
    course,
    drops,
    fairness_limits,
    link_warnings,
    network,
    perceived,
    population,
    positions,
    satisfaction,
    steadiness,
)
from slotsim.metrics.catalogue import METRICS, TURN_GAPS
from slotsim.metrics.flows import flow_metrics
from slotsim.metrics.intervals import percentiles
from slotsim.metrics.packets import packet_metrics
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.service import Metrics, service_metrics, withhold
from slotsim.radio.warnings import notices as radio_notices
from slotsim.scenario import Scenario
from slotsim.scenario.warnings import short_window
from slotsim.theory.predict import predict
from slotsim.theory.predict.conditions import user_weights
from slotsim.theory.prediction import Prediction
from slotsim.traffic.bins import axes as axes_of

_TRIMMED_AXES = ("flows", "delay_bin_s", "packet_delay_bin_ms", "queue_bin_packets")
_NEGLIGIBLE = 1e-10  # a probability from theory that keeps no bin


def _needs_steady_state(key: str) -> bool:
    return any(word in key for word in ("delay", "flow_throughput", "queue", "packet_loss"))


def _withhold_unstable(
    metrics: Metrics, scenario: Scenario, unstable: set[str], sectors: np.ndarray | None
) -> None:
    """`sectors` says which of a network's fill up, where they can be told from the others."""
    rows = np.array([name in unstable for name in scenario.classes])
    flows_unstable = any(scenario.classes[name].is_flows for name in unstable)
    for key in filter(_needs_steady_state, list(metrics)):
        estimate = metrics[key]
        if key.startswith("classes."):
            withhold(estimate, rows)
            for curve in estimate.further.values():
                curve[rows] = np.nan
        elif key.startswith("users."):
            withhold(estimate, np.repeat(rows, scenario.user_counts()))
        elif key.startswith("sectors.") and sectors is not None and sectors.any():
            withhold(estimate, sectors)
        elif flows_unstable:
            del metrics[key]


def _add_theory(metrics: Metrics, prediction: Prediction, replications: int) -> None:
    for key, predicted in prediction.metrics.items():
        if key not in metrics:
            shape = predicted.value.shape
            blank = np.full(shape, np.nan)
            metrics[key] = Estimate(blank, blank.copy(), np.full((replications, *shape), np.nan))
        estimate = metrics[key]
        estimate.theory, estimate.exact = predicted.value, predicted.exact
        estimate.further |= predicted.further


def _trim(metrics: Metrics, axes: dict[str, np.ndarray], axis: str) -> None:
    """Drop the bins at the far end, and for delays the near end too, that nothing reached."""
    along = [estimate for key, estimate in metrics.items() if METRICS[key].axis == axis]
    filled = np.zeros(len(axes[axis]), dtype=bool)
    for estimate in along:
        theory = [] if estimate.theory is None else [estimate.theory > _NEGLIGIBLE]
        for reached in ((estimate.values > 0).any(axis=0), *theory):
            filled |= reached.reshape(-1, len(filled)).any(axis=0)
    used = np.flatnonzero(filled) if filled.any() else [0]
    kept = slice(used[0] if axis == "delay_bin_s" else 0, used[-1] + 1)
    axes[axis] = axes[axis][kept]
    for estimate in along:
        for name in ("mean", "ci95", "values", "theory"):
            if (array := getattr(estimate, name)) is not None:
                setattr(estimate, name, array[..., kept].copy())
        estimate.further = {name: curve[..., kept] for name, curve in estimate.further.items()}


def _is_empty(estimate: Estimate) -> bool:
    arrays = (estimate.mean, estimate.theory, *estimate.further.values())
    return all(array is None or np.isnan(array).all() for array in arrays)


def _tidy(point: Point) -> None:
    """Put the metrics in the catalogue's order, without the empty ones and their axes."""
    found = point.metrics
    point.metrics = {k: found[k] for k in METRICS if k in found and not _is_empty(found[k])}
    used = {METRICS[key].axis for key in point.metrics}
    point.axes = {name: values for name, values in point.axes.items() if name in used}
    for axis in point.axes.keys() & _TRIMMED_AXES:
        _trim(point.metrics, point.axes, axis)


def _describe_users(scenario: Scenario) -> list[dict[str, Any]]:
    weights = user_weights(scenario)
    is_weighted = bool(set(weights) - {1, None})
    described = []
    for user, weight in zip(scenario.users(), weights, strict=True):
        own = {name: getattr(user, name) for name in ("distance_m", "angle_deg", "snr_db")}
        own = {"class": user.class_name, **own, "weight": weight if is_weighted else None}
        described.append({name: value for name, value in own.items() if value is not None})
    return described


def summarise(
    scenario: Scenario,
    params: dict[str, Any],
    tallies: Sequence[Tally],
    prediction: Prediction | None = None,
) -> Point:
    """The results of some replications, in order; with none, theory alone."""
    prediction = predict(scenario) if prediction is None else prediction
    axes = axes_of(scenario)
    metrics: Metrics = {}
    warnings = [*scenario.notices(), *radio_notices(scenario), *prediction.warnings]
    service_s = None
    if tallies:
        tally = stack(tallies)
        service_s = tally["user_service_s"]
        metrics = service_metrics(scenario, tally)
        if "turn_gaps" in tally:
            gaps = tally["turn_gaps"], gap_edges() * scenario.run.slot_ms
            metrics[TURN_GAPS] = percentiles(*gaps, axes["percentile"], False)
        if "flow_s" in tally:
            metrics |= flow_metrics(scenario, tally, axes)
        if "packets" in tally:
            metrics |= packet_metrics(scenario, tally, axes)
        if "perceived" in tally:
            metrics |= perceived.perceived_metrics(scenario, tally)
            axes |= {name: values.copy() for name, values in perceived.AXES.items()}
        if "link_packets" in tally:
            metrics |= network.link_metrics(scenario, tally)
        if scenario.engine.has_sectors:
            metrics |= network.network_metrics(scenario, tally)
        if "series" in tally:
            metrics |= course.series_metrics(scenario, tally["series"])
        growing, notices = steadiness.unsettled(scenario, tally, prediction.unstable)
        unstable = growing | prediction.unstable
        warnings += notices + steadiness.shortness(scenario, tally, unstable)
        warnings += link_warnings.notices(scenario, tally, metrics)
        warnings += caveats.notices(scenario, metrics, is_stable=not unstable)
        if unstable:
            is_told = "sector_flow_s" in tally and not prediction.unstable
            is_told = is_told and not tally["overloaded"].any()
            sectors = steadiness.growing_sectors(tally) if is_told else None
            _withhold_unstable(metrics, scenario, unstable, sectors)
        elif "cell.mean_flows" in metrics and all(w.code != "short-window" for w in warnings):
            flows = float(metrics["cell.mean_flows"].mean)
            warnings += short_window(scenario, len(scenario.users()) / scenario.sectors + flows)
    classes, users = list(scenario.classes), _describe_users(scenario)
    point = Point(dict(params), len(tallies), classes, users, axes, metrics, warnings)
    if tallies and len(tally["batch_time_s"]) < len(tallies):
        point.batches = len(tally["batch_time_s"])
    if scenario.engine.has_sectors:
        point.sectors = network.describe_sectors(scenario)
    if tallies and scenario.output.timeline_slots:
        course.add_timeline(point, scenario, tallies[0])
    if drops.is_drop(scenario):
        point.drops = drops.drawn_users(scenario, len(tallies))
        point.warnings += drops.notices(scenario, service_s)
        if tallies:
            population.add_to(point, scenario)
            fairness_limits.add_to(point, scenario)
    if tallies:
        satisfaction.add_to(point, scenario, tally)
    if tallies and "band_time_s" in tally:
        positions.add_to(point, scenario, tally, unstable)
    _add_theory(metrics, prediction, len(tallies))
    _tidy(point)
    return point
