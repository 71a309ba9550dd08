"""One cell, a slot at a time: backlogged users, packet queues and flows."""

import math

FIT = 1e-9  # kbit: what exactly fills a slot does not spill over


class Backlogged:
    """A permanent user who always has data."""

    has_data = True
    remaining_kbit = math.inf

    def __init__(self, channel, weight=1, label=None):
        self.channel, self.weight, self.label = channel, weight, label
        self.rate_kbps, self.mean_rate_kbps = next(channel)
        self.history = []
        self.waiting_since = -1
        self.served_kbit = 0.0
        self.slots = 0

    @property
    def carried_kbps(self):
        return self.rate_kbps

    def waited_slots(self, slot):
        return slot - self.waiting_since

    def serve(self, slot, room_kbit):
        self.served_kbit += room_kbit
        self.waiting_since = slot

    def end_slot(self, slot):
        self.rate_kbps, self.mean_rate_kbps = next(self.channel)


class Reporting(Backlogged):
    """Its `channel` is what it reported, and a slot is lost if the `truth` is below that."""

    def __init__(self, channel, truth, weight):
        super().__init__(channel, weight)
        self.truth = truth
        self.true_kbps, _ = next(truth)

    @property
    def carried_kbps(self):
        return self.rate_kbps if self.rate_kbps <= self.true_kbps else 0

    def end_slot(self, slot):
        super().end_slot(slot)
        self.true_kbps, _ = next(self.truth)


class Flow(Backlogged):
    def __init__(self, channel, arrival_s, size_kbit, weight=1, label=None):
        super().__init__(channel, weight, label)
        self.arrival_s, self.remaining_kbit = arrival_s, size_kbit
        self.departure_s = None
        self.blocked = False

    def serve(self, slot, room_kbit):
        self.served_kbit += min(room_kbit, self.remaining_kbit)
        self.remaining_kbit -= room_kbit


class PacketUser(Backlogged):
    """A FIFO queue. A packet that arrives in slot n can be sent from slot n + 1."""

    def __init__(self, channel, source, size_kbit, weight=1, label=None):
        super().__init__(channel, weight, label)
        self.source, self.size_kbit = source, size_kbit
        self.queue = []  # the packets' arrival slots
        self.remaining_kbit = size_kbit  # of the oldest
        self.delays_slots = []
        self.queue_lengths = [0]  # at the start of each slot

    @property
    def has_data(self):
        return bool(self.queue)

    def waited_slots(self, slot):
        return slot - self.queue[0] if self.queue else 0

    def serve(self, slot, room_kbit):
        while self.queue and room_kbit > 0:
            sent_kbit = min(room_kbit, self.remaining_kbit)
            room_kbit -= sent_kbit
            self.served_kbit += sent_kbit
            self.remaining_kbit -= sent_kbit
            if self.remaining_kbit < FIT:
                self.delays_slots.append(slot - self.queue.pop(0))
                self.remaining_kbit = self.size_kbit

    def end_slot(self, slot):
        super().end_slot(slot)
        if next(self.source):
            self.queue.append(slot)
        self.queue_lengths.append(len(self.queue))


def on_off(rng, stay_on=1, stay_off=0, probability=1):
    """Whether a packet arrives, slot by slot, from a source in its stationary state."""
    on = rng.random() < (1 - stay_off) / (2 - stay_on - stay_off)
    while True:
        on = rng.random() < (stay_on if on else 1 - stay_off)
        yield on and rng.random() < probability


def simulate(scheduler, slots, permanent=(), flows=(), max_flows=math.inf):
    """Run the cell, leaving each user's results on it. Returns who had each slot, or None."""
    for user in permanent:
        scheduler.join(user, len(permanent))
    to_come = sorted(flows, key=lambda flow: -flow.arrival_s)
    winners = []
    for slot in range(slots):
        winner = scheduler.choose(slot)
        winners.append(winner)
        if winner:
            winner.slots += 1
            winner.serve(slot, winner.carried_kbps * scheduler.slot_s)
        scheduler.update(winner)
        for user in scheduler.users:
            user.end_slot(slot)
        end_s = (slot + 1) * scheduler.slot_s
        while to_come and to_come[-1].arrival_s <= end_s:  # they still find a flow that is leaving
            flow = to_come.pop()
            flow.blocked = len(scheduler.users) - len(permanent) >= max_flows
            if not flow.blocked:
                flow.waiting_since = slot
                scheduler.join(flow, len(scheduler.users) + 1)
        if winner and winner.remaining_kbit < FIT:
            winner.departure_s = end_s
            scheduler.users.remove(winner)
    return winners
