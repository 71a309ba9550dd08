"""The model and its oracle in step. The oracle gets the scenario's tables and the model's dice."""

import math

import numpy as np

from slotsim import Scenario, engines
from slotsim.engines.slots.model import ModelReplication
from slotsim.kernels.model import state
from tests.reference.network import Network

ROUNDING = 3e-5  # of the model's single precision, by the time that it compares two numbers
LINK_COUNTS = ("packets", "errors", "failures", "slots", "format_slots")


class Chance:
    """What the model drew for one user."""

    def __init__(self, replay, index):
        self.replay, self.index = replay, index
        user, self.draws_directly = self.run.state.users[index], self.run.scenario.draws_directly
        self.user_class, self.weight = user["user_class"], float(user["scheduler"]["weight"])
        self.first_packet_slot, flow = float(user["next_packet_slot"]), user["flow"]
        self.size_kbit, self.snr_db = float(flow["size_kbit"]), float(flow["place"])
        self.penetration_db, self.arrival_s = float(flow["penetration_db"]), flow["arrival_s"]

    @property
    def run(self):
        return self.replay.run

    def place(self):
        net, sites = self.run.state, len(self.replay.oracle.sites)
        link, (own, seen) = net.users[self.index]["link"], net.normals[self.index, :, : sites + 1]
        own, seen = own.tolist(), seen[:sites].tolist()
        return float(link["x_m"]), float(link["y_m"]), own[:sites], own[sites], seen

    def pick(self, transmitters):
        serving = int(self.run.state.users[self.index]["link"]["serving"])
        return serving if serving in transmitters else transmitters[0]

    def _by_transmitter(self, powers):
        """The serving path comes first, and pads the list."""
        return dict(zip(self.paths[len(powers) - 1 :: -1], powers[::-1], strict=True))

    def sample(self, is_in_sight):
        self.paths = self.run.state.faded[self.index]["transmitter"].tolist()
        if not self.run.setup.classes[self.user_class]["has_formula"]:
            powers = self.run.setup.samples[self.user_class, int(is_in_sight)]
            return self._by_transmitter(powers.astype(float))
        return None

    def fading(self, slot, is_pilot):
        powers = self.replay.powers(slot // 64, is_pilot)[self.index, :, :, slot % 64]
        return [self._by_transmitter(row) for row in powers.tolist()]

    def uniform(self, slot, subband, plane=state.FADING_DRAWS):
        return float(self.run.state.uniforms[plane, subband, slot % state.TILE, self.index])

    def rank(self, slot, subband):
        return self.uniform(slot, subband, state.RANK_DRAWS)


def assert_equal(found, expected, what, rel=1e-4, tol=1e-5):
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    assert np.all(abs(found - expected) <= tol + rel * abs(expected)), (what, found, expected)


class Replay:
    def __init__(self, slots, number, tables):
        tables = tables | {"run": {"engine": "network"} | tables.get("run", {})}
        scenario = Scenario(**tables).replace({"run.slots": slots, "run.warmup": 0})
        self.run, self.oracle = engines.start(scenario, number), Network(tables)
        assert isinstance(self.run, ModelReplication)
        self.number, self.gone = number, []
        self.users = {}  # by their index in the model

    def count(self, name):
        return sum(user.counts[name] for user in [*self.users.values(), *self.gone])

    def _resumed(self, snapshot):
        replication = engines.start(self.run.scenario, self.number)
        replication.adopt(snapshot)
        return replication

    def powers(self, block, is_pilot):
        """The fading of a block. An earlier one, or the pilots', is drawn in an idle copy."""
        is_pilot &= self.oracle.load < 1
        if block == self.slot // 64 and not is_pilot:
            return self.run.state.powers
        if (block, is_pilot) not in self.blocks:
            twin = self._resumed(self.before)
            net, config = twin.state, twin.setup.config
            config["has_packets"] = False
            if is_pilot:
                config["radio"]["neighbour_load"] = 1
            net.clock["slot"], net.clock["block"] = 64 * block, block - 1
            net.users["link"]["lacks_past"], net.users["link"]["block"] = False, block - 1
            net.on_air["user"] = state.BARRED
            assert twin.run_to(64 * block + 1, 1 << 40)
            self.blocks[block, is_pilot] = net.powers
        return self.blocks[block, is_pilot]

    def _between_slots(self, slot):
        net, oracle = self.run.state, self.oracle
        present = np.flatnonzero(net.users["is_present"]).tolist()
        fresh = [index for index in present if index not in self.users]
        for index in sorted(fresh, key=lambda index: net.users[index]["flow"]["arrival_s"]):
            chance = Chance(self, index)
            self.users[index] = oracle.newcomer(chance.user_class, chance, slot)
            oracle.join([self.users[index]] * (slot > 0))
        oracle.join([self.users[index] for index in fresh] * (slot == 0))
        oracle.release()
        self.gone += [user for user in self.users.values() if user.has_finished]
        self.users = {k: user for k, user in sorted(self.users.items()) if not user.has_finished}
        assert list(self.users) == present
        for user in self.users.values():
            oracle.move(user, slot)
        serving = net.users["link"]["serving"][present].tolist()
        assert serving == [user.serving for user in self.users.values()]
        means_kbps = [user.mean_rate_kbps for user in self.users.values()]
        assert_equal(net.columns[state.MEAN_RATE, present], means_kbps, "mean rates")
        for user in self.users.values():
            if not user.reports and not user.chance.draws_directly:
                self._check_paths(user)

    def _check_paths(self, user):
        """Those that fade are the strongest."""
        faded = [user.gains[t] for t in user.chance.paths if t != user.serving]
        assert_equal(sorted(faded)[::-1], sorted(user.gains.values())[::-1][: len(faded)], "paths")

    def _check_slot(self, slot):
        net, oracle, at, users = self.run.state, self.oracle, list(self.users), self.users.values()
        rates_kbps = [[user.rates_kbps.get(k, 0) for user in users] for k in oracle.subbands]
        assert_equal(net.rates_kbps[:, at] / oracle.table.share, rates_kbps, "rates")
        assert set(np.flatnonzero(net.sectors["is_busy"])) == oracle.busy
        assert net.users["slots"][at].tolist() == [user.counts["subbands"] for user in users]
        assert_equal(net.users["served_kbit"][at], [u.served_kbit for u in users], "data", 1e-6)
        assert_equal(net.users["link"]["margin_db"][at], [u.margin_db for u in users], "margins")
        decay = (1 - 1 / oracle.schedulers[0].window_slots) ** ((slot + 1) % 64)
        averages = (net.columns[state.AVERAGE, at] + net.columns[state.CREDIT, at]) * decay
        assert_equal(averages, [user.average_kbps for user in users], "averages")
        for name in oracle.scheduler["state"]:
            assert_equal(net.plugin_state[state.STATE, at], [u.state[name] for u in users], name)

    def _check_tally(self):
        oracle, tally, everyone = self.oracle, self.run.tally(), [*self.users.values(), *self.gone]
        sectors, subband_s = range(len(oracle.schedulers)), oracle.slot_s / len(oracle.subbands)
        classes = [
            [user for user in everyone if user.chance.user_class == number]
            for number in range(len(oracle.classes))
        ]
        permanent = [user for user in self.users.values() if not user.is_flow]

        def by_class(count):
            return [sum(map(count, users)) for users in classes]

        expected = {
            f"user_{name}": [user.counts[name] for user in permanent]
            for name in ("offered_kbit", "sinr_db_s")
        }
        if self.gone and not tally["blocked"].any():
            expected["offered_s"] = by_class(lambda user: user.work_s if user.is_flow else 0)
        if self.gone and oracle.is_network:
            delays_s = [[user.delay_s for user in self.gone if user.sector == k] for k in sectors]
            expected["sector_completed"] = list(map(len, delays_s))
            expected["sector_delay_s"] = list(map(sum, delays_s))
        if oracle.model == "ideal":
            expected["lost_s"] = self.count("lost_slots") * subband_s
        if oracle.model != "ideal" or any(user.keys["error_target"] for user in everyone):
            for name in LINK_COUNTS:
                expected[f"link_{name}"] = by_class(lambda user, name=name: user.counts[name])
                expected[f"user_link_{name}"] = [user.counts[name] for user in permanent]
        if any(user.keys["error_target"] for user in everyone):
            expected["link_margin_sum_db"] = by_class(lambda user: user.counts["margin_sum_db"])
        if any(user.source for user in permanent):
            expected["lost_packets"] = by_class(lambda user: user.lost_packets)
            expected["packets"] = by_class(lambda user: len(user.delays_slots) * bool(user.source))
            delays = by_class(lambda user: sum(user.delays_slots) * bool(user.source))
            expected["packet_delay_slots"] = delays
        if oracle.is_network:
            expected["handovers"] = by_class(lambda user: user.counts["handovers"])
            expected["sector_busy_s"] = [oracle.busy_slots[k] * oracle.slot_s for k in sectors]
            expected["sector_kbit"] = [oracle.sector_kbit[k] for k in sectors]
        for name, values in expected.items():
            assert_equal(tally[name], values, name, 1e-2 if name == "offered_s" else 1e-4)

    def _reach(self, slot):
        while not self.run.run_to(slot, 1 << 40):
            pass

    def agrees(self, resumes_slots):
        """False if the two part in a slot where rounding could have turned a comparison."""
        oracle, slots = self.oracle, self.run.scenario.slots
        self._reach(0)
        for self.slot in range(slots + 1):
            if self.slot and self.slot % resumes_slots == 0:
                self.run = self._resumed(self.run.snapshot())
            try:
                self._between_slots(slot := self.slot)
                if slot == slots:
                    break
                self._step(slot)
            except AssertionError as error:
                if oracle.judge.closest < ROUNDING:
                    return False
                raise AssertionError(f"in slot {slot}") from error
            oracle.judge.closest = math.inf
        self._check_tally()
        assert self.count("subbands") > slots / 10
        return True

    def _step(self, slot):
        oracle, users = self.oracle, self.users.values()
        needs_past = oracle.reported_slot(slot) < slot - slot % 64 and not all(
            user.reports for user in users
        )
        if needs_past or (oracle.model == "evdo" and oracle.load < 1):
            self.before, self.blocks = self.run.snapshot(), {}
        self._reach(slot + 1)
        oracle.step(slot, self.run.state.sectors["first_subband"].tolist())
        self._check_slot(slot)


def replayed(slots=200, resumes_slots=math.inf, **tables):
    """A replication in which the model does all that the oracle does."""
    for number in range(8):
        if (replay := Replay(slots, number, tables)).agrees(resumes_slots):
            return replay
    raise AssertionError("every replication ended at a close call")
