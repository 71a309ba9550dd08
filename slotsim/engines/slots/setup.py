"""Turning a scenario into what the slot-level kernels read: `kernels/model/config.py`."""

import math

import numpy as np

from slotsim.engines.slots.channel import new_tables, set_channel, set_traces
from slotsim.engines.slots.link import mixing, set_class_link, set_link
from slotsim.engines.slots.plugins import set_plugin
from slotsim.engines.slots.sites import set_sites
from slotsim.engines.slots.sources import set_sources
from slotsim.kernels.core.philox import round_keys
from slotsim.kernels.core.records import BLOCK, NEVER, zeros
from slotsim.kernels.fast.state import FEW_PF, FIXED_SCORES, GENERAL
from slotsim.kernels.model import rules
from slotsim.kernels.model.config import CLASS_CONFIG, CONFIG, Setup
from slotsim.kernels.model.state import BACKLOGGED, PACKET_SOURCE, STREAM_BITS
from slotsim.kernels.model.turns import PARTS
from slotsim.scenario import Scenario
from slotsim.scenario.support import FULL_SLOTS
from slotsim.traffic.bins import SINR_EDGES_DB, band_m
from slotsim.traffic.draws import permanent_draws

_STEPS_A_CORRELATION, _STEPS_A_SITE = 10, 100  # in the distance of each
_GAP_SLOTS = 3000  # about the fewest of a replication in which gaps between turns are timed


def fills_slots(scenario: Scenario) -> bool:
    """Whether every slot is channel-aware, has data to send and carries its whole rate."""
    return set(scenario.scheduler.traits.frame) == {"K"} and not scenario.beyond(FULL_SLOTS)


