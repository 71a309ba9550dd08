"""Given the same places, fading and arrivals, the network's step does what the oracle does."""

import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotsim import Scenario, engines
from slotsim.engines.slots.model import ModelReplication
from slotsim.kernels.model import state
from tests.engines.test_oracle_schedule import DETERMINISTIC, label
from tests.reference import network as oracle
from tests.reference.schedulers import Scheduler

WEIGHT = {"dist": "uniform", "low": 1, "high": 2}  # so that no scores tie
ANYWHERE = {"placement": "uniform", "weight": WEIGHT}
BULK = ANYWHERE | {"count": 2}
FLOWS = ANYWHERE | {"arrivals_per_s": 12, "size_kbit": {"dist": "exponential", "mean": 40}}
VOICE = {"size_kbit": 1.7, "period_ms": 7, "buffer_packets": 4, "deadline_ms": 30}
TALK = ANYWHERE | {"count": 2, "packets": VOICE}
SEVEN = {"rings": 1, "shadowing_hold_s": 0.2}
JAKES = {"memory": "jakes", "doppler_hz": 20}
EVDO = {"model": "evdo"}


class Replay:
    """The engine and the oracle in step. The oracle takes only the engine's random draws."""

    def __init__(self, scheduler=None, engine="network", **tables):
        keys = scheduler or {"name": "pf"}
        scenario = Scenario(run={"engine": engine, "warmup": 0}, scheduler=keys, **tables)
        self.scenario, self.run, self.users = scenario, engines.start(scenario, 0), {}
        assert isinstance(self.run, ModelReplication)
        link, channel, cap_db = scenario.link, scenario.channel, scenario.cell.max_sinr_db
        self.oracle = oracle.Network(
            [Scheduler(random.Random(0), oracle.SLOT_S, **keys) for _ in range(scenario.sectors)],
            scenario.cell.sector_count,
            subbands=channel.subbands,
            follows_load=engine == "network" and scenario.network.interference == "busy",
            evdo=link.model == "evdo",
            drc_slots=link.drc_slots,
            early_termination=link.early_termination,
            delay_slots=channel.feedback_delay_slots,
            margin=10 ** (channel.margin_db / 10),
            cap=10 ** (cap_db / 10) if cap_db is not None else math.inf,
        )
        self.handovers, self.gone = 0, []

    def _newcomer(self, index, slot):
        net = self.run.state
        record, source = net.users[index], None
        if packets := list(self.scenario.classes.values())[record["user_class"]].packets:
            source = {
                "size_kbit": packets.size_kbit,
                "next_slot": float(record["next_packet_slot"]),
                "period_slots": packets.period_ms * 0.6,
                "buffer_packets": packets.buffer_packets or math.inf,
                "deadline_slots": math.floor(packets.deadline_ms * 0.6 + 1e-9),
            }
        sector, weight = net.indices[state.SECTOR_OF, index], record["scheduler"]["weight"]
        size_kbit = float(record["flow"]["size_kbit"])
        user = oracle.User(int(sector), float(weight), slot, size_kbit, source)
        user.mean_rate_kbps, user.gains = float(record["link"]["mean_rate_kbps"]), None
        return user

    def _before(self, slot):
        net = self.run.state
        present = np.flatnonzero(net.users["is_present"]).tolist()
        fresh = [index for index in present if index not in self.users]
        fresh.sort(key=lambda index: net.users[index]["flow"]["arrival_s"])
        for index in fresh:
            self.users[index] = self._newcomer(index, slot)
        for together in [[index] for index in fresh] if slot else [fresh]:
            self.oracle.join([self.users[index] for index in together])
        self.oracle.release()
        self.gone += [user for user in self.users.values() if user.has_finished]
        self.users = {k: user for k, user in sorted(self.users.items()) if not user.has_finished}
        assert list(self.users) == present, f"slot {slot}"
        for index, user in self.users.items():
            link = net.users[index]["link"]
            if net.indices[state.SECTOR_OF, index] != user.sector:
                self.oracle.hand_over(user, int(link["serving"]))
                self.handovers += 1
            user.paths = net.faded[index].tolist()
            gains = net.gains[index].tolist()
            for transmitter, gain in user.paths:
                gains[transmitter] += gain
            if gains != user.gains:
                user.reports.clear()
            user.gains, user.noise, user.serving = gains, float(link["noise"]), int(link["serving"])
            user.mean_rate_kbps = float(link["mean_rate_kbps"])

    def _draws(self, slot):
        net, then = self.run.state, self.oracle.reported_slot(slot)
        for index, user in self.users.items():
            user.uniform = net.uniforms[state.FADING_DRAWS, :, slot % state.TILE, index].tolist()
            user.fading = None
            if user.paths:
                transmitters = [each for each, _ in user.paths[: net.powers.shape[2]]]
                powers = net.powers[index, :, :, slot % 64].tolist()
                user.fading = [dict(zip(transmitters, row, strict=True)) for row in powers]
                # A report from before the user came here is a draw too.
                user.reports.setdefault(
                    then, net.heard[index, :, then % (net.heard.shape[2] - 16)].tolist()
                )

    def _reach(self, slot):
        while not self.run.run_to(slot, 1 << 40):
            pass

    def check(self, slots):
        self._reach(0)
        for slot in range(slots):
            self._before(slot)
            self._reach(slot + 1)
            self._draws(slot)
            self.oracle.step(slot)
            net, users = self.run.state, self.users.values()
            records = net.users[list(self.users)]
            assert records["slots"].tolist() == [user.slots for user in users], f"slot {slot}"
            served_kbit = [user.served_kbit for user in users]
            np.testing.assert_allclose(records["served_kbit"], served_kbit, 1e-6, 1e-5)
            assert set(np.flatnonzero(net.sectors["is_busy"])) == self.oracle.busy, f"slot {slot}"
        for name in ("packets", "errors", "slots"):
            assert net.counters["link"][name].sum() == getattr(self.oracle, f"link_{name}")
        sources = [user for user in users if user.source]
        assert net.counters["lost_packets"].sum() == sum(user.lost_packets for user in sources)
        assert net.packets["packets"].sum() == sum(len(user.delays_slots) for user in sources)
        assert sum(user.slots for user in [*users, *self.gone]) > slots / 10
        return self


