"""Effective bandwidths, and the tail of packet delay (Ishizaki and Hwang 2008, section 3).

Bandwidths are in packets a slot, and θ is per packet.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slotsim.errors import InputError
from slotsim.theory.tagged_user import JointService, PacketSource, require_stable

_SMALL_THETA = 1e-7  # below it, rounding in Λ(θ)/θ outweighs its distance from the mean
_LARGE_THETA = 512.0  # a root beyond it means that no queue forms


class Decay(NamedTuple):
    """The exponents of P(queue > x) ≈ exp(−per_packet · x) and P(D > t) ≈ exp(−per_slot · t)."""

    per_packet: float
    per_slot: float


def arrival_bandwidth(theta: ArrayLike, source: PacketSource) -> np.ndarray:
    """ξ_A(θ) = Λ_A(θ) / θ (section 3.1): from the mean rate at θ = 0 up to the peak rate.

    Args:
        theta: the exponent θ, per packet.
        source: a PacketSource.

    Example:
        >>> print(theory.arrival_bandwidth([0, 1], source).round(3))  # packets a slot
        [0.25  0.357]
    """
    return _bandwidth(theta, source.mean, lambda t: _arrival_limit(t, source))


def service_bandwidth(theta: ArrayLike, service: JointService) -> np.ndarray:
    """ξ_C(θ) = −Λ_C(−θ) / θ (Proposition 1): from the saturation throughput at θ = 0 down.

    Args:
        theta: the exponent θ, per packet.
        service: a JointService.

    Example:
        >>> print(theory.service_bandwidth([0, 1], service).round(3))  # packets a slot
        [0.5  0.38]
    """
    return _bandwidth(theta, service.mean, lambda t: -_service_limit(t, service))


@lru_cache(maxsize=256)
def packet_decay(source: PacketSource, service: JointService) -> Decay:
    """The root θ* of Λ_A(θ) + Λ_C(−θ) = 0 (equation 7), and −Λ_C(−θ*).

    Raises InputError if the queue is unstable.

    Args:
        source: a PacketSource.
        service: a JointService.

    Returns:
        The exponents `per_packet`, of the queue's tail, and `per_slot`, of the delay's.

    Example:
        >>> print(f"{theory.packet_decay(source, service).per_packet:.4f}")  # ln 3
        1.0986
    """
    from scipy.optimize import brentq

    require_stable(source, service)

    @lru_cache
    def excess(theta: float) -> float:
        return float(arrival_bandwidth(theta, source) - service_bandwidth(theta, service))

    low, high = 0.0, 0.5
    while excess(high) <= 1e-12:
        if high >= _LARGE_THETA:
            return Decay(np.inf, np.inf)
        low, high = high if excess(high) < 0 else low, 2 * high
    theta = brentq(excess, low, high, xtol=1e-13, rtol=1e-10)
    return Decay(theta, theta * float(arrival_bandwidth(theta, source)))


def packet_delay_tail(slots: ArrayLike, source: PacketSource, service: JointService) -> np.ndarray:
    """P(D > t) ≈ exp(Λ_C(−θ*) t) (equation 8). The slope is exact; the prefactor is left out.

    Args:
        slots: the delays t, in slots.
        source: a PacketSource.
        service: a JointService.

    Example:
        >>> print(theory.packet_delay_tail([1, 2], source, service).round(3))
        [0.667 0.444]
    """
    return np.exp(-packet_decay(source, service).per_slot) ** np.asarray(slots, dtype=float)


def _bandwidth(theta: ArrayLike, mean: float, limit: Callable[[float], float]) -> np.ndarray:
    theta = np.asarray(theta, dtype=float)
    if not np.all(np.isfinite(theta) & (theta >= 0)):
        raise InputError(f"theta = {theta}: it must be finite and not negative")
    values = [mean if t < _SMALL_THETA else limit(t) / t for t in theta.flat]
    return np.reshape(values, theta.shape)


def _arrival_limit(theta: float, source: PacketSource) -> float:
    """Λ_A(θ) = log(ζ + √(ζ² − bφ)), in logarithms so that no θ overflows."""
    on, off = source.stay_on, source.stay_off
    with np.errstate(divide="ignore"):
        log_phi = np.logaddexp(np.log1p(-source.probability), np.log(source.probability) + theta)
        # ζ² − bφ = ((αφ − β) / 2)² + (1 − α)(1 − β)φ, which cannot cancel.
        logs = np.log([on, off, np.sqrt((1 - on) * (1 - off))]) + log_phi * np.array([1, 0, 0.5])
    stay_on, stay_off, switch = np.exp(logs - logs.max())
    root = (stay_on + stay_off) / 2 + np.hypot((stay_on - stay_off) / 2, switch)
    return float(logs.max() + np.log(root))


def _service_limit(theta: float, service: JointService) -> float:
    """Λ_C(−θ): the logarithm of the Perron root of Π_n Q diag(d_n(−θ)), over the frame's length."""
    served = np.exp(-theta * service.packets_per_slot)
    _, examples, frame = np.unique(service.kinds, return_index=True, return_inverse=True)

    # Halving at powers of two finds the repeats in a long frame, and rescaling stops underflow.
    @lru_cache(maxsize=256)
    def product(slots: tuple[int, ...]) -> tuple[np.ndarray, float]:
        if len(slots) == 1:
            chance = service.chance(examples[slots[0]])
            return service.channel_step * (1 - chance + chance * served), 0.0
        half = 1 << (len(slots) - 1).bit_length() - 1
        (first, log_first), (second, log_second) = product(slots[:half]), product(slots[half:])
        matrix = first @ second
        scale = max(matrix.max(), 1e-300)
        return matrix / scale, log_first + log_second + np.log(scale)

    matrix, log_scale = product(tuple(frame.tolist()))
    product.cache_clear()  # the closure refers to itself, so only the collector would free it
    root = np.abs(np.linalg.eigvals(matrix)).max()
    # No slot serves more than its capacity, which bounds what underflow takes from a large θ.
    least = -theta * service.packets_per_slot
    return max(float(log_scale + np.log(root)) / len(frame), least) if root > 0 else least
