"""Sectors that hear each other, a slot at a time, worked out from a scenario's tables alone.

Chance is an input. Each user has a `chance`, which gives what was drawn for it:

- `weight`, `size_kbit`, `penetration_db`, `snr_db`, `arrival_s` and `first_packet_slot`;
- `place()`: east, north, and the normals of each site's shadowing, the common one and each site's
  line of sight; and `pick(transmitters)`, one of those that may serve it;
- `fading(slot, is_pilot)`: for each subband, the power of each path that fades, by transmitter;
  or, where rates are drawn directly, `uniform(slot, subband)`; and `rank(slot, subband)`;
- `sample(is_in_sight)`: such powers for a mean rate, or None under Rayleigh fading.
"""

import inspect
import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from tests.reference import layout
from tests.reference.queues import Queue
from tests.reference.receiver import (
    FORMAT_SLOTS,
    Judge,
    RateTable,
    effective,
    evdo_threshold,
    from_db,
    rayleigh_ccdf,
)
from tests.reference.schedulers import Scheduler

DEFAULTS = {
    "run": {"engine": "slot", "slot_ms": 1000 / 600},
    "cell": layout.DEFAULTS | {
        "max_sinr_db": math.inf, "neighbour_load": 1, "handover_margin_db": 0, "penetration_db": 0,
        "shadowing_hold_s": 1, "wraparound": True,
    },
    "channel": {"subbands": 1, "feedback_delay_slots": 0, "margin_db": 0, "antennas": 1},
    "link": {
        "model": "ideal", "error_target": None, "margin_step_db": 0.5, "drc_slots": 2,
        "early_termination": True, "report_slots": 5, "reports": "subband", "transmissions": 4,
        "retransmit_slots": 8,
    },
    "network": {"interference": "busy", "reuse": 1},
    "scheduler": {"name": "pf", "whole_band": False, "state": {}, "update": None},
    "traffic": {"max_flows": math.inf},
}  # fmt: skip
SAME_DB = 1e-3  # levels this close may be ranked either way in single precision


@dataclass
class Transmission:
    """A slot of the ideal link, a packet of EV-DO, or a block of HARQ."""

    user: "User"
    subbands: list
    rate_kbps: float = 0  # nominal: of the whole band, with no overhead
    pieces: list = field(default_factory=list)
    sinrs: list = field(default_factory=list)  # of each subband, in each slot so far


class User(Queue):
    def __init__(self, keys, chance, slot, slot_ms):
        self.keys, self.chance, self.arrival_slot, source = keys, chance, slot, None
        if packets := keys.get("packets"):
            source = packets | {
                "next_slot": chance.first_packet_slot,
                "period_slots": packets["period_ms"] / slot_ms,
                "deadline_slots": math.floor(packets["deadline_ms"] / slot_ms + 1e-9),
            }
        super().__init__(slot, chance.size_kbit, source)
        self.weight, self.margin_db = chance.weight, keys["margin_db"]
        self.counts, self.histories, self.state = Counter(), {}, {}
        self.reports = {}  # for each slot in which one was measured, the SINR on each subband


class SectorScheduler(Scheduler):
    def begin(self, slot):
        """The exponential rule's mean urgency is that at the start of the slot."""
        if self.name == "exp" and self.users:
            self.urgency = super()._mean_urgency(slot)

    def _mean_urgency(self, slot):
        return self.urgency

    def _best(self, users, slot):
        scores = sorted((self._score(user, slot), k) for k, user in enumerate(users))
        if len(scores) > 1:
            self.judge.reaches(scores[-1][0], scores[-2][0])
        return users[scores[-1][1]] if scores else None

    def _rank(self, user):
        lower, equal = sum(r < user.rate_kbps for r in user.history), user.history.count
        return (lower + (equal(user.rate_kbps) + 1) * user.rank) / (len(user.history) + 1)


