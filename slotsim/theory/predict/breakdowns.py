"""Delay by size, mean SNR and distance: under equal sharing it is size / mean rate, stretched."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slotsim.scenario import Scenario
from slotsim.scenario.distributions import distribution_of
from slotsim.theory.predict.offered import Offer
from slotsim.traffic import bins


def per_class(scenario: Scenario, flows: list[Offer], values: ArrayLike) -> np.ndarray:
    """Spread one value (or row) per class of flows over all classes, with NaN for the others."""
    rows = np.asarray(values, dtype=float)
    table = np.full((len(scenario.classes), *rows.shape[1:]), np.nan)
    table[[offer.position for offer in flows]] = rows
    return table


class Delays(NamedTuple):
    """A class's mean delay on each of its links is `s_per_kbit` x size + `fixed_s`."""

    s_per_kbit: np.ndarray
    fixed_s: np.ndarray


def metrics(
    scenario: Scenario, flows: list[Offer], delays: list[Delays], admitted: float
) -> dict[str, np.ndarray]:
    """For each class, and for the cell over all arrivals (Borst, section III)."""
    axes, found = bins.axes(scenario), {}
    arrivals = np.array([[offer.arrivals_per_s] for offer in flows])
    pairs = list(zip(flows, delays, strict=True))

    def add_mean(name: str, totals: np.ndarray, chances: np.ndarray) -> None:
        found[f"classes.{name}"] = per_class(scenario, flows, _ratio(totals, chances))
        pooled = (arrivals * totals).sum(axis=0), (arrivals * chances).sum(axis=0)
        found[f"cell.{name}"] = _ratio(*pooled)

    if "size_bin_kbit" in axes:
        chances, kbit = np.stack([_by_size(o, axes["size_bin_kbit"]) for o in flows], axis=1)
        means = np.array([[offer.members.mean(each) for each in own] for offer, own in pairs])
        add_mean("size_by_size_kbit", kbit, chances)
        add_mean("delay_by_size_s", kbit * means[:, :1] + chances * means[:, 1:], chances)
    for word, axis in (("snr", "snr_bin_db"), ("distance", "distance_bin_m")):
        if axis in axes:
            chances, delay_s = np.stack([_by_place(*p, word, axes[axis]) for p in pairs], axis=1)
            add_mean(f"delay_by_{word}_s", delay_s, chances)
            present = arrivals * admitted * delay_s
            found[f"classes.mean_flows_by_{word}"] = per_class(scenario, flows, present)
            found[f"cell.mean_flows_by_{word}"] = present.sum(axis=0)
    return found


def _by_size(offer: Offer, edges: np.ndarray) -> np.ndarray:
    """P(size in bin) and E[size; size in bin]."""
    size, inner = distribution_of(offer.group.size_kbit), np.nextafter(edges[1:], 0)
    reached = size.survival(inner)
    kbit_below = size.limited_mean(inner) - inner * reached
    chances = -np.diff(reached, prepend=1.0, append=0.0)
    return np.stack([chances, np.diff(kbit_below, prepend=0.0, append=size.expectation)])


def _by_place(offer: Offer, delays: Delays, word: str, edges: np.ndarray) -> np.ndarray:
    """P(flow in bin) and E[delay; flow in bin]; zeros for a class off this axis."""
    members = offer.members
    if offer.group.is_placed != (word == "distance"):
        return np.zeros((2, edges.size))
    coordinate = members.sinr_db if members.distance_m is None else members.distance_m
    index = bins.bin_of(edges, coordinate + 1e-9)  # dB values return from ratios a hair low
    delay_s = offer.size_kbit * delays.s_per_kbit + delays.fixed_s
    terms = (members.weights, members.weights * delay_s)
    return np.stack([np.bincount(index, term, edges.size) for term in terms])


def _ratio(totals: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """NaN in bins so unlikely that their mean would be rounding error."""
    likely = chances > 1e-10 * chances.sum(axis=-1, keepdims=True)
    return np.divide(totals, chances, out=np.full(totals.shape, np.nan), where=likely)
