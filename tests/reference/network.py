"""Sectors that hear each other, a slot at a time: reports, subbands, EV-DO's packets and queues.

Chance is an input. Before each slot, the caller gives every user its mean `gains` from each
transmitter and its `noise`, both over the mean signal, and for each subband either the `fading`
of its paths or one `uniform` number.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise

TABLE_I = {  # Borst: kbit/s, and the dB that it needs
    38.4: -12.5, 76.8: -9.5, 102.6: -8.5, 153.6: -6.5, 204.8: -5.7, 307.2: -4.0,
    614.4: -1.0, 921.6: 1.3, 1228.8: 3.0, 1843.2: 7.2, 2457.6: 9.5,
}  # fmt: skip
FORMAT_SLOTS = {
    38.4: 16, 76.8: 8, 153.6: 4, 307.2: 2, 614.4: 1, 921.6: 2, 1228.8: 1, 1843.2: 1, 2457.6: 1,
}  # fmt: skip
SLOT_S = 1 / 600
FIT = 1e-6  # kbit: what exactly fills a packet does not spill over
ROUNDING = 1 - 1e-6  # an SINR at a threshold reaches it


def needed_sinr(rate_kbps):
    for (low, low_db), (high, high_db) in pairwise(TABLE_I.items()):
        if rate_kbps <= high * (1 + 1e-9):
            part = math.log(rate_kbps / low) / math.log(high / low)
            return 10 ** ((low_db + part * (high_db - low_db)) / 10)
    raise ValueError(rate_kbps)


@dataclass
class Packet:
    """A backlog is one endless packet, and a flow is one large one."""

    arrival_slot: int
    size_kbit: float
    delivered_kbit: float = 0
    is_over: bool = False


@dataclass
class Transmission:
    user: "User"
    rate_kbps: float
    pieces: list
    sinrs: list = field(default_factory=list)


class User:
    def __init__(self, sector, weight, slot, size_kbit=math.inf, source=None):
        """A `source` has size_kbit, next_slot, period_slots, buffer_packets and deadline_slots."""
        self.sector, self.serving, self.weight, self.source = sector, sector, weight, source
        self.packets = [] if source else [Packet(slot - 1, size_kbit)]
        self.unsent = [[packet, packet.size_kbit] for packet in self.packets]
        self.slots, self.served_kbit, self.lost_packets, self.delays_slots = 0, 0.0, 0, []
        self.reports = {}  # for each slot, the SINR on each subband

    @property
    def has_data(self):
        return bool(self.unsent)

    @property
    def has_finished(self):
        return not self.source and self.packets[0].is_over

    def waited_slots(self, slot):
        if self.source:
            return slot - self.unsent[0][0].arrival_slot if self.unsent else 0
        return slot - self.packets[0].arrival_slot

    def take(self, room_kbit):
        taken = []
        while self.unsent and room_kbit > FIT:
            packet, kbit = self.unsent[0]
            if kbit > room_kbit + FIT:
                self.unsent[0][1] -= room_kbit
                return [*taken, [packet, room_kbit]]
            taken.append(self.unsent.pop(0))
            room_kbit -= kbit
        return taken

    def put_back(self, pieces):
        self.unsent = sorted(pieces + self.unsent, key=lambda piece: piece[0].arrival_slot)

    def deliver(self, pieces, slot):
        for packet, kbit in pieces:
            if self.source and slot - packet.arrival_slot > self.source["deadline_slots"]:
                self._lose(packet)
            if not packet.is_over:
                can_expire = self.source and self.source["deadline_slots"] < math.inf
                self.served_kbit += 0 if can_expire else kbit
                packet.delivered_kbit += kbit
                if packet.delivered_kbit > packet.size_kbit - FIT:
                    self.served_kbit += packet.size_kbit if can_expire else 0
                    packet.is_over = True
                    self.delays_slots.append(slot - packet.arrival_slot)

    def _lose(self, packet):
        if not packet.is_over:
            packet.is_over = True
            self.lost_packets += 1

    def renew(self, slot):
        source = self.source
        while self.unsent and slot - self.unsent[0][0].arrival_slot >= source["deadline_slots"]:
            self._lose(self.unsent.pop(0)[0])
        while source["next_slot"] < slot + 1:
            source["next_slot"] += source["period_slots"]
            self.packets = [packet for packet in self.packets if not packet.is_over]
            if len(self.packets) >= source["buffer_packets"]:
                self.lost_packets += 1
            else:
                self.packets.append(Packet(slot, source["size_kbit"]))
                self.unsent.append([self.packets[-1], source["size_kbit"]])


class Network:
    subbands = 1
    follows_load = True
    evdo = False
    drc_slots = 2
    early_termination = True
    delay_slots = 0
    margin = 1.0
    cap = math.inf

    def __init__(self, schedulers, transmitters, **keys):
        vars(self).update(keys, schedulers=schedulers, everyone=set(range(transmitters)))
        self.on_air, self.busy = {}, set()  # by interlace, sector and subband
        self.link_packets = self.link_errors = self.link_slots = 0

    @property
    def users(self):
        return [user for scheduler in self.schedulers for user in scheduler.users]

    def join(self, users):
        for user in users:
            self.schedulers[user.sector].users.append(user)
        for user in users:
            present = len(self.schedulers[user.sector].users)
            user.average_kbps = user.mean_rate_kbps * self.subbands / present

    def release(self):
        for scheduler in self.schedulers:
            scheduler.users = [user for user in scheduler.users if not user.has_finished]

    def hand_over(self, user, sector):
        for key, sent in list(self.on_air.items()):
            if sent.user is user:
                user.put_back(self.on_air.pop(key).pieces)
        self.schedulers[user.sector].users.remove(user)
        self.schedulers[sector].users.append(user)
        user.sector = user.serving = sector

    def reported_slot(self, slot):
        """When the report that holds in a slot was measured."""
        if self.evdo:
            slot -= slot % self.drc_slots + self.drc_slots
        return slot - self.delay_slots

    def _sinr(self, user, subband, on):
        fading = user.fading[subband]
        others = sum(user.gains[k] * fading.get(k, 1) for k in on if k != user.serving)
        return 1 / ((user.noise + others) / max(fading[user.serving], 1e-30) + 1 / self.cap)

    def _rate_kbps(self, sinr):
        rates = FORMAT_SLOTS if self.evdo else TABLE_I
        return max((rate for rate in rates if sinr >= needed_sinr(rate) * ROUNDING), default=0)

    def _drawn_rate_kbps(self, user, subband, on):
        """The highest rate whose chance, under Rayleigh fading, the uniform number is within."""
        for rate in reversed(TABLE_I):
            sinr = needed_sinr(rate) * self.margin
            if sinr < self.cap:
                sinr /= 1 - sinr / self.cap
                others = math.prod(1 + sinr * user.gains[k] for k in on if k != user.serving)
                if user.uniform[subband] <= math.exp(-sinr * user.noise) / others:
                    return rate
        return 0

    def _report(self, user, slot, on):
        if user.fading is None:
            return [self._drawn_rate_kbps(user, k, on) for k in range(self.subbands)]
        heard = self.everyone if self.evdo else on
        user.reports[slot] = [self._sinr(user, k, heard) for k in range(self.subbands)]
        return [self._rate_kbps(x / self.margin) for x in user.reports[self.reported_slot(slot)]]

    def step(self, slot):
        interlace, users = slot % 4 if self.evdo else 0, self.users
        self.busy = {user.sector for user in users if user.has_data}
        self.busy |= {key[1] for key in self.on_air if key[0] == interlace}
        on = self.busy if self.follows_load else self.everyone
        for user in users:
            user.rates_kbps, user.credit_kbps = self._report(user, slot, on), 0
        for sector, scheduler in enumerate(self.schedulers):
            for subband in range(self.subbands):
                if (key := (interlace, sector, subband)) not in self.on_air:
                    self._start(scheduler, key, slot)
        for key in sorted(key for key in self.on_air if key[0] == interlace):
            self._send(key, slot, on)
        for user in users:
            window_slots = self.schedulers[user.sector].window_slots
            user.average_kbps += (user.credit_kbps - user.average_kbps) / window_slots
            if user.source:
                user.renew(slot)

    def _start(self, scheduler, key, slot):
        for user in scheduler.users:
            user.rate_kbps = user.rates_kbps[key[2]] / self.subbands
        if user := scheduler.choose(slot):
            rate_kbps = user.rates_kbps[key[2]]
            slots = FORMAT_SLOTS.get(rate_kbps, 1) if self.evdo else 1
            pieces = user.take(user.rate_kbps * SLOT_S * slots)
            self.on_air[key] = Transmission(user, rate_kbps, pieces)

    def _send(self, key, slot, on):
        sent = self.on_air[key]
        user, is_decoded, left = sent.user, True, 0
        if self.evdo and sent.pieces:
            sent.sinrs.append(self._sinr(user, key[2], on))
            used, slots = len(sent.sinrs), FORMAT_SLOTS[sent.rate_kbps]
            left = slots - used
            needed = needed_sinr(sent.rate_kbps * slots / used) * ROUNDING
            is_decoded = sum(sent.sinrs) / used >= needed and (self.early_termination or not left)
            if is_decoded or not left:
                self.link_packets += 1
                self.link_errors += not is_decoded
                self.link_slots += used
        elif self.delay_slots and not self.evdo:
            is_decoded = self._rate_kbps(self._sinr(user, key[2], on)) >= sent.rate_kbps
        user.slots += 1
        user.credit_kbps += sent.rate_kbps / self.subbands * (left + 1 if is_decoded else left > 0)
        if not user.source and user.packets[0].size_kbit == math.inf:
            user.packets[0].arrival_slot = slot  # a backlog waits from its last slot
        if is_decoded:
            user.deliver(self.on_air.pop(key).pieces, slot)
        elif not left:
            user.put_back(self.on_air.pop(key).pieces)
