"""What a user has to send, as a list of pieces of packets."""

import math
from dataclasses import dataclass

FIT = 1e-6  # kbit: what exactly fills a packet does not spill over


@dataclass
class Packet:
    """A backlog is one endless packet, and a flow is one large one."""

    arrival_slot: int
    size_kbit: float
    delivered_kbit: float = 0
    is_over: bool = False


class Queue:
    def __init__(self, slot, size_kbit=math.inf, source=None):
        """A `source` has size_kbit, next_slot, period_slots, buffer_packets and deadline_slots."""
        self.source, self.packets = source, [] if source else [Packet(slot - 1, size_kbit)]
        self.unsent = [[packet, packet.size_kbit] for packet in self.packets]
        self.is_flow = size_kbit < math.inf and not source
        self.served_kbit, self.lost_packets, self.delays_slots = 0.0, 0, []

    @property
    def unsent_kbit(self):
        return sum(kbit for _, kbit in self.unsent)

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