@pytest.mark.parametrize("keys", DETERMINISTIC, ids=label)
def test_flows_in_sectors_that_fall_idle(keys):
    replay = Replay(keys, cell=SEVEN, classes={"web": FLOWS}).check(200)
    assert len(replay.gone) > 10


@pytest.mark.parametrize("keys", DETERMINISTIC, ids=label)
def test_evdo_packets_of_every_kind_of_traffic(keys):
    classes = {"bulk": BULK | {"count": 1}, "talk": TALK | {"count": 1}, "web": FLOWS}
    cell = {"rings": 0, "sectors": 3, "max_sinr_db": 13}
    replay = Replay(keys, cell=cell, classes=classes, channel=JAKES, link=EVDO).check(200)
    assert replay.oracle.link_errors > 0


@pytest.mark.parametrize(
    "tables",
    [
        {"channel": {"margin_db": 2, "subbands": 3}, "cell": SEVEN | {"max_sinr_db": 9}},
        {"channel": {"fading": "nakagami", "m": 2}, "network": {"faded_interferers": 2}},
        {"channel": {"fading": "rician", "k_db": 6}, "network": {"interference": "always"}},
        {"channel": JAKES | {"feedback_delay_slots": 3, "margin_db": 1}},
        {"channel": JAKES | {"subbands": 4, "delay_spread_us": 1}},
        {"channel": JAKES | {"feedback_delay_slots": 1}, "link": EVDO | {"drc_slots": 4}},
        {"channel": JAKES | {"subbands": 2}, "link": EVDO | {"early_termination": False}},
        {"channel": JAKES | {"subbands": 2}, "link": EVDO, "engine": "slot"},
    ],
    ids=["subbands", "nakagami", "rician", "late", "spread", "drc", "carriers", "one cell"],
)
def test_channels_and_links(tables):
    classes = {"talk": TALK | {"count": 1}, "web": FLOWS}
    Replay(**{"cell": SEVEN, "classes": classes} | tables).check(200)


@pytest.mark.parametrize("link", [{}, EVDO], ids=["ideal", "evdo"])
@pytest.mark.parametrize("name", ["pf", "rr"])
def test_queues_and_averages_follow_a_handover(link, name):
    fast, cell = {"speed_kmh": 1000}, {"rings": 1, "site_distance_m": 200}
    classes = {"talk": TALK | fast | {"count": 1}, "web": FLOWS | fast}
    tables = {"channel": {"memory": "jakes"}, "link": link} if link else {}
    cell |= {"carrier_ghz": 0.1, "min_distance_m": 10}
    assert Replay({"name": name}, cell=cell, classes=classes, **tables).check(200).handovers > 10


def test_a_crowd_in_21_sectors():
    Replay(cell={"rings": 1, "sectors": 3}, classes={"bulk": BULK | {"count": 4}}).check(70)


@settings(max_examples=12)
@given(
    size_kbit=st.floats(0.1, 9),
    period_ms=st.floats(0.7, 12),
    buffer_packets=st.integers(1, 6),
    deadline_ms=st.floats(2, 40),
    subbands=st.integers(1, 3),
    link=st.sampled_from([{}, EVDO]),
)
def test_any_queue_of_packets(subbands, link, **packets):
    classes = {"talk": {"snr_db": [-6, 0, 7], "weight": WEIGHT, "packets": packets}}
    channel = JAKES | {"subbands": subbands}
    Replay({"name": "mlwdf"}, "slot", classes=classes, channel=channel, link=link).check(150)