class Network:
    def __init__(self, tables):
        for table, defaults in DEFAULTS.items():
            setattr(self, table, defaults | tables.get(table, {}))
        self.classes, self.judge = list(tables["classes"].values()), Judge()
        self.table, self.slot_s = RateTable(tables, self.judge), self.run["slot_ms"] / 1000
        self.is_network, self.model = self.run["engine"] == "network", self.link["model"]
        self.follows_load = self.is_network and self.network["interference"] == "busy"
        self.wraps = self.is_network and self.cell["wraparound"]
        self.load = 1 if self.is_network else self.cell["neighbour_load"]
        self.cap, self.delay_slots = (
            from_db(self.cell["max_sinr_db"]), self.channel["feedback_delay_slots"]
        )  # fmt: skip
        self.sites, self.subbands = layout.sites(self.cell), range(self.channel["subbands"])
        transmitters, reuse = range(len(self.sites) * self.cell["sectors"]), self.network["reuse"]
        self.allowed = [  # on each subband
            {t for t in transmitters if t % reuse == k * reuse // len(self.subbands)}
            for k in self.subbands
        ]
        self.on = [set() if self.follows_load else allowed for allowed in self.allowed]
        self.interlaces = {"evdo": 4, "harq": self.link["retransmit_slots"]}.get(self.model, 1)
        self.period = {"evdo": self.link["drc_slots"], "harq": self.link["report_slots"]}.get(
            self.model, 1
        )
        keys = self.scheduler | {"judge": self.judge}
        if callable(score := keys["name"]):
            keys["name"] = lambda user, delay_s: self._call(score, user, delay_s=delay_s)
        self.schedulers = [
            SectorScheduler(None, self.slot_s, **keys)
            for _ in (transmitters if self.is_network else [0])
        ]
        self.on_air = [[[] for _ in self.schedulers] for _ in range(self.interlaces)]
        self.busy, self.busy_slots, self.sector_kbit = set(), Counter(), Counter()

    @property
    def users(self):
        return [user for scheduler in self.schedulers for user in scheduler.users]

    def _call(self, function, user, **given):
        """A plug-in's function."""
        known = vars(user) | user.state | given
        known |= {"slot_s": self.slot_s, "users": len(self.schedulers[user.sector].users)}
        return function(**{name: known[name] for name in inspect.signature(function).parameters})

    # Between slots

    def newcomer(self, number, chance, slot):
        """A user of a class, connected to a transmitter but not yet in its sector."""
        keys = self.channel | self.link | self.classes[number]
        if self.model == "ideal" and not self.delay_slots:  # it cannot fail
            keys["error_target"] = None
        user = User(keys, chance, slot, self.run["slot_ms"])
        user.state, loss_db = dict(self.scheduler["state"]), self.cell["penetration_db"]
        user.loss_db = chance.penetration_db if isinstance(loss_db, dict) else loss_db
        self._measure(user)
        user.serving = self._any_near(user, self.cell["handover_margin_db"])
        user.sector = user.serving if self.is_network else 0
        self._connect(user)
        user.work_s = chance.size_kbit / max(user.band_mean_kbps, 1e-15)
        return user

    def join(self, users):
        for user in users:
            self.schedulers[user.sector].users.append(user)
        for user in users:
            user.average_kbps = user.band_mean_kbps / len(self.schedulers[user.sector].users)

    def release(self):
        for scheduler in self.schedulers:
            scheduler.users = [user for user in scheduler.users if not user.has_finished]

    def move(self, user, slot):
        """Take a step, or draw the shadowing anew, if that is due."""
        if self.is_network and user.keys.get("speed_kmh"):
            if user.chance.place() == user.place:
                return
        else:
            held_slots = max(round(min(self.cell["shadowing_hold_s"] / self.slot_s, 1e18)), 1)
            is_due = slot > user.arrival_slot and (slot - user.arrival_slot) % held_slots == 0
            if not (is_due and user.place and self.cell["shadowing_db"]):
                return
            user.reports.clear()  # new shadowing is known at once
        self._measure(user)
        own, best = user.levels_db[user.serving], max(user.levels_db)
        margin_db = self.cell["handover_margin_db"]
        if not self.is_network:
            user.serving = self._any_near(user, margin_db)
        elif best > own and self.judge.reaches(from_db(best - own), from_db(margin_db)):
            self._hand_over(user)
        self._connect(user)

    def _measure(self, user):
        if "snr_db" in user.keys:
            user.place, user.levels_db, user.loss_db = None, [user.chance.snr_db], 0
            return
        user.place = user.chance.place()
        user.levels_db = layout.levels_db(self.cell, self.sites, *user.place, self.wraps)

    def _is_in_sight(self, user):
        if "los_k_db" not in self.channel or not user.place:
            return False
        x_m, y_m, _, _, seen = user.place
        sights = layout.in_sight(self.cell, self.sites, x_m, y_m, seen, self.wraps)
        return sights[user.serving // self.cell["sectors"]]

    def _any_near(self, user, margin_db):
        least_db = max(user.levels_db) - margin_db - SAME_DB
        return user.chance.pick([t for t, level in enumerate(user.levels_db) if level >= least_db])

    def _hand_over(self, user):
        target = self._any_near(user, 0)
        flows = sum(other.is_flow for other in self.schedulers[target].users)
        if user.is_flow and flows >= self.traffic["max_flows"]:
            return
        for interlace in self.on_air:
            for sent in [sent for sent in interlace[user.sector] if sent.user is user]:
                interlace[user.sector].remove(sent)
                user.put_back(sent.pieces)
        self.schedulers[user.sector].users.remove(user)
        self.schedulers[target].users.append(user)
        user.sector = user.serving = target
        user.counts["handovers"] += 1
        user.reports.clear()

    def _connect(self, user):
        """Its mean powers over the serving one's, and its mean rate with every transmitter on."""
        signal_db, others = user.levels_db[user.serving], enumerate(user.levels_db)
        user.noise, user.laws = from_db(user.loss_db - signal_db), {}
        user.own = [k for k in self.subbands if user.serving in self.allowed[k]]
        heard = self.allowed[user.own[0]] - {user.serving}
        user.gains = {t: from_db(level - signal_db) for t, level in others if t in heard}
        needed = self.table.needed(from_db(user.keys["margin_db"]))
        load = 1 if self.model == "evdo" else self.load
        sample, sum_kbps = user.chance.sample(self._is_in_sight(user)), 0
        for k in user.own:
            if sample is None:
                ccdf = self._law(user, self.allowed[k], load)
            else:
                sinrs = self._sinr(user, sample, self.allowed[k], load)
                ccdf = [np.mean(sinrs >= least) for least in needed]
                self.judge.reaches(min(abs(sinrs[:, None] / needed - 1).flat) + 1, 1)
            sum_kbps += self.table.mean_kbps(ccdf) * self.table.share
        unwanted = user.noise + self.load * sum(user.gains.values()) + 1 / self.cap
        user.band_mean_kbps, user.mean_sinr_db = sum_kbps, -10 * math.log10(unwanted)
        user.mean_rate_kbps = sum_kbps / (1 if self.scheduler["whole_band"] else len(user.own))

    # Reports

    def _sinr(self, user, fading, on, load):
        """Wu, equation 20. An interferer that is not given fading counts by its mean."""
        others = sum(gain * fading.get(t, load) for t, gain in user.gains.items() if t in on)
        signal = fading[user.serving]
        return signal / (user.noise + others + signal / self.cap)

    def _true_sinr(self, user, slot, subband):
        fading = user.chance.fading(slot, False)[subband]
        return self._sinr(user, fading, self.on[subband], self.load)

    def _law(self, user, on, load):
        if (key := (frozenset(on), load)) not in user.laws:
            needed = self.table.needed(from_db(user.keys["margin_db"]))
            gains = [gain for t, gain in user.gains.items() if t in on]
            law = rayleigh_ccdf(needed, user.noise, gains, user.keys["antennas"], load, self.cap)
            user.laws[key] = law.tolist()
        return user.laws[key]

    def reported_slot(self, slot):
        """When the report that holds in a slot was measured."""
        if self.model == "evdo":
            return slot - slot % self.period - self.period - self.delay_slots
        return slot - self.delay_slots - (slot - self.delay_slots) % self.period

    def _listen(self, user, slot):
        """Measure a report, if one is due. EV-DO's users listen to the pilots."""
        is_pilot = self.model == "evdo"
        if (slot + is_pilot * self.delay_slots) % self.period == 0:
            on, load = (self.allowed, 1) if is_pilot else (self.on, self.load)
            fading = user.chance.fading(slot, is_pilot)
            user.reports[slot] = {k: self._sinr(user, fading[k], on[k], load) for k in user.own}

    def _offer(self, user, slot):
        """Its rate on each subband, and on the whole band."""
        if user.chance.draws_directly:
            laws = {k: self._law(user, self.on[k], self.load) for k in user.own}
            drawn = self.table.drawn_kbps
            user.rates_kbps = {k: drawn(user.chance.uniform(slot, k), laws[k]) for k in laws}
            return
        for earlier in range(self.reported_slot(slot), slot) if not user.reports else ():
            self._listen(user, earlier)
        self._listen(user, slot)
        user.report = user.reports[self.reported_slot(slot)]
        user.needed = self.table.needed(from_db(user.margin_db))
        whole = effective(user.report.values())
        if self.model == "harq" and self.link["reports"] == "wideband":
            user.report = dict.fromkeys(user.report, whole)
        user.rates_kbps = {k: self.table.rate_kbps(x, user.needed) for k, x in user.report.items()}
        if self.scheduler["whole_band"]:
            user.band_kbps = self.table.rate_kbps(whole, user.needed) * len(self.subbands)

    # A slot

    def step(self, slot, first_subbands):
        users, on_air = self.users, self.on_air[slot % self.interlaces]
        self.busy = {user.sector for user in users if user.has_data}
        self.busy |= {sector for sector, due in enumerate(on_air) if due}
        self.busy_slots.update(self.busy)
        if self.follows_load:  # under HARQ, what was last sent is all that is known as yet
            known = self.on if self.model == "harq" else self.allowed
            self.on = [on & self.busy for on in known]
        for user in users:
            user.credit_kbps = user.sent_kbit = 0
            self._offer(user, slot)
        for sector, due in enumerate(on_air):
            self._schedule(self.schedulers[sector], sector, due, slot, first_subbands[sector])
        if self.follows_load and self.model == "harq":
            self.on = [
                {
                    t
                    for t, due in enumerate(on_air)
                    if any(k in s.subbands and s.pieces for s in due)
                }
                for k in self.subbands
            ]
            for user in users if self.delay_slots else ():
                self._listen(user, slot)
        for due in on_air:
            for sent in sorted(due, key=lambda sent: sent.subbands):
                if self._send(sent, slot):
                    due.remove(sent)
        for user in users:
            self._end_slot(user, slot)

    def _schedule(self, scheduler, sector, due, slot, first):
        """Give out the subbands that have no transmission in progress."""
        order = [(first + turn) % len(self.subbands) for turn in self.subbands]
        held = {k for sent in due for k in sent.subbands}
        is_harq, blocks, share = self.model == "harq", {}, self.table.share
        closed = {sent.user for sent in due if is_harq}  # a user has one block in a slot
        scheduler.begin(slot)
        for subbands in [order] if self.scheduler["whole_band"] else [[k] for k in order]:
            self._show(scheduler, subbands, slot)
            free = [k for k in subbands if k not in held and sector in self.allowed[k]]
            closed |= {user for user in scheduler.users if user.is_flow and not user.has_data}
            if not (free and (user := scheduler.choose(slot, closed))):
                continue
            for k in free:
                if user in closed or not (
                    user.has_data or (user.source and not scheduler.skip_idle)
                ):
                    break
                if not is_harq:
                    due.append(self._filled(Transmission(user, [k]), user.rates_kbps[k]))
                    continue
                blocks.setdefault(user, []).append(k)
                planned_kbit = sum(user.rates_kbps[k] for k in blocks[user]) * share * self.slot_s
                if user.has_data and self.judge.reaches(planned_kbit, user.unsent_kbit):
                    closed.add(user)
        for user, subbands in blocks.items():
            reported = effective([user.report[k] for k in subbands])
            rate_kbps = self.table.rate_kbps(reported, user.needed)
            due.append(self._filled(Transmission(user, subbands), rate_kbps))

    def _show(self, scheduler, subbands, slot):
        """Set what the rule reads of each user, for one subband or for all."""
        for user in scheduler.users:
            k, is_whole = subbands[0] * (len(subbands) == 1), len(subbands) > 1
            rate_kbps = user.band_kbps if is_whole else user.rates_kbps.get(k, 0)
            user.rate_kbps = rate_kbps * self.table.share
            if scheduler.name == "score":
                user.history, user.rank = user.histories.get(k, []), user.chance.rank(slot, k)
                user.histories[k] = [*user.history, user.rate_kbps][-scheduler.window_slots :]

    def _filled(self, sent, rate_kbps):
        slots = FORMAT_SLOTS.get(rate_kbps, 1) if self.model == "evdo" else 1
        room_kbit = rate_kbps * self.table.share * len(sent.subbands) * self.slot_s * slots
        sent.rate_kbps, sent.pieces = rate_kbps, sent.user.take(room_kbit)
        return sent

    def _send(self, sent, slot):
        """One slot of a transmission. Returns whether it has ended."""
        user, is_decoded, left, credited = sent.user, True, 0, 1
        if sent.rate_kbps and (self.delay_slots if self.model == "ideal" else sent.pieces):
            sent.sinrs.append([self._true_sinr(user, slot, k) for k in sent.subbands])
            is_decoded, left = self._decode(sent)
            credited = is_decoded
            if self.model == "evdo":
                credited = left + 1 if is_decoded else left > 0
            user.counts["lost_slots"] += not is_decoded
            if sent.pieces:
                self._count(sent, is_decoded, left)
        user.counts["subbands"] += len(sent.subbands)
        user.credit_kbps += sent.rate_kbps * self.table.share * len(sent.subbands) * credited
        if not (user.source or user.is_flow):
            user.packets[0].arrival_slot = slot  # a backlog waits from its last slot
        if is_decoded:
            before_kbit = user.served_kbit
            user.sent_kbit += sum(kbit for _, kbit in sent.pieces)
            user.deliver(sent.pieces, slot)
            self.sector_kbit[user.sector] += user.served_kbit - before_kbit
        elif not left:
            user.put_back(sent.pieces)
        return is_decoded or not left

    def _decode(self, sent):
        """Whether it decodes with what has been received, and how many slots it has left."""
        used, sums = len(sent.sinrs), [sum(each) for each in zip(*sent.sinrs, strict=True)]
        if self.model == "evdo":
            slots = FORMAT_SLOTS[sent.rate_kbps]
            may_end = self.link["early_termination"] or used == slots
            needed = evdo_threshold(sent.rate_kbps * slots / used)
            return may_end and self.judge.reaches(sums[0] / used, needed), slots - used
        needed = self.table.thresholds[self.table.rates_kbps.index(sent.rate_kbps)]
        left = self.link["transmissions"] - used if self.model == "harq" else 0
        return self.judge.reaches(effective(sums), needed), left

    def _count(self, sent, is_decoded, left):
        """The link's counters, and the outer loop. HARQ's errors are of first transmissions."""
        user, used, has_ended = sent.user, len(sent.sinrs), is_decoded or not left
        if has_ended:
            has_error = not is_decoded or (self.model == "harq" and used > 1)
            user.counts.update(packets=1, errors=has_error, failures=not is_decoded, slots=used)
            user.counts["format_slots"] += used + left
        target, least_db = user.keys["error_target"], user.keys["margin_db"]
        if target and (used == 1 if self.model == "harq" else has_ended):
            step_db = self.link["margin_step_db"] * (-target / (1 - target) if is_decoded else 1)
            user.margin_db = min(max(user.margin_db + step_db, least_db), least_db + 30)

    def _end_slot(self, user, slot):
        window_slots = self.schedulers[user.sector].window_slots
        user.average_kbps += (user.credit_kbps - user.average_kbps) / window_slots
        rate_kbps = sum(user.rates_kbps.values()) * self.table.share
        user.counts["offered_kbit"] += rate_kbps * self.slot_s
        user.counts["sinr_db_s"] += user.mean_sinr_db * self.slot_s
        user.counts["margin_sum_db"] += user.margin_db * (slot % 64 == 63)  # it is only sampled
        if user.has_finished:
            user.delay_s = (slot + 1) * self.slot_s - user.chance.arrival_s
        if user.source:
            user.renew(slot)
        if update := self.scheduler["update"]:
            (name,) = user.state
            user.state[name] = self._call(update, user, rate_kbps=rate_kbps)
