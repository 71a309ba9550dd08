"""The law of a user's score, weight x rate, under the fixed-weight schedulers."""

from collections.abc import Sequence

import numpy as np

from slotsim.radio import rates
from slotsim.radio.population import Population
from slotsim.theory.win_probability import Scores

_BINS, _SAMPLED_BINS, _SEARCH_BINS = 4096, 192, 48
_GUMBEL_RANGE = (-3.7, 24.0)  # the top score lies outside with probability 4e-11


def score_weights(members: Population, weight: float, relative: bool) -> np.ndarray:
    """What multiplies the rate on each link: the weight, over the mean rate if `relative`."""
    if not relative:
        return np.full(members.weights.size, weight)
    means = members.rates_kbps
    return np.divide(weight, means, out=np.zeros_like(means), where=means > 1e-200)


def score_laws(
    populations: Sequence[Population], multipliers: Sequence[np.ndarray], counts: np.ndarray
) -> list[Scores]:
    """Each kind of user's outcomes. Continuous scores are put in bins that all kinds share."""
    pairs = list(zip(populations, multipliers, strict=True))
    radio = populations[0].radio
    if np.isinf(radio.shape):
        return [Scores(w * p.rates_kbps, p.weights, p.rates_kbps) for p, w in pairs]
    if table := rates.grades(radio.rate):
        return [_graded(members, multiplier, *table) for members, multiplier in pairs]
    work = sum(members.weights.size for members in populations)
    edges = _shared_edges(
        pairs, counts, _BINS if work <= 128 else max(_SAMPLED_BINS, 2**19 // work)
    )
    return [_binned(members, multiplier, edges) for members, multiplier in pairs]


def _graded(
    members: Population, multiplier: np.ndarray, thresholds: np.ndarray, rates_kbps: np.ndarray
) -> Scores:
    chances = members.weights[:, None] * members.links.grade_probabilities(thresholds)
    if np.ptp(multiplier) == 0:
        return Scores(multiplier[0] * rates_kbps, chances.sum(axis=0), rates_kbps)
    return Scores(np.outer(multiplier, rates_kbps), chances, np.tile(rates_kbps, multiplier.size))


def _survival(members: Population, multiplier: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """P(score >= s) on each link."""
    wanted_kbps = scores / np.maximum(multiplier[:, None], 1e-200)
    return members.links.survival(rates.needed_sinr(members.radio.rate, wanted_kbps))


def _shared_edges(
    pairs: list[tuple[Population, np.ndarray]], counts: np.ndarray, bins: int
) -> np.ndarray:
    """Edges even in -ln(-ln P(top score < s)), which puts them where slots are decided."""
    typical = np.concatenate([w * members.rates_kbps for members, w in pairs])
    logs = np.log(max(typical.max(), 1e-200)) + np.linspace(-40, 16, _SEARCH_BINS)
    for count in (_SEARCH_BINS, _SEARCH_BINS, bins):
        above = np.array([p.weights @ _survival(p, w, np.exp(logs)) for p, w in pairs])
        hazard = -counts @ np.log1p(-np.minimum(above, 1 - 1e-16))
        gumbel = np.clip(-np.log(np.maximum(hazard, 1e-300)), *_GUMBEL_RANGE)
        first = max(np.searchsorted(gumbel, gumbel[0], side="right") - 1, 0)
        useful = slice(first, max(np.searchsorted(gumbel, gumbel[-1]), first) + 1)
        # Bins are even in ln s as well, since the Gumbel scale is all but flat for a lone user.
        ruler = gumbel[useful] + logs[useful]
        logs = np.interp(np.linspace(ruler[0], ruler[-1], count), ruler, logs[useful])
    return np.exp(logs)


def _binned(members: Population, multiplier: np.ndarray, edges: np.ndarray) -> Scores:
    """The first bin reaches down to 0, and the last up to infinity."""
    middles = np.sqrt(edges[1:]) * np.sqrt(edges[:-1])
    survival = _survival(members, multiplier, edges[1:-1])
    chances = -np.diff(survival, prepend=(multiplier > 0)[:, None] * 1.0, append=0.0)
    probability = members.weights @ chances
    per_score = (members.weights / np.maximum(multiplier, 1e-200)) @ chances
    # Only the order of the bins matters, and it must survive the test for ties.
    rank = 1.0 + np.arange(middles.size)
    return Scores(rank, probability, middles * per_score / np.maximum(probability, 1e-300))