def _set_policy(policy: np.ndarray, scenario: Scenario) -> None:
    scheduler, traits = scenario.scheduler, scenario.scheduler.traits
    policy["rule"], policy["has_feedback"] = getattr(rules, traits.rule), traits.has_feedback
    policy["skips_empty"] = scheduler.skip_idle and scenario.has_packets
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
    if scenario.has_backlogged_users:
        policy["gap_parts"] = min(-(-PARTS * _GAP_SLOTS // scenario.slots), PARTS)
    set_plugin(policy, scenario)


def _choose_loop(config: np.ndarray, scenario: Scenario) -> None:
    traits, loop = scenario.scheduler.traits, GENERAL
    by_slot = traits.has_feedback or config["policy"]["skips_empty"] or "W" in traits.frame
    if fills_slots(scenario) and not traits.has_feedback:
        loop = FIXED_SCORES
    elif fills_slots(scenario) and traits.rule == "PF":
        loop = FEW_PF
    config["loop"], config["uses_columns"] = loop, by_slot and traits.frame != "R"


def keep_averages(config: np.ndarray) -> None:
    """Choose the loop that keeps the smoothed throughputs, whether or not the rule reads them."""
    config["loop"], config["uses_columns"] = GENERAL, True


def _set_steps(record: np.ndarray, scenario: Scenario, speed_kmh: float) -> None:
    cell, slot_m = scenario.cell, speed_kmh / 3.6 * scenario.slot_s
    if slot_m == 0:
        hold_slots = max(round(min(cell.shadowing_hold_s / scenario.slot_s, NEVER)), 1)
        record["step_slots"] = hold_slots if cell.is_shadowed and record["is_placed"] else NEVER
        return
    longest_m = min(
        cell.shadowing_distance_m / _STEPS_A_CORRELATION, cell.spacing_m / _STEPS_A_SITE
    )
    # Shadowing is rough, so shorter steps find more handovers: all speeds must take the same.
    record["step_slots"] = slots = np.clip(longest_m / slot_m, 1, 1 << 40)
    record["step_m"] = slots * slot_m
    record["shadowing_kept"] = math.exp(-slots * slot_m / cell.shadowing_distance_m)


def _classes(scenario: Scenario) -> np.ndarray:
    records = zeros(len(scenario.classes), CLASS_CONFIG)
    for record, (name, users) in zip(records, scenario.classes.items(), strict=True):
        record["is_placed"] = users.is_placed
        set_class_link(record, scenario, name)
        _set_steps(record, scenario, users.speed_kmh * scenario.moves(name))
        if curve := users.weight_curve:
            points = record["curve_points"] = len(curve.at)
            record["curve_at"][:points], record["curve_weights"][:points] = curve.at, curve.values
            record["curve_is_by_distance"] = curve.by == "distance_m"
    set_sources(records, scenario)
    return records


def _set_scheduling(config: np.ndarray, scenario: Scenario, classes: np.ndarray) -> None:
    scheduler = scenario.scheduler
    _set_policy(config["policy"], scenario)
    _choose_loop(config, scenario)
    config["is_network"] = is_network = scenario.engine.has_sectors
    config["follows_load"] = is_network and scenario.network.interference == "busy"
    has_subbands = scenario.channel.subbands > 1
    config["whole_band"] = scheduler.whole_band and has_subbands
    config["staggers_subbands"] = config["is_harq"] and scenario.follows_load and has_subbands
    config["draws_tiles"] = config["draws_directly"] or scheduler.traits.rule == "SCORE_BASED"
    config["shows_queues"] = scheduler.traits.reads_queues or scheduler.plugin is not None
    config["skip_idle"], config["window_slots"] = scheduler.skip_idle, scheduler.window_slots
    config["max_flows"] = scenario.traffic.max_flows or NEVER
    if scenario.counts_bands:
        config["counts_bands"], config["band_m"] = True, band_m(scenario)
        config["first_band_db"], config["band_db"] = SINR_EDGES_DB[0], np.diff(SINR_EDGES_DB)[0]
        config["sinr_bands"] = len(SINR_EDGES_DB)
    config["has_packets"] = scenario.has_packets
    if scenario.has_packets:
        arriving = classes["source"]["most_in_a_slot"] @ scenario.user_counts()
        config["spare_entries"] = arriving + scenario.sectors * scenario.channel.subbands


def new_setup(scenario: Scenario, replication: int) -> Setup:
    records, classes = zeros(1, CONFIG), _classes(scenario)
    config, seeds = records[0], np.random.SeedSequence(scenario.run.seed, spawn_key=(replication,))
    radio, policy = config["radio"], config["policy"]
    radio["keys"] = policy["keys"] = round_keys(*seeds.generate_state(2))
    radio["slot_s"] = policy["slot_s"] = scenario.slot_s
    set_sites(radio, scenario, scenario.engine.has_sectors)
    set_channel(radio, scenario)
    set_link(config, scenario)
    _set_scheduling(config, scenario, classes)
    if scenario.output.timeline_slots and replication == 0 and not policy["has_feedback"]:
        keep_averages(records)
    frame = np.array(list(scenario.scheduler.traits.frame.encode()), np.uint8)
    no_samples = zeros((len(classes), 0, 0, 0), np.float32)
    uses = scenario.sector_subbands().T
    allowed = zeros((len(uses), uses.shape[1] + -uses.shape[1] % 16), np.float32)
    allowed[:, : uses.shape[1]], config["has_reuse"] = uses, not uses.all()
    tables = new_tables(scenario)
    return Setup(records, classes, frame, mixing(scenario), allowed, no_samples, tables)


def set_permanent_users(
    users: np.ndarray, scenario: Scenario, replication: int
) -> tuple[np.ndarray, np.ndarray]:
    """Describe them in the first records, and return their homes and angles in degrees."""
    count, first, samples = sum(scenario.user_counts()), 0, 0
    homes, angles_deg = np.zeros(count, np.int64), np.zeros(count)
    for draws in permanent_draws(scenario, replication):
        own = slice(first, first := first + draws.count)
        members, flows = users[own], users[own]["flow"]
        members["user_class"] = flows["user_class"] = draws.index
        members["kind"] = PACKET_SOURCE if draws.group.packets else BACKLOGGED
        (flows["place"], angles_deg[own]), homes[own] = draws.places(0), draws.homes(0)
        flows["penetration_db"], flows["size_kbit"] = draws.penetration_db(0), np.inf
        members["queue"]["stream"] = (draws.index << STREAM_BITS) + np.arange(draws.count)
        members["scheduler"]["weight"] = draws.weights(0)
        if trace := draws.group.trace:
            samples = set_traces(members["link"], scenario, draws.name, trace.series(), samples)
    return homes, angles_deg
