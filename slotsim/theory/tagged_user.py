"""One user's packet queue on a two-grade channel (Ishizaki and Hwang 2008, section 2).

Time is in slots and traffic in packets.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slotsim.errors import InputError


@dataclass(frozen=True)
class PacketSource:
    """An on-off source: the paper's λ, α and β. The defaults give Bernoulli arrivals.

    Args:
        probability: of a packet in a slot, when on.
        stay_on: the chance that a source that is on is still on in the next slot.
        stay_off: likewise, when off.

    Example:
        >>> source = theory.PacketSource(0.25)
        >>> source.mean  # packets a slot
        0.25
    """

    probability: float  # of a packet in a slot, when on
    stay_on: float = 1.0
    stay_off: float = 0.0

    def __post_init__(self) -> None:
        _check_probabilities(**vars(self))
        if self.probability == 0 or self.stay_off == 1:
            raise InputError("a source with probability = 0 or stay_off = 1 sends no packets")

    @property
    def mean(self) -> float:
        """Packets a slot: λ (1 − β) / (2 − α − β)."""
        return self.probability * (1 - self.stay_off) / (2 - self.stay_on - self.stay_off)

    @property
    def alternates(self) -> bool:
        """Whether it is on in every other slot, and so may lock to the frame."""
        return self.stay_on == self.stay_off == 0

    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """One slot's transitions between on and off, without a packet and with one."""
        step = np.array([[self.stay_on, 1 - self.stay_on], [1 - self.stay_off, self.stay_off]])
        packet = step * [self.probability, 0]
        return step - packet, packet


@dataclass(frozen=True)
class JointService:
    """What the tagged user gets among `users` with independent channels of one law.

    A channel moves from bad to good with probability `up` a slot, and back with `down`. Slot n of
    the frame goes to a random user with a good channel if `kh[n]` (the paper's m_n), and else to
    the tagged user with probability `turn[n]` (h_n). A good slot carries `packets_per_slot`.

    Args:
        users: how many share the cell.
        up: the chance a slot that a bad channel turns good.
        down: the chance a slot that a good one turns bad.
        kh: for each slot of the frame, whether it is channel-aware.
        turn: for each slot that is not, the tagged user's chance of getting it.
        packets_per_slot: what a good slot carries.

    Example:
        >>> service = theory.JointService(1, up=0.5, down=0.5, kh=[True], turn=[0])
        >>> print(f"{service.mean:.2f}")  # packets a slot, if it always has one
        0.50
    """

    users: int
    up: float
    down: float
    kh: Sequence[bool]
    turn: Sequence[float]
    packets_per_slot: float = 1.0

    def __post_init__(self) -> None:
        kh, turn = np.asarray(self.kh, dtype=bool), np.asarray(self.turn, dtype=float)
        if not (self.users >= 1 and self.packets_per_slot > 0 and self.up + self.down > 0):
            raise InputError("users, packets_per_slot and up + down must be positive")
        if kh.ndim != 1 or kh.shape != turn.shape or kh.size == 0:
            raise InputError("kh and turn must each have one entry for every slot of the frame")
        _check_probabilities(up=self.up, down=self.down, turn=turn.min())
        _check_probabilities(turn=turn.max())
        # Tuples, so that a service can be the key of a cache.
        object.__setattr__(self, "kh", tuple(kh.tolist()))
        object.__setattr__(self, "turn", tuple(np.where(kh, 0, turn).tolist()))

    @classmethod
    def from_frame(
        cls,
        frame: str,
        users: int,
        up: float,
        down: float,
        user: int = 0,
        share: float | None = None,
        packets_per_slot: float = 1.0,
    ) -> JointService:
        """The service of user number `user` under the letters of `scheduler.frame`.

        R slots go to users 0, 1, 2, ... in turn, so the sequence may span several frames.
        A W slot is this user's with probability `share`, by default 1 / users.
        """
        if not frame or set(frame) - set("KRW") or not 0 <= user < users:
            raise InputError(f"frame {frame!r} must be made of K, R and W, and 0 <= user < users")
        frame = frame[: (frame + frame).index(frame, 1)]  # its shortest period
        letters = np.tile(list(frame), users // np.gcd(frame.count("R"), users))
        turn = (letters == "W") * (1 / users if share is None else share)
        turn[np.flatnonzero(letters == "R")[user::users]] = 1
        return cls(users, up, down, (letters == "K").tolist(), turn.tolist(), packets_per_slot)

    @cached_property
    def mean(self) -> float:
        """The saturation throughput in packets a slot (section 2.3).

        s = M/T · (1 − π₀^K) / K + H/T · (1 − π₀), where π₀ is the chance of a bad channel.
        """
        good = self.up / (self.up + self.down)
        any_good = -np.expm1(self.users * np.log1p(-good)) if good < 1 else 1.0
        share = np.mean(self.kh) * any_good / self.users + np.mean(self.turn) * good
        return float(share * self.packets_per_slot)

    @cached_property
    def rivals(self) -> int:
        """The other users whose channels matter: none without a KH slot."""
        return self.users - 1 if any(self.kh) else 0

    @cached_property
    def channel_step(self) -> np.ndarray:
        """Q = P ⊗ R (section 3.2), on (tagged user's grade, rivals with a good channel)."""
        own = np.array([[1 - self.up, self.up], [self.down, 1 - self.down]])
        # Row k of either is the law of the good ones next slot among k bad, or k good, now.
        from_bad, from_good = [np.ones(1)], [np.ones(1)]
        for _ in range(self.rivals):
            from_bad.append(np.convolve(from_bad[-1], own[0]))
            from_good.append(np.convolve(from_good[-1], own[1]))
        step = np.kron(own, list(map(np.convolve, from_good, reversed(from_bad))))
        return np.where(step < 1e-100, 0, step)  # products of these would be slow subnormals

    def is_shift_of(self, other: JointService) -> bool:
        """Whether the two differ only in where the frame starts, which no long-run law shows."""
        traits = [(s.users, s.up, s.down, s.packets_per_slot, len(s.kh)) for s in (self, other)]
        if traits[0] != traits[1]:
            return False
        _, codes = np.unique([self.kinds, other.kinds], return_inverse=True)
        mine, theirs = ("".join(map(chr, row)) for row in codes.reshape(2, -1).tolist())
        return mine in theirs + theirs

    @cached_property
    def kinds(self) -> np.ndarray:
        """One number for each slot of the frame, equal for slots that serve alike."""
        return np.where(self.kh, -1.0, self.turn)

    def chance(self, slot: int) -> np.ndarray:
        """The chance of service in this slot of the frame, by state of `channel_step`."""
        contenders = np.arange(1, self.rivals + 2)
        if_good = 1 / contenders if self.kh[slot] else np.full(len(contenders), self.turn[slot])
        return np.concatenate([np.zeros(len(contenders)), if_good])


def require_stable(source: PacketSource, service: JointService) -> None:
    if source.mean >= service.mean:
        raise InputError(
            f"the queue is unstable: {source.mean:.4g} packets arrive a slot, and the saturation "
            f"throughput is {service.mean:.4g}"
        )


def _check_probabilities(**named: float) -> None:
    for name, value in named.items():
        if not 0 <= value <= 1:
            raise InputError(f"{name} = {value:g}: a probability lies between 0 and 1")
