"""The exact delay of the tagged user's packets, by a matrix-analytic solution.

The queue is a quasi-birth-death process. Its level here is the age of the oldest packet, which
gives the delay directly and halves the phases: a source is always on when it has just sent.
The level climbs by one with each slot that does not serve the packet, in a phase (place in the
frame, channels). After a service it descends by one for each slot of the source up to the next
packet, in a phase (phase of that service, source on or off).

With `first` the rate of slots at age 1, those at age a have the rate first · R^(a − 1).
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from slotsim.errors import InputError
from slotsim.theory.tagged_user import JointService, PacketSource, require_stable

MAX_PHASES = 4096
_DOUBLINGS = 62  # ages up to 2^62 slots
_NEGLIGIBLE = 1e-100  # smaller entries are dropped, as their products would be slow subnormals
_LONGEST_QUEUE = 20_000


def phases(service: JointService) -> int:
    """The order of the matrices: the work grows with its cube."""
    return 2 * (service.rivals + 1) * len(service.kh)


class ExactPacketDelay:
    """The stationary law of the delay D, in slots, when a good slot carries exactly one packet.

    Raises InputError if the queue is unstable, or has more than MAX_PHASES phases.

    Args:
        source: a PacketSource.
        service: a JointService.

    Returns:
        An object with the `mean`, `tail(slots)` and `percentile(percent)` of the delay.

    Example:
        >>> print(f"{theory.ExactPacketDelay(source, service).mean:.2f}")
        3.00
    """

    def __init__(self, source: PacketSource, service: JointService) -> None:
        _check(source, service)
        self._source = source
        length = len(service.kh)
        step = np.kron(np.roll(np.eye(length), 1, axis=1), service.channel_step)
        chance = np.concatenate([service.chance(slot) for slot in range(length)])
        first, self._ratio = _solve(step, chance, source)
        self._to_come = np.linalg.solve(np.eye(len(step)) - self._ratio, chance)
        self._first = first / (first @ self._to_come)  # per packet

    @cached_property
    def mean(self) -> float:
        """E[D]. By Little's law, the mean queue is this times the source's mean rate."""
        sums = np.linalg.solve(np.eye(len(self._ratio)) - self._ratio, self._to_come)
        return float(self._first @ sums)

    def tail(self, slots: ArrayLike) -> np.ndarray:
        """P(D > t) = first · R^t · (I − R)⁻¹ · chance of service."""
        ages = np.clip(np.floor(slots), 0, 2.0**_DOUBLINGS).astype(np.int64)
        rows = np.tile(self._first, (ages.size, 1))
        for bit, power in enumerate(self._powers):
            chosen = (ages.ravel() >> bit) & 1 == 1
            rows[chosen] = rows[chosen] @ power
        rows[ages.ravel() >> len(self._powers) > 0] = 0
        return np.clip(rows @ self._to_come, 0, 1).reshape(ages.shape)

    def percentile(self, percent: ArrayLike) -> np.ndarray:
        """The least t with P(D ≤ t) ≥ percent / 100."""
        tails = 1 - np.ravel(percent) / 100
        rows, ages = np.tile(self._first, (len(tails), 1)), np.ones(len(tails))
        for bit, power in reversed(list(enumerate(self._powers))):
            later = rows @ power
            further = later @ self._to_come > tails
            rows[further] = later[further]
            ages[further] += 2**bit
        return np.where(tails > 0, ages, np.inf).reshape(np.shape(percent))

    def queue_tail(self, packets: ArrayLike) -> np.ndarray:
        """P(X > x) at the start of a slot; NaN beyond 20,000 packets, unless negligible there.

        Behind an oldest packet of age a are the arrivals of the a − 1 slots after its own.
        """
        lengths = np.floor(packets).astype(np.int64)
        # From one arrival to the next, both with the source on: the first entry of
        # (I − z silent)⁻¹ z packet, by Cramer's rule, with R for z.
        silent, packet = self._source.steps()
        ratio, square = self._ratio, self._ratio @ self._ratio
        crossed = silent[0, 1] * packet[1, 0] - silent[1, 1] * packet[0, 0]
        determinant = np.eye(len(ratio)) - np.trace(silent) * ratio + np.linalg.det(silent) * square
        one_more = np.linalg.solve(determinant, packet[0, 0] * ratio + crossed * square)
        slots_to_come = np.linalg.solve(np.eye(len(one_more)) - self._ratio, np.ones(len(one_more)))
        row, tails = self._source.mean * self._first, []
        for _ in range(min(int(lengths.max(initial=0)), _LONGEST_QUEUE) + 1):
            tails.append(row @ slots_to_come)
            if tails[-1] < _NEGLIGIBLE:
                break
            row = row @ one_more
        beyond = 0 if tails[-1] < _NEGLIGIBLE else np.nan
        return np.array([1, *tails, beyond])[np.clip(lengths + 1, 0, len(tails) + 1)]

    @cached_property
    def _powers(self) -> list[np.ndarray]:
        """R, R², R⁴, ... until nothing is left."""
        powers = [_flushed(self._ratio)]
        while len(powers) < _DOUBLINGS and (square := _flushed(powers[-1] @ powers[-1])).any():
            powers.append(square)
        return powers


def _check(source: PacketSource, service: JointService) -> None:
    require_stable(source, service)
    if service.packets_per_slot != 1:
        raise InputError("the exact delay needs packets_per_slot = 1")
    if source.alternates:
        raise InputError("the exact delay needs stay_on or stay_off above 0")
    if phases(service) > MAX_PHASES:
        raise InputError(
            f"the exact delay would need {phases(service):,} phases (2 × users × slots of the "
            f"frame), above {MAX_PHASES:,}; use packet_delay_tail, which has the same slope"
        )


def _solve(
    step: np.ndarray, chance: np.ndarray, source: PacketSource
) -> tuple[np.ndarray, np.ndarray]:
    """The rates of slots at age 1, up to a factor, and R."""
    silent, packet = source.steps()
    serving = np.flatnonzero(chance)
    climb = (1 - chance)[:, None] * step
    arrive = np.kron(step, packet[:, :1])
    descending = np.flatnonzero(np.repeat(chance, 2))
    returns = _first_returns(
        climb=climb,
        turn_down=np.kron(np.diag(chance)[:, serving], [1, 0]),
        descend=np.kron(np.eye(len(serving)), silent),
        turn_up=arrive[descending],
    )
    ratio = np.linalg.solve((np.eye(len(step)) - returns @ arrive[descending]).T, climb.T).T
    # Below age 1 the queue is empty, and the channels move on while the source is silent.
    restart = np.linalg.solve(np.eye(len(arrive)) - np.kron(step, silent), arrive)[descending]
    return _stationary(restart @ returns) @ restart, ratio


def _first_returns(
    climb: np.ndarray, turn_down: np.ndarray, descend: np.ndarray, turn_up: np.ndarray
) -> np.ndarray:
    """The phase in which a climb first comes back down through its level.

    The arguments describe a band one level high: crossing it, or turning back, from below and from
    above. Each round stacks two bands into one, until no climb gets through.
    """
    for _ in range(_DOUBLINGS):
        if climb.max() < 1e-16:
            break
        bounces = np.eye(len(descend)) - turn_up @ turn_down
        exits = np.linalg.solve(bounces, np.hstack([descend, turn_up @ climb]))
        down, up = np.hsplit(exits, [len(descend)])
        turned = climb @ turn_down
        turn_down, turn_up = turn_down + turned @ down, turn_up + descend @ up
        climb, descend = _flushed(climb @ climb + turned @ up), _flushed(descend @ down)
    return turn_down


def _stationary(matrix: np.ndarray) -> np.ndarray:
    """Solves x (I − P + 11ᵀ) = 1ᵀ, which holds only for xP = x with x1 = 1."""
    return np.linalg.solve((np.eye(len(matrix)) - matrix + 1).T, np.ones(len(matrix)))


def _flushed(matrix: np.ndarray) -> np.ndarray:
    return np.where(matrix < _NEGLIGIBLE, 0, matrix)
