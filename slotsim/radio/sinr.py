"""The law of the SINR under fast fading, given the mean powers of the paths (Wu, equation 20)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slotsim.radio import fading, nakagami, rates
from slotsim.radio.propagation import serving_sectors
from slotsim.radio.shadowing import even_points
from slotsim.scenario import Cell, Rate

_RATE_NODES = 96
_LOAD_SAMPLES = 256


@dataclass(frozen=True, eq=False)
class Links:
    """Many links at once. Powers are one antenna's means over fast fading, in units of the noise.

    Maximum-ratio combining adds up the antennas' signals, and leaves the law of the rest as it is.
    """

    shape: float  # Nakagami m of every path
    signal: np.ndarray  # (links,)
    interferers: np.ndarray  # (other sectors, links); no rows for a single link
    load: float = 1.0  # the chance that an interferer transmits
    antennas: int = 1  # more than one need Rayleigh fading, or none

    @classmethod
    def single(cls, shape: float, snr_db: np.ndarray, antennas: int = 1) -> "Links":
        """Links without interference."""
        signal = rates.from_db(snr_db).ravel()
        return cls(shape, signal, np.empty((0, signal.size)), antennas=antennas)

    @classmethod
    def in_cell(
        cls, shape: float, cell: Cell, path_snr_db: np.ndarray, choice: np.ndarray | None = None,
        antennas: int = 1,
    ) -> "Links":  # fmt: skip
        """Links from every sector's SNR, shape (links, sectors); `choice` as `serving_sectors`."""
        powers = rates.from_db(np.ascontiguousarray(path_snr_db.T))
        signal = powers[0].copy()
        if cell.serving == "strongest":
            best, link = serving_sectors(cell, path_snr_db, choice), np.arange(signal.size)
            signal, powers[best, link] = powers[best, link], signal
        others = powers[1:] if cell.neighbour_load else powers[:0]
        return cls(shape, signal, others, cell.neighbour_load, antennas)

    @cached_property
    def mean_sinr(self) -> np.ndarray:
        """The SINR of one antenna before fast fading."""
        return self.signal / (1 + self.load * self.interferers.sum(axis=0))

    def span(self, below: float, above: float) -> tuple[np.ndarray, np.ndarray]:
        """The two gains of the combined signal that leave out these probabilities."""
        low, high = fading.span(self.shape * self.antennas, below, above)
        return low * self.antennas, high * self.antennas

    def survival(self, sinr: np.ndarray) -> np.ndarray:
        """P(SINR >= θ), shape (links, k), for θ of shape (k,) or (links, k).

        With Rayleigh fading and one antenna it is exp(-θ/S) Π 1 / (1 + θ I_i / S).
        """
        if not self._has_fading_interferers:
            combined = self.antennas * self.mean_sinr[:, None]
            return fading.survival(self.shape * self.antennas, sinr / combined)
        needed = np.ascontiguousarray((sinr / self.signal[:, None]).T)
        if self.shape == self.antennas == 1:
            return self._laplace(needed).T
        return nakagami.survival(self.shape, needed, self.interferers, self.load, self.antennas).T

    def grade_probabilities(self, thresholds: np.ndarray) -> np.ndarray:
        """The chance of each grade of a table, shape (links, thresholds + 1); rate 0 first."""
        return np.maximum(-np.diff(self.survival(thresholds), prepend=1.0, append=0.0), 0.0)

    def mean_rate_kbps(self, rate: Rate) -> np.ndarray:
        """Each link's mean rate, E[R] = ∫ P(SINR >= θ) dR(θ)."""
        if np.isinf(self.shape) and self.load < 1 and len(self.interferers):
            is_on = even_points(_LOAD_SAMPLES, len(self.interferers)) < self.load
            sinr = self.antennas * self.signal / (1 + is_on @ self.interferers)
            return rates.rate_kbps(rate, sinr).mean(axis=0)
        combined = self.antennas * self.mean_sinr
        if np.isinf(self.shape):
            return rates.rate_kbps(rate, combined)
        if table := rates.grades(rate):
            return self.survival(table[0]) @ np.diff(table[1])
        if self._has_fading_interferers:
            return self._integrate_rate_kbps(rate)
        gains, weights = (
            (np.ones(1), np.ones(1))
            if rates.is_proportional(rate)
            else fading.quadrature(self.shape * self.antennas)
        )
        return rates.rate_kbps(rate, combined[:, None] * gains) @ weights

    def _integrate_rate_kbps(self, rate: Rate) -> np.ndarray:
        """Hamdi's lemma (IEEE Trans. Commun. 58, 2010), for a signal of fading g.

        E[ln(1 + SINR)] = ∫ E[1 - exp(-x g)] laplace(x / S) d ln x, and E[SINR] has x for E[...].
        A cap c counts as one more interferer, c g S.
        """
        m, n = self.shape, self.shape * self.antennas  # m g ~ Gamma(n)
        low, high = (
            np.log(1e-8 * np.minimum(rates.capped(rate, self.mean_sinr), 1)),
            np.log(60 * self.signal),
        )
        x = np.exp(np.linspace(low, high, _RATE_NODES, axis=-1))
        slopes_kbps = rates.slope_kbps(rate, x)
        if n != 1:
            own = 1 + rate.cap * x / m
            y = x / own / m
            slopes = n * y if rate.model == "linear" else -np.expm1(-n * np.log1p(y))
            slopes_kbps = rates.scale_kbps(rate) * slopes * own**-n
        heights = self._laplace(np.ascontiguousarray((x / self.signal[:, None]).T)).T * slopes_kbps
        return heights.sum(axis=1) * (high - low) / (_RATE_NODES - 1)

    @property
    def _has_fading_interferers(self) -> bool:
        return np.isfinite(self.shape) and len(self.interferers) > 0

    def _laplace(self, u: np.ndarray) -> np.ndarray:
        """E[exp(-u (noise + interference))] = exp(-u) Π (1 + u I_i / m)^-m; u is (k, links).

        An interferer that is on with the chance p has 1 - p + p times its factor.
        """
        product, factor = np.ones_like(u), np.empty_like(u)
        with np.errstate(over="ignore"):
            if self.load < 1:
                for power in self.interferers / self.shape:
                    product *= 1 - self.load + self.load / (1 + u * power) ** self.shape
                return np.exp(-u) * product
            for power in self.interferers:
                np.multiply(u, power / self.shape, out=factor)
                factor += 1
                product *= factor
            return np.exp(-u) / product**self.shape
