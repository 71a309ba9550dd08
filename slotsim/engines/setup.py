"""Turning a scenario into the records of the slot-level kernels."""

import numpy as np

from slotsim.engines.channel import new_tables, set_channel, set_traces
from slotsim.engines.plugins import set_plugin
from slotsim.engines.sites import set_sites
from slotsim.kernels.cell import state
from slotsim.kernels.cell.state import STREAM_BITS, Setup
from slotsim.kernels.core.philox import round_keys
from slotsim.kernels.core.records import BLOCK, zeros
from slotsim.kernels.scheduling import rules
from slotsim.scenario import Scenario
from slotsim.traffic.draws import permanent_draws


def has_packets(scenario: Scenario) -> bool:
    return any(each.packets for each in scenario.classes.values())


def is_plain(scenario: Scenario) -> bool:
    """Whether every slot is channel-aware, has data to send and carries its whole rate."""
    aware = set(scenario.scheduler.traits.frame) == {"K"}
    return aware and not has_packets(scenario) and not scenario.channel.feedback_delay_slots


def _set_policy(policy: np.ndarray, scenario: Scenario) -> None:
    scheduler, traits = scenario.scheduler, scenario.scheduler.traits
    policy["rule"], policy["has_feedback"] = getattr(rules, traits.rule), traits.has_feedback
    policy["skips_empty"] = scheduler.skip_idle and has_packets(scenario)
    policy["starts_at_zero"] = scheduler.initial_average == "zero"
    policy["alpha"] = scheduler.alpha
    policy["delay_scale_slots"] = scheduler.delay_scale_ms / scenario.run.slot_ms
    policy["decay"] = decay = (1 - 1 / scheduler.window_slots) ** np.arange(BLOCK + 1)
    policy["credit_scale"] = 1 / (scheduler.window_slots * decay[1:])
    levels_kbps = np.unique(
        np.array([r for r in (scenario.rate.table() or [[], []])[1] if r], "f4")
    )
    if 0 < len(levels_kbps) < 16:
        policy["levels_kbps"] = np.append(levels_kbps, [np.inf] * (16 - len(levels_kbps)))
    set_plugin(policy, scenario)


def _choose_loop(config: np.ndarray, scenario: Scenario) -> None:
    traits, loop = scenario.scheduler.traits, state.GENERAL
    by_slot = traits.has_feedback or config["policy"]["skips_empty"] or "W" in traits.frame
    if is_plain(scenario) and not traits.has_feedback:
        loop = state.FIXED_SCORES
    elif is_plain(scenario) and traits.rule == "PF":
        loop = state.FEW_PF
    config["loop"], config["uses_columns"] = loop, by_slot and traits.frame != "R"


def keep_averages(config: np.ndarray) -> None:
    """Choose the loop that keeps the smoothed throughputs, whether or not the rule reads them."""
    config["loop"], config["uses_columns"] = state.GENERAL, True


def _classes(scenario: Scenario) -> np.ndarray:
    records = zeros(len(scenario.classes), state.USER_CLASS)
    # 100 ms is 60 slots of 1.666... ms, not 59.
    late = np.floor(np.array(scenario.output.delay_thresholds_ms) / scenario.run.slot_ms + 1e-9)
    for record, users in zip(records, scenario.classes.values(), strict=True):
        record["is_placed"] = users.is_placed
        doppler_hz = users.doppler_hz or scenario.channel.doppler_hz or 0
        record["doppler_per_slot"], source = doppler_hz * scenario.slot_s, record["source"]
        if given := users.packets:
            source["packet_kbit"], source["probability"] = given.size_kbit, given.probability
            source["stay_on"], source["stay_off"] = given.stay_on, given.stay_off
            source["thresholds"], source["late_slots"][: len(late)] = len(late), late
    return records


def new_setup(scenario: Scenario, replication: int) -> Setup:
    config = zeros(1, state.CONFIG)
    seeds = np.random.SeedSequence(scenario.run.seed, spawn_key=(replication,))
    radio, policy = config[0]["radio"], config[0]["policy"]
    radio["keys"] = policy["keys"] = round_keys(*seeds.generate_state(2))
    radio["slot_s"] = policy["slot_s"] = scenario.slot_s
    config["has_packets"] = has_packets(scenario)
    set_sites(radio, scenario)
    set_channel(radio, scenario)
    _set_policy(policy, scenario)
    _choose_loop(config[0], scenario)
    if scenario.output.timeline_slots and replication == 0 and not policy["has_feedback"]:
        keep_averages(config)
    frame = np.array(list(scenario.scheduler.traits.frame.encode()), np.uint8)
    return Setup(config, _classes(scenario), frame, new_tables(scenario))


def set_permanent_users(users: np.ndarray, scenario: Scenario, replication: int) -> np.ndarray:
    """Describe them in the first records, and return their angles in degrees."""
    first, samples, angles_deg = 0, 0, np.zeros(len(users))
    for draws in permanent_draws(scenario, replication):
        own = slice(first, first := first + draws.count)
        members, flows = users[own], users[own]["flow"]
        flows["user_class"], flows["size_kbit"] = draws.index, np.inf
        flows["place"], angles_deg[own] = draws.places(0)
        flows["penetration_db"] = draws.penetration_db(0)
        streams = (draws.index << STREAM_BITS) + np.arange(draws.count)
        members["link"]["stream"] = members["queue"]["stream"] = streams
        members["kind"] = state.PACKET_SOURCE if draws.group.packets else state.BACKLOGGED
        members["scheduler"]["weight"] = draws.weights(0)
        if draws.group.trace:
            samples = set_traces(members["link"], scenario, draws.group.trace.series(), samples)
    return angles_deg[:first]


def new_history(scenario: Scenario, users: int) -> np.ndarray:
    slots = int(scenario.scheduler.window_slots) + BLOCK
    return zeros((users, slots * (scenario.scheduler.traits.rule == "SCORE_BASED")), np.float32)
