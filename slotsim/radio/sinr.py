"""The law of the SINR under fast fading, given the mean powers of the paths (Wu, equation 20)."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from slotsim.radio import fading, rates
from slotsim.radio.propagation import serving_sectors
from slotsim.scenario import Cell, Rate

_INTERFERENCE_NODES = 32
_RATE_NODES = 96


@dataclass(frozen=True, eq=False)
class Links:
    """Many links at once. Powers are means over fast fading, in units of the noise."""

    shape: float  # Nakagami m of every path
    signal: np.ndarray  # (links,)
    interferers: np.ndarray  # (other sites, links); no rows for a single link

    @classmethod
    def single(cls, shape: float, snr_db: np.ndarray) -> "Links":
        """Links without interference."""
        signal = rates.from_db(snr_db).ravel()
        return cls(shape, signal, np.empty((0, signal.size)))

    @classmethod
    def in_cell(
        cls, shape: float, cell: Cell, path_snr_db: np.ndarray, choice: np.ndarray | None = None
    ) -> "Links":
        """Links from every sector's SNR, shape (links, sectors); `choice` as `serving_sectors`."""
        powers = rates.from_db(np.ascontiguousarray(path_snr_db.T))
        signal = powers[0].copy()
        if cell.serving == "strongest":
            best, link = serving_sectors(cell, path_snr_db, choice), np.arange(signal.size)
            signal, powers[best, link] = powers[best, link], signal
        return cls(shape, signal, powers[1:])

    @property
    def exact(self) -> bool:
        """Whether the SINR's law is known exactly."""
        return self.shape <= 1 or np.isinf(self.shape) or len(self.interferers) == 0

    @cached_property
    def mean_sinr(self) -> np.ndarray:
        """The SINR before fast fading."""
        return self.signal / (1 + self.interferers.sum(axis=0))

    def survival(self, sinr: np.ndarray) -> np.ndarray:
        """P(SINR >= θ), shape (links, k), for θ of shape (k,) or (links, k).

        With Rayleigh fading it is exp(-θ/S) Π 1 / (1 + θ I_i / S).
        """
        if self._is_exponential_mixture:
            needed = np.ascontiguousarray((sinr / self.signal[:, None]).T)
            rates_and_weights = zip(*fading.exponential_mixture(self.shape), strict=True)
            terms = (w * self._laplace(decay * needed).T for decay, w in rates_and_weights)
        else:
            terms = (
                w[:, None] * fading.survival(self.shape, sinr / snr[:, None])
                for snr, w in zip(*self._as_single_links, strict=True)
            )
        return reduce(np.add, terms)

    def grade_probabilities(self, thresholds: np.ndarray) -> np.ndarray:
        """The chance of each grade of a table, shape (links, thresholds + 1); rate 0 first."""
        return np.maximum(-np.diff(self.survival(thresholds), prepend=1.0, append=0.0), 0.0)

    def mean_rate_kbps(self, rate: Rate) -> np.ndarray:
        """Each link's mean rate, E[R] = ∫ P(SINR >= θ) dR(θ)."""
        if np.isinf(self.shape):
            return rates.rate_kbps(rate, self.mean_sinr)
        if table := rates.grades(rate):
            return self.survival(table[0]) @ np.diff(table[1])
        if self._is_exponential_mixture:
            low, high = np.log(1e-8 * np.minimum(self.mean_sinr, 1)), np.log(60 * self.signal)
            sinr = np.exp(np.linspace(low, high, _RATE_NODES, axis=-1))
            heights = self.survival(sinr) * rates.slope_kbps(rate, sinr)
            return heights.sum(axis=1) * (high - low) / (_RATE_NODES - 1)
        gains, weights = (
            (np.ones(1), np.ones(1)) if rate.model == "linear" else fading.quadrature(self.shape)
        )
        terms = (
            w * (rates.rate_kbps(rate, snr[:, None] * gains) @ weights)
            for snr, w in zip(*self._as_single_links, strict=True)
        )
        return reduce(np.add, terms)

    @property
    def _is_exponential_mixture(self) -> bool:
        """Whether the interferers are best taken through their Laplace transform."""
        return self.shape <= 1 and len(self.interferers) > 0

    def _laplace(self, u: np.ndarray) -> np.ndarray:
        """E[exp(-u (noise + interference))] = exp(-u) Π (1 + u I_i / m)^-m; u is (k, links)."""
        product, factor = np.ones_like(u), np.empty_like(u)
        with np.errstate(over="ignore"):
            for power in self.interferers:
                np.multiply(u, power / self.shape, out=factor)
                factor += 1
                product *= factor
        return np.exp(-u) / product**self.shape

    @cached_property
    def _as_single_links(self) -> tuple[np.ndarray, np.ndarray]:
        """Mean SNRs and weights, shape (nodes, links), of single links that mix to the same law.

        For m > 1, the sum of the interferers is replaced by the shifted gamma law with the same
        first three moments, which is exact for one interferer and for equal ones.
        """
        if np.isinf(self.shape) or len(self.interferers) == 0:
            return self.mean_sinr[None], np.ones((1, self.signal.size))
        first, second, third = ((self.interferers**k).sum(axis=0) for k in (1, 2, 3))
        varying = second**2 / third
        gains, weights = fading.quadrature(self.shape * varying**2 / second, _INTERFERENCE_NODES)
        return self.signal / (1 + first - varying + varying * gains.T), weights.T
