"""Delay by size, mean SNR and distance: under equal sharing it is size / mean rate, stretched."""

import numpy as np
from numpy.typing import ArrayLike

from slotsim.scenario import Scenario
from slotsim.scenario.distributions import distribution_of
from slotsim.theory.occupancy import Occupancy
from slotsim.theory.predict.offered import Offer
from slotsim.theory.prediction import Prediction
from slotsim.traffic import bins


def per_class(scenario: Scenario, flows: list[Offer], values: ArrayLike) -> np.ndarray:
    """Spread one value (or row) per class of flows over all classes, with NaN for the others."""
    rows = np.asarray(values, dtype=float)
    table = np.full((len(scenario.classes), *rows.shape[1:]), np.nan)
    table[[offer.position for offer in flows]] = rows
    return table


def add_to(
    prediction: Prediction,
    scenario: Scenario,
    flows: list[Offer],
    occupancy: Occupancy,
    exact: bool,
) -> None:
    """E[delay | size / mean rate = b] = b E[N] / (ρ (1 - L)) (Borst, section III)."""
    axes, stretch = bins.axes(scenario), occupancy.stretch
    arrivals = np.array([[offer.arrivals_per_s] for offer in flows])

    def add_mean(name: str, totals: np.ndarray, chances: np.ndarray) -> None:
        """Record totals / chances per class, and for the cell over all arrivals."""
        prediction.add(
            f"classes.{name}", per_class(scenario, flows, _ratio(totals, chances)), exact
        )
        pooled = _ratio((arrivals * totals).sum(axis=0), (arrivals * chances).sum(axis=0))
        prediction.add(f"cell.{name}", pooled, exact)

    if "size_bin_kbit" in axes:
        chances, kbit = np.stack(
            [_by_size(offer, axes["size_bin_kbit"]) for offer in flows], axis=1
        )
        s_per_kbit = np.array([[offer.service_s / offer.size_kbit] for offer in flows])
        add_mean("size_by_size_kbit", kbit, chances)
        add_mean("delay_by_size_s", kbit * s_per_kbit * stretch, chances)
    for word, axis in (("snr", "snr_bin_db"), ("distance", "distance_bin_m")):
        if axis in axes:
            chances, service_s = np.stack([_by_place(o, word, axes[axis]) for o in flows], axis=1)
            add_mean(f"delay_by_{word}_s", service_s * stretch, chances)
            present = arrivals * service_s / occupancy.load * occupancy.mean_flows
            prediction.add(
                f"classes.mean_flows_by_{word}", per_class(scenario, flows, present), exact
            )
            prediction.add(f"cell.mean_flows_by_{word}", present.sum(axis=0), exact)


def _by_size(offer: Offer, edges: np.ndarray) -> np.ndarray:
    """P(size in bin) and E[size; size in bin]."""
    size, inner = distribution_of(offer.group.size_kbit), np.nextafter(edges[1:], 0)
    reached = size.survival(inner)
    kbit_beyond = size.expectation - size.limited_mean(inner) + inner * reached
    tails = np.stack([np.append(1.0, reached), np.append(size.expectation, kbit_beyond)])
    return -np.diff(tails, append=0.0)


def _by_place(offer: Offer, word: str, edges: np.ndarray) -> np.ndarray:
    """P(flow in bin) and E[size / mean rate; flow in bin]; zeros for a class off this axis."""
    members = offer.members
    if offer.group.is_placed != (word == "distance"):
        return np.zeros((2, edges.size))
    coordinate = members.sinr_db if members.distance_m is None else members.distance_m
    index = bins.bin_of(edges, coordinate + 1e-9)  # dB values return from ratios a hair low
    terms = (members.weights, members.weights * offer.size_kbit * offer.link_s_per_kbit)
    return np.stack([np.bincount(index, term, edges.size) for term in terms])


def _ratio(totals: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """NaN in bins so unlikely that their mean would be rounding error."""
    likely = chances > 1e-10 * chances.sum(axis=-1, keepdims=True)
    return np.divide(totals, chances, out=np.full(totals.shape, np.nan), where=likely)
