"""The law of each permanent user's rate in a slot, in the form that `fair_shares` takes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slotsim.radio import rates
from slotsim.radio.population import Population
from slotsim.radio.sinr import Links
from slotsim.scenario import Rate
from slotsim.theory.fair_shares import RateLaws

_BINS = 48  # of a continuous rate
_LOW_TAIL, _HIGH_TAIL = 3e-3, 1e-5  # of the fading, which the first and last bins take in


def outcomes(rate: Rate, shape: float) -> int:
    """How many rates `of_links` lists for each link."""
    table = rate.table()
    return 1 if np.isinf(shape) else _BINS if table is None else len(table[0])


def picked(members: Population, quantiles: np.ndarray) -> Links:
    """The links at these quantiles of the mean rate."""
    order, links = np.argsort(members.rates_kbps), members.links
    index = order[np.searchsorted(np.cumsum(members.weights[order])[:-1], quantiles)]
    return replace(links, signal=links.signal[index], interferers=links.interferers[:, index])


def of_links(links: Links, rate: Rate) -> RateLaws:
    """Each link's own law, as arrays [link, outcome]."""
    if np.isinf(links.shape):
        kbps = links.mean_rate_kbps(rate)[:, None]
        return _laws(kbps, np.ones(kbps.shape))
    if table := rates.grades(rate):
        return _laws(table[1][1:], links.grade_probabilities(table[0])[:, 1:])
    return _binned(links, rate, np.geomspace(*_reach(links), _BINS + 1, axis=-1))


def of_mixture(members: Population, most_links: int = 256, bins: int = 192) -> RateLaws:
    """The law over all of a population's links, as arrays [outcome]."""
    links, rate, weights = members.links, members.radio.rate, members.weights
    if weights.size > most_links:
        links = picked(members, (np.arange(most_links) + 0.5) / most_links)
        weights = np.full(most_links, 1 / most_links)
    if table := rates.grades(rate):
        return _laws(table[1][1:], weights @ links.grade_probabilities(table[0])[:, 1:])
    if np.isinf(links.shape):
        return _laws(links.mean_rate_kbps(rate), weights)
    low, high = _reach(links)
    kbps, chances, spread = _binned(links, rate, np.geomspace(low.min(), high.max(), bins + 1))
    return RateLaws(kbps, weights @ chances, spread)


def stacked(laws: Sequence[RateLaws]) -> RateLaws:
    """The laws of several users, along the axis before the outcomes. Short lists are padded."""
    most = max(each.kbps.shape[-1] for each in laws)

    def padded(values: np.ndarray, fill: float) -> np.ndarray:
        room = np.full((*values.shape[:-1], most - values.shape[-1]), fill)
        return np.concatenate([values, room], axis=-1)

    fields = zip(zip(*laws, strict=True), (1.0, 0.0, 0.0), strict=True)
    return RateLaws(*(np.stack([padded(x, fill) for x in own], axis=-2) for own, fill in fields))


def _laws(kbps: np.ndarray, chances: np.ndarray) -> RateLaws:
    kbps = np.broadcast_to(kbps, chances.shape)
    return RateLaws(np.where(kbps > 0, kbps, 1.0), chances * (kbps > 0), np.zeros(kbps.shape))


def _reach(links: Links) -> tuple[np.ndarray, np.ndarray]:
    """The SINRs between which each link nearly always lies."""
    low, high = links.span(_LOW_TAIL, _HIGH_TAIL)
    # An interferer that fades away leaves the SINR far above its mean, though seldom.
    return low * links.mean_sinr, high * np.minimum(links.signal, 100 * links.mean_sinr)


def _binned(links: Links, rate: Rate, edges: np.ndarray) -> RateLaws:
    chances = -np.diff(links.survival(edges[..., 1:-1]), prepend=1.0, append=0.0)
    logs = np.log(np.maximum(rates.rate_kbps(rate, edges), 1e-200))
    middles = np.exp((logs[..., 1:] + logs[..., :-1]) / 2)
    return RateLaws(middles, np.maximum(chances, 0), np.diff(logs) / 2)
